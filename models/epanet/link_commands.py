"""What a link has been told to do, as apart from what the flow makes it do."""

from collections.abc import Iterable
from typing import NamedTuple

from models.epanet.codes import LinkKind, LinkValue
from models.epanet.project import Project

# The engine's own statuses, which it gives for any link as PUMP_STATE. Lower ones are closed by the flow alone.
_CLOSED = 2
_OPEN = 3


class LinkCommand(NamedTuple):
    is_open: bool  # also where a full tank, a reversed flow or too high a head has shut it for now
    setting: float | None = None  # a running pump's speed, or a valve's setting unless it is fixed open or closed


def read_commands(project: Project, links: Iterable[int]) -> dict[int, LinkCommand]:
    return {link: read_command(project, link) for link in links}


def read_command(project: Project, link: int) -> LinkCommand:
    kind, status = int(project.link_kinds[link]), project.link(link, LinkValue.PUMP_STATE)
    if kind <= LinkKind.PIPE or kind == LinkKind.GPV:
        return LinkCommand(is_open=status != _CLOSED)
    setting = project.link(link, LinkValue.SETTING)
    # The engine gives 0 for a valve with no setting.
    has_setting = status != _CLOSED if kind == LinkKind.PUMP else bool(setting) or status > _OPEN
    return LinkCommand(is_open=True, setting=setting) if has_setting else LinkCommand(is_open=status != _CLOSED)


def initial_command(project: Project, link: int) -> LinkCommand:
    kind, status = project.link_kinds[link], project.link(link, LinkValue.INITIAL_STATUS)
    has_setting = status > 0 if kind == LinkKind.PUMP else status > 1 and kind != LinkKind.GPV
    setting = project.link(link, LinkValue.INITIAL_SETTING) if has_setting else None
    return LinkCommand(is_open=status > 0, setting=setting)


def write_command(project: Project, link: int, state: LinkCommand) -> None:
    kind = int(project.link_kinds[link])  # NumPy compares its own integers with an enumeration a hundred times slower
    if kind == LinkKind.CHECK_VALVE_PIPE or state == read_command(project, link):
        return
    takes_setting = kind >= LinkKind.PUMP and kind != LinkKind.GPV
    if state.is_open and state.setting is not None and takes_setting:
        project.set_link(link, LinkValue.SETTING, max(state.setting, 0.0))
    else:
        project.set_link(link, LinkValue.STATUS, state.is_open)
