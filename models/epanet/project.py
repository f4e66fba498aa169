"""One open EPANET project, in SI units, with indexes that count from 0."""

import ctypes
import locale
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import numpy as np

from models.arrays import Floats, Indexes
from models.epanet.codes import Count, Formula, LinkKind, LinkValue, NodeValue, Option, TimeValue
from models.epanet.errors import EngineError as EngineError
from models.epanet.file_units import FileUnits
from models.epanet.library import library
from models.epanet.verified_solver import VerifiedSolver
from models.limits import MOST_HYDRAULIC_STEPS, MOST_MINOR_STEPS, check_count, check_duration

_FIRST_ERROR_CODE = 100  # lower codes are warnings, which still come with numbers
_RESET_FLOWS = 10  # a flag of EN_initH
_RELATIVE_ERROR = 1  # a code of EN_getstatistic
_TEXT_BYTES = 256  # the longest tag, with its NUL
_KILOWATTS_PER_HORSEPOWER = 0.7457  # the engine's figure
_POWER_TRIAL = "[JUNCTIONS]\nout 0 50\n[RESERVOIRS]\nin 0\n[PUMPS]\npump in out POWER 9.807\n[OPTIONS]\nUnits LPS\n"
_TRIAL_LIFT = 20.0  # m, by which that power lifts that flow


