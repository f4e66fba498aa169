"""Measured statuses and settings of links, against what the file's controls would make of them."""

import math
from collections.abc import Mapping

from models.epanet.codes import LinkKind, LinkValue
from models.epanet.controls import Controls, Overruled
from models.epanet.link_commands import LinkCommand, initial_command, read_command, write_command
from models.epanet.project import Project

_SAME_SETTING = 2e-5  # relative: a millimetre in 50 m


class MeasuredLinks:
    """A link is left to the file until a measurement contradicts it, and is `overruled` from then on."""

    def __init__(self, project: Project, controls: Controls) -> None:
        self._project, self._controls = project, controls
        self.overruled: dict[int, Overruled] = {}

    def determines(self, link: int, status: bool | None, setting: float | None) -> bool:
        """Whether these say all that the file's controls could about the link."""
        if status is not None and not status:
            return True
        if setting is None:
            return status is not None and link not in self._controls.adjusted_links
        # EPANET gives a setting of 0 for a valve that is fixed open or closed.
        return bool(setting) or int(self._project.link_kinds[link]) == LinkKind.PUMP

    def impose(self, statuses: Mapping[int, bool], settings: Mapping[int, float]) -> None:
        """On the overruled links, which must all be among these."""
        for link in self.overruled:
            is_open, setting = statuses.get(link, True), settings.get(link)
            if setting is not None or not is_open:
                self.overruled[link] = Overruled.ALL
            # A valve that is open although its setting is 0 is fixed open: that is how EPANET reports one.
            if setting == 0 and statuses.get(link) and int(self._project.link_kinds[link]) > LinkKind.PUMP:
                write_command(self._project, link, LinkCommand(is_open=True))
            else:
                self.set(link, is_open, setting)
        self._controls.overrule(self.overruled)

    def set(self, link: int, is_open: bool, setting: float | None = None) -> None:
        """A link that is only said to be open keeps its setting, or takes the file's if it was closed."""
        if is_open and setting is None:
            if read_command(self._project, link).is_open:
                return
            setting = initial_command(self._project, link).setting
        write_command(self._project, link, LinkCommand(is_open, setting))

    def contradiction(self, link: int, status: bool | None, setting: float | None) -> Overruled | None:
        """After a solution: what must be suspended for the link to be as measured, if anything."""
        project, kind = self._project, int(self._project.link_kinds[link])
        if kind == LinkKind.CHECK_VALVE_PIPE:
            return None  # it sets its own status
        if status is not None and not status:
            return Overruled.ALL if project.link(link, LinkValue.STATUS) > 0 else None
        is_told_to_open = read_command(project, link).is_open
        if setting is not None and kind >= LinkKind.PUMP and kind != LinkKind.GPV:
            is_same = math.isclose(setting, project.link(link, LinkValue.SETTING), rel_tol=_SAME_SETTING)
            is_wrongly_closed = not is_told_to_open and (status or setting > 0)
            return None if is_same and not is_wrongly_closed else Overruled.ALL
        return Overruled.CLOSING if status and not is_told_to_open else None
