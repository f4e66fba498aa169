"""Makes the table of what each set of pumps does, from the network file."""

from collections.abc import Generator, Sequence

import numpy as np

from controllers.pumping.settings import PumpingSettings
from controllers.pumping.table import STEPS, Effects, PumpTable, choose_step, count_terms, fit
from models.driven.boundaries import DrivenProject
from models.errors import InputError, name_some
from models.network import Network
from models.pumping.trials import SUBSTEP, TrialBench, Trials

_TRIALS_FOR_A_TERM = 4
_LEAST_SOLVED = 0.5  # of a set's trials
_FED = 0.2  # A tank that takes this share of a pump's flow is one that the pump fills.


def make_table(network: Network, settings: PumpingSettings, steps: Sequence[float] = STEPS) -> PumpTable:
    """Raises InputError if the network does not fit the settings. `steps` are those that a plan may take, in s."""
    return next(table for table in making_table(network, settings, steps) if table is not None)


def making_table(
    network: Network, settings: PumpingSettings, steps: Sequence[float] = STEPS
) -> Generator[PumpTable | None, None, None]:
    """Yields None after each piece of the work, and the table last."""
    tanks = [network.node(tank.name) for tank in settings.tanks]
    pumps = [network.link(pump.name) for pump in settings.pumps]
    speeds = settings.pump_sets()
    with network.open() as project:
        bench = TrialBench(DrivenProject(network, project), tanks, pumps, round(max(steps) / SUBSTEP))
        _check_levels(settings, bench)
        for trials in bench.run(speeds, _TRIALS_FOR_A_TERM * count_terms(len(tanks), len(pumps))):
            if trials is None:
                yield None
    assert trials is not None
    _check_trials(network, settings, trials, bench.other_tanks)
    step = choose_step(trials.tank_flows, bench.volumes[:, -1], SUBSTEP, steps)
    effects = Effects(trials.tank_flows, trials.pump_flows, trials.powers, trials.inflows, trials.pressures)
    table = PumpTable(
        speeds=speeds,
        levels=bench.levels,
        volumes=bench.volumes,
        file_demand=bench.file_demand,
        demand_range=(float(trials.demands.min()), float(trials.demands.max())),
        step=step,
        at_once=fit(trials.fills, trials.demands, trials.speed_changes, effects, 1),
        over_step=fit(trials.fills, trials.demands, trials.speed_changes, effects, round(step / SUBSTEP)),
    )
    _check_feeds(settings, table)
    yield table


def _check_levels(settings: PumpingSettings, bench: TrialBench) -> None:
    for tank, levels in zip(settings.tanks, bench.levels, strict=True):
        if tank.reserve < levels[0] or tank.maximum > levels[-1]:
            problem = (
                f'the reserve or maximum of tank "{tank.name}" is outside its levels in the network file, which run '
                f"from {levels[0]:.4g} to {levels[-1]:.4g} m"
            )
            cure = "Give a reserve and a maximum between those levels, measured from the tank's floor."
            raise InputError(problem, cure=cure, place=f"named under [pumping.tanks.{tank.name}]")


def _check_trials(network: Network, settings: PumpingSettings, trials: Trials, other_tanks: list[int]) -> None:
    speeds = settings.pump_sets()
    for of_set, count in zip(speeds, np.isfinite(trials.inflows).all(axis=2).sum(axis=0), strict=True):
        if count < _LEAST_SOLVED * len(trials.demands):
            running = name_some(pump.name for pump, speed in zip(settings.pumps, of_set, strict=True) if speed)
            problem = f"EPANET cannot solve the network with {running or 'no pump'} running"
            raise InputError(
                problem, cure="Run that case in EPANET, and correct the network file.", place="under [pumping]"
            )
    gains = np.nanmean(trials.other_tank_flows[:, 1:] - trials.other_tank_flows[:, :1], axis=(0, 2))
    pumped = np.nanmean(trials.pump_flows[:, 1:].max(axis=-1), axis=(0, 2))
    for tank, of_tank in zip(other_tanks, gains.T, strict=True):
        if (np.abs(of_tank) > _FED * pumped)[pumped > pumped.max() / 10].any():
            problem = (
                f'the pumps also fill or empty tank "{network.node_ids[tank]}", whose level Farpoint would not watch'
            )
            raise InputError(problem, cure="Add it under [pumping.tanks].", place="under [pumping]")


def _check_feeds(settings: PumpingSettings, table: PumpTable) -> None:
    for pump, feeds in zip(settings.pumps, table.feeds, strict=True):
        if not feeds.any():
            problem = f'in the network file, pump "{pump.name}" fills none of the tanks under [pumping.tanks]'
            raise InputError(problem, cure="Check its curve and its valves, or leave it out.", place="under [pumping]")
