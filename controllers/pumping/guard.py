"""The guard of the tanks. It takes any proposal for the pumps, and knows nothing of prices, forecasts or plans.

In order of rank: a full tank stops its pumps; a pump keeps its rest; a low tank runs its pumps; a pump keeps its run
and its limit on starts; and only then does the proposal count.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from controllers.pumping.settings import Pump
from controllers.settings import DAY

RECOVERY = 0.12  # of the range from reserve to maximum: how far a low tank is refilled before the plan has it back
_NEARLY_LOW = 0.3  # of that range, under which a proposal may bring forward a start that the reserve would force
_TO_SHOW = 240.0  # s from a pump's start until the level shows whether that pump is enough


class Need(StrEnum):
    NONE = "none"
    FIRE = "fire"  # The tank is being filled for a fire.
    LOW = "low"  # The tank is being refilled from its reserve.


class Reason(StrEnum):
    """Why a pump is told to run or to stand."""

    PLAN = "plan"
    TANK_LOW = "tank_low"
    FIRE = "fire"
    TANK_FULL = "tank_full"
    UNAVAILABLE = "unavailable"
    MINIMUM_RUN = "minimum_run"
    MINIMUM_REST = "minimum_rest"
    MAXIMUM_STARTS = "maximum_starts"
    MAXIMUM_RUNNING = "maximum_running"


class TankView(NamedTuple):
    """Where the level may be by the next cycle, as shares of the range: 0 is the reserve and 1 the maximum."""

    lowest: float
    highest: float
    need: Need


class PumpView(NamedTuple):
    settings: Pump
    feeds: Sequence[int]  # the tanks that it raises
    is_available: bool
    is_running: bool
    unchanged_for: float  # s since it started or stopped
    starts: int  # in the last 24 hours
    is_following: bool = True  # False for a pump that has been told to start, and has not


class Command(NamedTuple):
    speed: float  # 0 stops the pump
    reason: Reason


def need_of(before: Need, lowest: float, highest: float, *, is_fire: bool) -> Need:
    """A need lasts until the tank has recovered, so that its pumps do not start and stop at one level."""
    if lowest <= 0 or (before is Need.LOW and lowest < RECOVERY):
        return Need.LOW
    if is_fire and highest < (1 if before is Need.FIRE else 1 - RECOVERY):
        return Need.FIRE
    return Need.NONE


def guard(
    proposal: Sequence[float], tanks: Sequence[TankView], pumps: Sequence[PumpView], maximum_running: int
) -> list[Command]:
    commands = [_command(speed, pump, tanks) for speed, pump in zip(proposal, pumps, strict=True)]
    # The limit on starts gives way where nothing else will save a tank's reserve.
    for number, pump in sorted(enumerate(pumps), key=lambda each: each[1].starts):
        if commands[number].reason is Reason.MAXIMUM_STARTS:
            starting = [other for other, command in zip(pumps, commands, strict=True) if _is_starting(other, command)]
            helped = {tank for other in starting for tank in other.feeds}
            low = _NEARLY_LOW if proposal[number] > 0 and _may_start_early(pump) else 0.0
            if any(tanks[tank].lowest <= low and tank not in helped for tank in pump.feeds):
                commands[number] = Command(1.0, Reason.TANK_LOW)
    wanted = [number for number, command in enumerate(commands) if command.speed]
    wanted.sort(key=lambda number: _claim(pumps[number], commands[number]), reverse=True)
    for number in wanted[maximum_running:]:
        commands[number] = Command(0.0, Reason.MAXIMUM_RUNNING)
    return commands


def _command(proposed: float, pump: PumpView, tanks: Sequence[TankView]) -> Command:
    settings, own_tanks = pump.settings, [tanks[tank] for tank in pump.feeds]
    if not pump.is_available:
        return Command(0.0, Reason.UNAVAILABLE)
    if any(tank.highest >= 1 for tank in own_tanks):
        return Command(0.0, Reason.TANK_FULL)
    needs = {tank.need for tank in own_tanks}
    if needs & {Need.LOW, Need.FIRE}:
        wanted = Command(1.0, Reason.TANK_LOW if Need.LOW in needs else Reason.FIRE)
    elif proposed > 0:
        wanted = Command(min(max(proposed, settings.minimum_speed), 1.0), Reason.PLAN)
    elif pump.is_running and pump.unchanged_for < settings.minimum_run:
        return Command(1.0, Reason.MINIMUM_RUN)  # A slower pump might lift no water.
    else:
        return Command(0.0, Reason.PLAN)
    if not pump.is_running and pump.unchanged_for < settings.minimum_rest:
        return Command(0.0, Reason.MINIMUM_REST)
    if not pump.is_running and pump.starts >= settings.maximum_starts:
        return Command(0.0, Reason.MAXIMUM_STARTS)
    return wanted


def _may_start_early(pump: PumpView) -> bool:
    """After so long a rest, no proposal can start a pump more than twice as often as its limit allows."""
    return pump.unchanged_for >= DAY / pump.settings.maximum_starts / 2


def _is_starting(pump: PumpView, command: Command) -> bool:
    return command.speed > 0 and pump.is_following and (not pump.is_running or pump.unchanged_for < _TO_SHOW)


def _claim(pump: PumpView, command: Command) -> tuple[bool, ...]:
    """Where too many pumps are wanted, those with the highest claims run."""
    is_in_its_run = pump.is_running and pump.unchanged_for < pump.settings.minimum_run
    return is_in_its_run, pump.is_following, command.reason is Reason.TANK_LOW, pump.is_running
