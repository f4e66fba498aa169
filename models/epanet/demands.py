"""A project's demands: every category of a junction, scaled or replaced."""

from models.epanet.codes import Option
from models.epanet.project import Project


class Demands:
    """Changes are relative to the demands as the file gives them, and do not pile up."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._original: dict[int, list[tuple[float, int]]] = {}  # by node: each category's base demand and pattern
        self._flat_pattern = 0

    def scale(self, node: int, factor: float) -> None:
        """The file's demands times `factor`, with their patterns. A factor of 1 restores them."""
        for category, (base, pattern) in enumerate(self._categories(node), 1):
            self._set(node, category, base * factor, pattern)

    def fix(self, node: int, flow: float) -> None:
        """A constant demand in m³/s, under the project's present demand multiplier."""
        project = self._project
        self._flat_pattern = self._flat_pattern or project.add_pattern("farpoint-flat", [1.0])
        base = float(flow) / project.units.flow / project.option(Option.DEMAND_MULTIPLIER)
        for category in range(1, len(self._categories(node)) + 1):
            self._set(node, category, base if category == 1 else 0.0, self._flat_pattern)

    def _categories(self, node: int) -> list[tuple[float, int]]:
        project, number = self._project, int(node) + 1
        if node not in self._original:
            if not project.integer("getnumdemands", number):
                project.call("adddemand", number, 0.0, "", "")
            self._original[node] = [
                (project.number("getbasedemand", number, k), project.integer("getdemandpattern", number, k))
                for k in range(1, project.integer("getnumdemands", number) + 1)
            ]
        return self._original[node]

    def _set(self, node: int, category: int, base: float, pattern: int) -> None:
        self._project.call("setbasedemand", int(node) + 1, category, float(base))
        self._project.call("setdemandpattern", int(node) + 1, category, pattern)