class Project:
    """Use as a context manager. Not for sharing between threads; separate projects are independent."""

    def __init__(self, text: str, true_ids: Mapping[str, str] | None = None) -> None:
        """`true_ids` gives, for messages, the user's id behind each alias in `text`."""
        self._true_ids = true_ids or {}
        # Otherwise the engine draws that demand through a shut link, and its heads there are millions of metres down.
        self.drops_cut_off_demand = False
        self._library = library()
        self._handle = ctypes.c_void_p()
        self._hydraulics_open = self._quality_open = False
        numeric_locale = locale.setlocale(locale.LC_NUMERIC)
        self._library.EN_createproject(ctypes.byref(self._handle))
        locale.setlocale(locale.LC_NUMERIC, numeric_locale)  # the engine has just changed it
        self._open(text)
        self.node_count = self.count(Count.NODES)
        self.link_count = self.count(Count.LINKS)
        self.formula = Formula(int(self.option(Option.HEAD_LOSS_FORMULA)))
        self.units = FileUnits.of(
            self.integer("getflowunits"),
            int(self.option(Option.PRESSURE_UNITS)),
            self.option(Option.SPECIFIC_GRAVITY),
            self.formula,
        )
        self.link_kinds = np.array([self.integer("getlinktype", i + 1) for i in range(self.link_count)], np.intp)
        self._node_factors, self._link_factors = self._si_factors()
        # Taking an array's address costs more than the engine needs to fill it, so one array serves every read.
        self._buffer = np.empty(max(self.node_count, self.link_count))
        self._buffer_address = _address(self._buffer)
        self._correct_pump_power()

    def _open(self, text: str) -> None:
        with tempfile.TemporaryDirectory(prefix="farpoint-") as folder:
            source, report = Path(folder, "network.inp"), Path(folder, "report.txt")
            source.write_bytes(text.encode())
            if self._library.EN_open(self._handle, bytes(source), os.devnull.encode(), b"") < _FIRST_ERROR_CODE:
                self.call("setstatusreport", 0)
                self.call("setreport", "MESSAGES NO")
                return
            # Only a refusal needs a report; kept open, one would grow with every warning.
            self._library.EN_close(self._handle)
            code = self._library.EN_open(self._handle, bytes(source), bytes(report), b"")
            self._library.EN_close(self._handle)
            self.close()
            raise EngineError(code, report.read_text(errors="replace") if report.exists() else "")

    def _correct_pump_power(self) -> None:
        """EPANET 2.3.5 turns kW into hp twice, on reading and on opening the hydraulics. This undoes the first."""
        if self.units.length == 1.0 and self.constant_power_pumps and _converts_power_twice():
            for pump in self.constant_power_pumps:
                self.set_link(
                    pump, LinkValue.PUMP_POWER, self.link(pump, LinkValue.PUMP_POWER) * _KILOWATTS_PER_HORSEPOWER
                )

    @cached_property
    def constant_power_pumps(self) -> list[int]:
        pumps = np.flatnonzero(self.link_kinds == LinkKind.PUMP).tolist()
        return [
            it for it in pumps if self.link(it, LinkValue.PUMP_POWER) > 0 and not self.link(it, LinkValue.PUMP_CURVE)
        ]

    def _si_factors(self) -> tuple[dict[NodeValue, float], dict[LinkValue, Floats]]:
        units = self.units
        node = NodeValue
        link = LinkValue
        kinds = self.link_kinds
        lengths = (
            node.ELEVATION,
            node.HEAD,
            node.TANK_LEVEL,
            node.TANK_DIAMETER,
            node.MINIMUM_LEVEL,
            node.MAXIMUM_LEVEL,
        )
        flows = (
            node.BASE_DEMAND,
            node.DEMAND,
            node.EMITTER_FLOW,
            node.LEAKAGE_FLOW,
            node.DELIVERED_DEMAND,
            node.FULL_DEMAND,
        )
        nodes = dict.fromkeys(lengths, units.length) | dict.fromkeys(flows, units.flow)
        nodes |= {node.PRESSURE: units.pressure, node.TANK_VOLUME: units.length**3}
        setting = np.select(
            [kinds <= LinkKind.PIPE, np.isin(kinds, (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV)), kinds == LinkKind.FCV],
            [units.roughness, units.pressure, units.flow],
            1.0,
        )
        links = dict.fromkeys((link.LENGTH, link.VELOCITY, link.HEAD_LOSS), units.length)
        links |= {link.DIAMETER: units.diameter, link.ROUGHNESS: units.roughness, link.FLOW: units.flow}
        links[link.WALL_RATE] = units.length if self.option(Option.WALL_ORDER) else units.length**-2
        per_link = {value: np.full(self.link_count, factor) for value, factor in links.items()}
        return nodes, per_link | {link.SETTING: setting, link.INITIAL_SETTING: setting}

    def close(self) -> None:
        if not self._handle:
            return
        if self._quality_open:
            self._library.EN_closeQ(self._handle)
        if self._hydraulics_open:
            self._library.EN_closeH(self._handle)
        self._library.EN_deleteproject(self._handle)
        self._handle = ctypes.c_void_p()
        vars(self).pop("solver", None)  # it refers back to the project

    def _open_handle(self) -> ctypes.c_void_p:
        if not self._handle:
            raise RuntimeError("The EPANET project is closed.")
        return self._handle

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Plain toolkit calls, for the other modules of this package: the file's units, and indexes from 1.

    def call(self, function: str, *arguments: object) -> int:
        """Call `EN_<function>`, passing floats as doubles and text as UTF-8. Returns the warning code, or 0."""
        converted = [
            ctypes.c_double(a) if isinstance(a, float) else a.encode() if isinstance(a, str) else a for a in arguments
        ]
        code: int = getattr(self._library, "EN_" + function)(self._open_handle(), *converted)
        if code >= _FIRST_ERROR_CODE:
            raise EngineError(code)
        return code

    def integer(self, function: str, *arguments: object) -> int:
        result = ctypes.c_int()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def number(self, function: str, *arguments: object) -> float:
        result = ctypes.c_double()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def seconds(self, function: str, *arguments: object) -> int:
        result = ctypes.c_long()
        self.call(function, *arguments, ctypes.byref(result))
        return result.value

    def text(self, function: str, *arguments: object) -> str:
        result = ctypes.create_string_buffer(_TEXT_BYTES)
        self.call(function, *arguments, result)
        return result.value.decode(errors="replace")

    # Values

    def count(self, what: Count) -> int:
        return self.integer("getcount", what)

    def node_id(self, index: int) -> str:
        name = self.text("getnodeid", index + 1)
        return self._true_ids.get(name, name)

    def link_id(self, index: int) -> str:
        name = self.text("getlinkid", index + 1)
        return self._true_ids.get(name, name)

    @cached_property
    def link_ends(self) -> tuple[Indexes, Indexes]:
        """Each link's first node, and its second."""
        handle = self._open_handle()
        start = ctypes.c_int()
        end = ctypes.c_int()
        outputs = ctypes.byref(start), ctypes.byref(end)
        starts, ends = [], []
        for number in range(1, self.link_count + 1):
            self._library.EN_getlinknodes(handle, number, *outputs)
            starts.append(start.value - 1)
            ends.append(end.value - 1)
        return np.array(starts, np.intp), np.array(ends, np.intp)

    def option(self, option: Option) -> float:
        return self.number("getoption", option)

    def set_option(self, option: Option, value: float) -> None:
        self.call("setoption", option, float(value))

    def time(self, what: TimeValue) -> int:
        return self.seconds("gettimeparam", what)

    def set_time(self, what: TimeValue, seconds: float) -> None:
        self.call("settimeparam", what, ctypes.c_long(round(seconds)))

    def _node_factor(self, what: NodeValue) -> float:
        if what is NodeValue.EMITTER:
            return float(self.units.flow / self.units.emitter_pressure ** self.option(Option.EMITTER_EXPONENT))
        return self._node_factors.get(what, 1.0)

    def _link_factor(self, index: int, what: LinkValue) -> float:
        return float(self._link_factors[what][index]) if what in self._link_factors else 1.0

    def setting_to_si(self, index: int, setting: float) -> float:
        return setting * self._link_factor(index, LinkValue.SETTING)

    def node(self, index: int, what: NodeValue) -> float:
        return self.number("getnodevalue", int(index) + 1, what) * self._node_factor(what)

    def set_node(self, index: int, what: NodeValue, value: float) -> None:
        self.call("setnodevalue", int(index) + 1, what, float(value) / self._node_factor(what))

    def link(self, index: int, what: LinkValue) -> float:
        return self.number("getlinkvalue", int(index) + 1, what) * self._link_factor(index, what)

    def set_link(self, index: int, what: LinkValue, value: float) -> None:
        self.call("setlinkvalue", int(index) + 1, what, float(value) / self._link_factor(index, what))

    def _read(self, function: Callable[..., int], what: int) -> Floats:
        if code := function(self._open_handle(), what, self._buffer_address):
            raise EngineError(code)
        return self._buffer

    def nodes(self, what: NodeValue) -> Floats:
        return self._read(self._library.EN_getnodevalues, what)[: self.node_count] * self._node_factor(what)

    def set_nodes(self, what: NodeValue, values: Floats) -> None:
        in_file_units = np.broadcast_to(values, self.node_count) / self._node_factor(what)
        self.integer("setnodevalues", what, _address(in_file_units))

    def links(self, what: LinkValue) -> Floats:
        return self._read(self._library.EN_getlinkvalues, what)[: self.link_count] * self._link_factors.get(what, 1.0)

    def set_links(self, what: LinkValue, values: Floats) -> None:
        """Roughness, diameter and reaction rates pass over the links that have none."""
        in_file_units = np.broadcast_to(values, self.link_count) / self._link_factors.get(what, 1.0)
        self.integer("setlinkvalues", what, _address(in_file_units))

    def pattern(self, number: int) -> Floats:
        """Patterns keep the engine's numbers, from 1, because 0 means no pattern."""
        multipliers = np.empty(self.integer("getpatternlen", number))
        value = ctypes.c_double()
        address = ctypes.byref(value)
        for period in range(len(multipliers)):  # thousands, so not through `call`
            self._library.EN_getpatternvalue(self._handle, number, period + 1, address)
            multipliers[period] = value.value
        return multipliers

    def set_pattern(self, number: int, multipliers: Sequence[float] | Floats) -> None:
        values = np.ascontiguousarray(multipliers, dtype=float)
        self.call("setpattern", number, _address(values), len(values))

    def add_pattern(self, name: str, multipliers: Sequence[float] | Floats) -> int:
        self.call("addpattern", name)
        number = self.count(Count.PATTERNS)
        self.set_pattern(number, multipliers)
        return number

    # Runs. Hydraulics and quality are interleaved step by step, which needs no scratch file.

    def start_hydraulics(self, *, keep_flows: bool = False) -> None:
        """Go back to time zero. `keep_flows` starts the solver from its last solution, which is quicker."""
        if not self._hydraulics_open:
            self.call("openH")
            self._hydraulics_open = True
        self.call("initH", 0 if keep_flows else _RESET_FLOWS)

    @cached_property
    def solver(self) -> VerifiedSolver:
        return VerifiedSolver(self)

    def solve(self) -> int:
        """Solve at the current time. Returns a `SolverWarning` or 0, and raises `SolutionError` for a false result."""
        return self.solver.solve()

    def flow_change(self) -> float:
        """The relative change of the flows in the last trial, which the engine holds against its accuracy."""
        return self.number("getstatistic", _RELATIVE_ERROR)

    def advance(self) -> int:
        """Move to the next hydraulic event. Returns the seconds moved, 0 at the end of the duration."""
        return self.seconds("nextH")

    def check_run(self, *, with_quality: bool = False) -> None:
        """Refuses a duration, or a number of steps over it, that is beyond the limits."""
        duration = self.time(TimeValue.DURATION)
        check_duration(duration)
        steps = {"hydraulic": (TimeValue.HYDRAULIC_STEP, MOST_HYDRAULIC_STEPS)}
        if self.count(Count.RULES):
            steps["rule"] = TimeValue.RULE_STEP, MOST_MINOR_STEPS
        if with_quality:
            steps["quality"] = TimeValue.QUALITY_STEP, MOST_MINOR_STEPS
        cure = "Under [TIMES], shorten Duration, or lengthen the time steps."
        for name, (step, most) in steps.items():
            check_count(duration // max(self.time(step), 1), most, f"{name} time steps", cure)

    def steps(self) -> Iterator[tuple[int, int]]:
        """Solve every hydraulic step from time zero, yielding its time and warning code."""
        self.check_run()
        self.start_hydraulics()
        now = 0
        while True:
            yield now, self.solve()
            if not (step := self.advance()):
                return
            now += step

    def start_quality(self) -> None:
        if not self._quality_open:
            self.call("openQ")
            self._quality_open = True
        self.call("initQ", 0)


class _UncorrectedProject(Project):
    def _correct_pump_power(self) -> None:
        """It shows what the engine does by itself."""


@cache
def _converts_power_twice() -> bool:
    """The fault is measured, because correcting an engine that has been mended would make it wrong."""
    with _UncorrectedProject(_POWER_TRIAL) as trial:
        trial.start_hydraulics()
        trial.solve()
        lift = trial.node(0, NodeValue.HEAD)
    return abs(lift - _TRIAL_LIFT / _KILOWATTS_PER_HORSEPOWER) < abs(lift - _TRIAL_LIFT)


def _address(values: Floats) -> object:
    return values.ctypes.data_as(ctypes.c_void_p)
