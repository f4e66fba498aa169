"""A project's controls and rules, as far as a measurement must be able to overrule them."""

import ctypes
from dataclasses import dataclass

from models.epanet.codes import Count, LinkKind
from models.epanet.project import Project

_TIMER, _TIME_OF_DAY = 2, 3
_STATUS_ONLY = 1e10  # the engine's mark, with either sign, for a control that opens or closes


@dataclass(frozen=True)
class TimedControl:
    link: int
    daily: bool
    time: float  # s from midnight if daily, else from the start
    is_open: bool
    setting: float | None  # SI


class Controls:
    """Timed controls are taken out of the engine and listed in `timed`, since a run may start at any hour."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self.timed: list[TimedControl] = []
        self._switches: list[tuple[str, int, set[int]]] = []  # the toolkit's function, its index, the links acted on
        self._overruled: set[int] = set()
        for number in range(1, project.count(Count.CONTROLS) + 1):
            if project.integer("getcontrolenabled", number):
                self._take_control(number)
        for number in range(1, project.count(Count.RULES) + 1):
            if project.integer("getruleenabled", number):
                self._switches.append(("setruleenabled", number, self._rule_links(number)))

    @property
    def governed_links(self) -> set[int]:
        """Links that levels, pressures or rules switch."""
        return {link for _, _, links in self._switches for link in links}

    def overrule(self, links: set[int]) -> None:
        """Switch off whatever acts on these links alone, and switch the rest back on."""
        if links != self._overruled:
            for function, number, acted_on in self._switches:
                self._project.call(function, number, int(not acted_on <= links))
            self._overruled = links

    def _take_control(self, number: int) -> None:
        project = self._project
        kind, link, setting, node = ctypes.c_int(), ctypes.c_int(), ctypes.c_double(), ctypes.c_int()
        outputs: tuple[ctypes.c_int | ctypes.c_double, ...] = kind, link, setting, node
        time = project.number("getcontrol", number, *(ctypes.byref(each) for each in outputs))
        index = link.value - 1
        if kind.value not in (_TIMER, _TIME_OF_DAY):
            self._switches.append(("setcontrolenabled", number, {index}))
            return
        project.call("setcontrolenabled", number, 0)
        has_setting = abs(setting.value) < _STATUS_ONLY and project.link_kinds[index] > LinkKind.PIPE
        value = project.setting_to_si(index, setting.value) if has_setting else None
        self.timed.append(TimedControl(index, kind.value == _TIME_OF_DAY, time, setting.value > 0, value))

    def _rule_links(self, number: int) -> set[int]:
        project = self._project
        premises, thens, elses, link, status = (ctypes.c_int() for _ in range(5))
        project.number("getrule", number, *map(ctypes.byref, (premises, thens, elses)))
        links = set()
        for function, count in (("getthenaction", thens.value), ("getelseaction", elses.value)):
            for action in range(1, count + 1):
                project.number(function, number, action, ctypes.byref(link), ctypes.byref(status))
                links.add(link.value - 1)
        return links
