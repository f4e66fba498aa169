"""A design's result as tables of text, for the terminal and the report alike."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from models.epanet.file_units import FOOT
from models.network import Network
from service.design.summary import CATALOG, DesignSummary, JointResult, NodePressure, SizedPipe, WorstFailure
from service.units import parse_unit

_UNKNOWN = "–"
_WHOLE_MONEY = 1000  # from this total up, amounts are shown without decimals


@dataclass(frozen=True)
class ResultTable:
    title: str
    headers: tuple[str, ...]
    rows: list[tuple[str, ...]]


class ResultTables:
    """In the network file's system of units."""

    def __init__(self, summary: DesignSummary, network: Network) -> None:
        self._summary = summary
        with network.open() as project:
            in_feet = project.units.length == FOOT
        names = ("in", "ft", "ft/s", "gpm") if in_feet else ("mm", "m", "m/s", "L/s")
        self.diameter_unit, self._length, self._velocity, self._flow = map(parse_unit, names)
        self._currency = f" ({summary.currency})" if summary.currency else ""

    def money(self, amount: float) -> str:
        return f"{amount:z,.{0 if self._summary.cost >= _WHOLE_MONEY else 2}f}"

    def diameter(self, metres: float) -> str:
        return f"{self.diameter_unit.from_si(metres):.5g}" if metres else "none"

    def headline(self) -> str:
        summary = self._summary
        built = sum(pipe.diameter_m > 0 for pipe in summary.pipes)
        text = f"Cost {self._with_currency(summary.cost)} for {built} pipe{'s' * (built != 1)}, verified by EPANET."
        if joint := summary.joint:
            verb = "saves" if joint.saving >= 0 else "costs an extra"
            apart = self._with_currency(joint.separate_cost)
            text += (
                f" Separate networks cost {apart}, so the joint one {verb} {self._with_currency(abs(joint.saving))}."
            )
        return text

    def search(self) -> str:
        summary = self._summary
        ending = "It converged" if summary.converged else "It was cut short, and more time might find a cheaper design"
        return (
            f"The search ({summary.method}, seed {summary.seed}) tried {summary.designs_tried:,} designs "
            f"in {summary.seconds:.1f} s. {ending}."
        )

    def overview(self) -> Iterator[ResultTable]:
        yield self._cases()
        if self._summary.method == CATALOG:
            yield self._sizes()
        if joint := self._summary.joint:
            yield self._shares(joint)
            yield self._service(joint)

    def pipes(self) -> ResultTable:
        rows = [
            (pipe.id, self.diameter(pipe.diameter_m), self._metres(pipe.length_m), self.money(pipe.cost))
            for pipe in self._summary.pipes
        ]
        return ResultTable("Pipes", ("Pipe", *self._pipe_headers()), list(rows))

    def _pipe_headers(self) -> tuple[str, ...]:
        return f"Diameter ({self.diameter_unit.name})", f"Length ({self._length.name})", f"Cost{self._currency}"

    def _with_currency(self, amount: float) -> str:
        return f"{self.money(amount)} {self._summary.currency or ''}".rstrip()

    def _metres(self, metres: float) -> str:
        return f"{self._length.from_si(metres):,.0f}"

    def _pressure(self, at: NodePressure | None) -> str:
        return f"{self._length.from_si(at.pressure_m):.2f} at {at.node}" if at else _UNKNOWN

    def _spare(self, at: NodePressure | None) -> str:
        return f"{self._length.from_si(at.pressure_m - at.required_m):.2f} at {at.node}" if at else _UNKNOWN

    def _failure(self, worst: WorstFailure) -> str:
        return f"{worst.unserved_percent:.1f}% ({worst.pipe})" if worst.pipe else "none"

    def _cases(self) -> ResultTable:
        head, speed = self._length.name, self._velocity
        rows = [
            (
                case.name if case.time_h is None else f"{case.name}, at {case.time_h:g} h",
                self._pressure(case.lowest),
                self._spare(case.tightest),
                _UNKNOWN if case.max_velocity_m_s is None else f"{speed.from_si(case.max_velocity_m_s):.2f}",
            )
            for case in self._summary.cases
        ]
        headers = (
            "Case",
            f"Lowest pressure ({head})",
            f"Least spare pressure ({head})",
            f"Top velocity ({speed.name})",
        )
        return ResultTable("Load cases", headers, list(rows))

    def _sizes(self) -> ResultTable:
        by_size: dict[float, list[SizedPipe]] = defaultdict(list)
        for pipe in self._summary.pipes:
            by_size[pipe.diameter_m].append(pipe)
        rows = [
            (
                self.diameter(size),
                self._metres(sum(pipe.length_m for pipe in pipes)),
                self.money(sum(pipe.cost for pipe in pipes)),
                str(len(pipes)),
            )
            for size, pipes in sorted(by_size.items(), reverse=True)
        ]
        return ResultTable("Sizes", (*self._pipe_headers(), "Pipes"), list(rows))

    def _shares(self, joint: JointResult) -> ResultTable:
        rows = [
            (
                "" if place else split.rule.label.capitalize(),
                share.utility,
                self.money(share.amount),
                _UNKNOWN if share.percent is None else f"{share.percent:.2f}",
                self.money(share.benefit) + (", better off alone" if [share.utility] in split.better_off_alone else ""),
            )
            for split in joint.splits
            for place, share in enumerate(split.shares)
        ]
        headers = ("Rule", "Utility", f"Share{self._currency}", "%", f"Benefit{self._currency}")
        return ResultTable("Shares of the joint cost", headers, list(rows))

    def _service(self, joint: JointResult) -> ResultTable:
        rows = [
            (
                utility.name if is_separate else "",
                f"separate, {self.money(utility.stand_alone_cost)}" if is_separate else "joint",
                self._pressure(service.lowest_pressure),
                self._failure(service.worst_failure),
                f"{self._flow.from_si(service.peak_supply_m3_s):z,.1f}",
            )
            for utility in joint.utilities
            for is_separate, service in ((True, utility.separate), (False, utility.joint))
        ]
        headers = (
            "Utility",
            f"Network{self._currency}",
            f"Lowest pressure ({self._length.name})",
            "Demand lost in the worst pipe failure",
            f"Own sources at peak ({self._flow.name})",
        )
        return ResultTable("Joint against separate", headers, list(rows))
