"""The scheduler of the pumps that fill tanks: its saving, its planner's cost and time, and its campaign of troubles."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.figures import Figure, best_time, reference_data
from benchmarks.pumping_cycles import largest_station, punctuality
from controllers.pumping.observer import Observer
from controllers.pumping.planner import Outlook, Plan, Situation, plan
from controllers.pumping.tariff import JOULES
from models.epanet.codes import LinkValue, NodeValue
from models.network import Network
from service.config.load import load_config
from service.control.pumping.station_calendar import StationCalendar
from service.worker.network_file import check_network
from service.worker.pumping.table import make_table
from tests.support.pumping.campaign import Box, Case, Judged, draw_case, judge
from tests.support.pumping.plans import finished
from tests.support.pumping.stations import Station, anytown, van_zyl
from tests.support.pumping.town import HOUR, MONDAY, Town

FIRST_SEED = 5000  # The scheduler was developed on lower seeds, and on one of these.
_BEST_PUBLISHED = 3575.54  # dollars a day, in the repository michaelsouza/epanet-bb
_ANYTOWN_START = 66.93  # m, each tank's first level, and the least that it may end with
_ANYTOWN_PRESSURES = {"90": 51.0, "55": 42.0, "170": 30.0}  # m, the least at these nodes
_ANYTOWN_STARTS = 3
_WIDE = 3000  # paths; a search this wide takes about a second
# The file's steps of half an hour overshoot, so the plan keeps clear of each limit by the least share that will do.
_MARGINS = (0.005, 0.01, 0.02, 0.03, 0.05)


def measure(full: bool) -> Iterator[Figure]:
    yield _plan_time()
    yield from punctuality()
    seeds = range(FIRST_SEED, FIRST_SEED + (200 if full else 10))
    yield from campaign_figures([_without_trace(judge(draw_case(seed))) for seed in seeds])
    data = reference_data()
    for name, station in (("van Zyl", van_zyl(data)), ("Anytown Modified", anytown(data))):
        judged = judge(Case(station, days=7 if full else 3))
        ours = judged.scheduled
        note = f"{ours.minutes_under:.0f} min under the reserve, {ours.most_starts} starts"
        yield Figure(f"Saved on plain triggers, {name}", 100 * judged.share_saved, "%", note=note)
    yield from _anytown_problem(anytown(data))


def _plan_time() -> Figure:
    station = largest_station()
    with tempfile.TemporaryDirectory() as folder:
        box = Box(load_config(station.write(Path(folder))))
    town = Town(station, 0)
    times = iter(range(MONDAY, MONDAY + 100 * HOUR, 2 * HOUR))  # Each step is late enough to need a new plan.
    seconds = best_time(lambda: box.step(next(times), town.tags() | {"remote": 1.0}))
    town.close()
    return Figure("CPU for one plan: four pumps with drives, and three tanks", seconds, "s", at_most=0.2)


def campaign_figures(results: list[Judged]) -> Iterator[Figure]:
    for judged in results:
        if not judged.holds or judged.has_false_level_alarm:
            print(f"    {judged}", flush=True)
    sound = [judged for judged in results if not judged.case.has_failed_pump]
    failed = [judged for judged in results if judged.case.has_failed_pump]
    yield Figure(
        f"Of {len(results)} stations in trouble: those that spill",
        sum(it.scheduled.spilt > 0 for it in results),
        at_most=0,
    )
    for name, group, bar in (("With every pump sound", sound, 0), ("With a failed pump", failed, None)):
        worst = max((judged.extra_minutes_under for judged in group), default=0.0)
        count = sum(judged.extra_minutes_under > 60 for judged in group)
        note = f"of {len(group)}; {worst:.0f} min longer at worst"
        yield Figure(f"{name}: over an hour longer under the reserve", count, at_most=bar, note=note)
    over = sum(it.scheduled.most_starts > max(it.case.station.starts, it.plain.most_starts) for it in results)
    yield Figure("More starts than the limit, and than plain triggers", over)
    yield Figure("A sound level transmitter named", sum(judged.has_false_level_alarm for judged in results))
    savings = [100 * judged.share_saved for judged in results]
    note = f"{sum(saved < 0 for saved in savings)} cost more than triggers"
    yield Figure("Saved on plain triggers, in the median case", median(savings), "%", note=note)


def _without_trace(judged: Judged) -> Judged:
    judged.scheduled.trace.clear()
    return judged


def _anytown_problem(station: Station) -> Iterator[Figure]:
    """The published problem: one day in steps of an hour, the file's demand, and tanks that end no emptier."""
    for planned in _plan_anytown(station):
        cost, levels, pressures = _run_in_epanet(station, planned.speeds)
        is_within = levels.min() > 66.53 and levels.max() < 71.529 and levels[-1].min() >= _ANYTOWN_START
        if is_within := is_within and bool((pressures >= list(_ANYTOWN_PRESSURES.values())).all()):
            break
    note = f"{cost / _BEST_PUBLISHED:.3f} times the best published, {_BEST_PUBLISHED:,}"
    yield Figure("Anytown Modified's own problem: a day's cost in EPANET", cost, "$", note=note)
    yield Figure("Limits of that problem which the schedule breaks", int(not is_within), at_most=0)


def _plan_anytown(station: Station) -> Iterator[Plan]:
    """Yields a plan for each margin."""
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(station.write(Path(folder)))
        settings = config.pumping.settings(config.cycle)
        table = make_table(check_network(config.model), settings, steps=[HOUR])
    pumps = tuple(replace(pump, maximum_starts=_ANYTOWN_STARTS) for pump in settings.pumps)
    count = round(24 * HOUR / table.step)
    middles = (np.arange(count) + 0.5) * table.step
    prices = config.pumping.tariff.scheduled().prices(MONDAY + middles, StationCalendar(config.zone_info))
    outlook = Outlook(np.full(count, table.step), prices / JOULES, table.demand_in_file(middles), np.zeros((count, 3)))
    fills = table.fills_at(np.full(3, _ANYTOWN_START))
    for margin in _MARGINS:
        situation = Situation(
            fills=fills,
            floors=np.full(3, margin),
            ceilings=np.full(3, 1 - margin),
            ages=np.zeros(3),
            running=np.zeros(3, bool),
            free_at=np.zeros(3),
            starts_left=np.full((count, 3), _ANYTOWN_STARTS),
            allowed=np.ones(len(table.speeds), bool),
            extra_demand=0.0,
            last_fills=fills + margin,
        )
        yield finished(plan(replace(settings, pumps=pumps), Observer(table).learned, outlook, situation, _WIDE))


def _run_in_epanet(station: Station, speeds: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The file's own run, with the schedule as the pumps' patterns. Its prices are in cents."""
    network = Network.parse(station.network)
    pumps, tanks = [network.link(it) for it in station.pumps], [network.node(it) for it in station.tanks]
    nodes, rows = [network.node(name) for name in _ANYTOWN_PRESSURES], []
    with network.open() as project:
        for pump, pattern in zip(pumps, speeds.T, strict=True):
            project.set_pattern(round(project.link(pump, LinkValue.PATTERN)), pattern)
        prices = project.pattern(project.integer("getpatternindex", "PRICES"))
        for time, _ in project.steps():
            pressure = project.nodes(NodeValue.HEAD) - network.elevation
            rows.append((time, project.links(LinkValue.POWER)[pumps].sum(), pressure[tanks], pressure[nodes]))
    times, powers, levels, pressures = map(np.array, zip(*rows, strict=True))
    cost = (np.diff(times) / HOUR * powers[:-1]) @ prices[times[:-1] // HOUR] / 100
    return float(cost), levels, pressures
