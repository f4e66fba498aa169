"""The state of a network's tanks and switched links at any time of its file's own run."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from models.clock import DAY, WEEK
from models.driven.tanks import Tanks
from models.epanet.controls import Controls, Overruled
from models.epanet.link_commands import LinkCommand, read_commands
from models.epanet.project import EngineError
from models.epanet.stepping import Stepper
from models.hydraulics import continue_when_unbalanced
from models.network import Network

_MOST_NODE_STEPS = 600_000  # about a second's work, for a run-up beyond the file's own duration
_GROWTH = 4  # a run that proves too short is made again, this many times as long


@dataclass(frozen=True)
class RunState:
    """All that a run carries from one moment to the next. It fits any project of the same nodes and links."""

    time: int  # s from the model's start
    levels: Mapping[int, float]  # m, by tank
    links: Mapping[int, LinkCommand]  # those that controls and rules act on
    overruled: Mapping[int, Overruled] = field(default_factory=dict)  # where measurements have contradicted these


_states: WeakKeyDictionary[Network, list[RunState]] = WeakKeyDictionary()


def longest_run_up(network: Network, stepper: Stepper) -> int:
    """In s: whole cycles of the file that cover a week, as a station's model time does. Fewer on a large network."""
    cycle = stepper.cycle or DAY
    affordable = _MOST_NODE_STEPS / len(network.node_ids) * stepper.hydraulic_step
    return max(min(math.ceil(WEEK / cycle), math.floor(affordable / cycle)), 1) * cycle


def file_state(network: Network, stepper: Stepper, time: int) -> RunState:
    """A time beyond the longest run-up takes the state at the same point of its last cycle."""
    longest, cycle = longest_run_up(network, stepper), stepper.cycle or DAY
    folded = time - max(math.ceil((time - longest) / cycle), 0) * cycle
    states = _states.get(network)
    if states is None or states[-1].time < folded:
        covered = states[-1].time if states else 0
        states = _states[network] = _run(network, max(folded, min(_GROWTH * covered, longest)))
    position = bisect_right(states, folded, key=lambda state: state.time) - 1
    before = states[position]
    if before.time == folded:
        return replace(before, time=time)
    after = states[position + 1]
    share = (folded - before.time) / (after.time - before.time)
    levels = {tank: level + share * (after.levels[tank] - level) for tank, level in before.levels.items()}
    return RunState(time=time, levels=levels, links=before.links)


def _run(network: Network, end: int) -> list[RunState]:
    """The state after each solution, up to `end` at least. If the engine fails, the last state stands from there."""
    with network.open() as project:
        continue_when_unbalanced(project)
        controls, tanks = Controls(project), Tanks(network, project)
        stepper, links = Stepper(project, controls), controls.switched_links
        stepper.start(0, cold=True)
        states = [RunState(time=0, levels=tanks.levels(), links=read_commands(project, links))]
        with suppress(EngineError):
            while True:
                if not stepper.duration:  # a file of one moment says nothing of how its tanks fill
                    tanks.restore(tanks.file_levels)
                project.solve()
                stepper.mark_solved()
                states.append(RunState(stepper.time, tanks.solved_levels(), read_commands(project, links)))
                if stepper.time >= end:
                    return states
                stepper.hold(DAY)
    return [*states, replace(states[-1], time=end)]
