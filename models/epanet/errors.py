"""What the engine refuses, and what is refused of the engine."""

from models.epanet.library import describe
from models.errors import InputError

CANNOT_SOLVE = 110  # the engine's code


class EngineError(InputError):
    """The engine refused a file or a value, or could not solve. `report` holds its report file's text."""

    def __init__(self, code: int, report: str = "") -> None:
        super().__init__(f"EPANET: {describe(code)}", cure="Check the network file and the values applied to it.")
        self.code = code
        self.report = report


class SolutionError(EngineError):
    """The engine gave numbers that do not solve the network."""

    def __init__(self, problem: str, cure: str) -> None:
        super().__init__(CANNOT_SOLVE)
        self.args = (problem,)
        self.problem = problem
        self.cure = cure
