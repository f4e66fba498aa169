"""The state estimate and the calibration's intervals, on simulated towns that differ from their files."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from models.calibration.calibrate import calibrate
from models.calibration.diagnostics import pressure_error
from models.calibration.fit import Options
from models.uncertainty.choices import Grouping, Unknown
from models.uncertainty.parameters import Parameters
from tests.support.estimate_scores import interpolated, moving_error, replayed, roughness_intervals, scaled_file
from tests.support.field_campaign import campaign_town
from tests.support.true_towns import AS_IN_THE_FIELD, DAY, TrueTown, district_network

_FIRST_SEED = 200  # none from here on was used in choosing the method's constants
_USED = slice(35)  # loggers
_HELD_OUT = slice(35, None)
_SETTLED = slice(DAY // 2, None)  # steps


def measure(full: bool) -> Iterator[Figure]:
    yield from _intervals(20 if full else 5)
    yield from _in_the_field(_FIRST_SEED, side=6)
    yield from _campaign(200 if full else 5)
    if full:
        yield from _in_the_field(_FIRST_SEED + 1, side=18)


def _intervals(count: int) -> Iterator[Figure]:
    seeds = range(_FIRST_SEED, _FIRST_SEED + count)
    towns = (TrueTown(district_network(seed, 3, 5), seed, days=1, loggers=12) for seed in seeds)
    intervals = [each for town in towns for each in roughness_intervals(town)]
    determined = [each for each in intervals if each.is_determined]
    held = 100 * np.mean([each.holds_truth for each in intervals])
    yield Figure(f"{count} towns: 95% intervals that hold the truth, of {len(intervals)}", held, "%", at_least=88)
    width = float(np.median([each.width for each in determined]))
    yield Figure(f"Median width over the prior's, of the {len(determined)} that are determined", width, "x", 0.5)


def _campaign(count: int) -> Iterator[Figure]:
    wrong, failures = [], 0
    for seed in range(_FIRST_SEED, _FIRST_SEED + count):
        outcome = campaign_town(seed)[1]
        wrong.append(outcome.is_wrong.mean())
        failures += len(outcome.failures)
    name = f"{count} towns with real noise and mishaps"
    yield Figure(f"{name}: estimates out by 5 m and four deviations", 100 * float(np.mean(wrong)), "%", 0.1)
    yield Figure(f"{name}: stages that failed", failures, "", 0)


def _in_the_field(seed: int, side: int) -> Iterator[Figure]:
    town = TrueTown(district_network(seed, 8, side), seed, days=2, loggers=65, differences=AS_IN_THE_FIELD)
    name, nodes = f"{len(town.network.node_ids):,} nodes", town.loggers[_HELD_OUT]
    with tempfile.TemporaryDirectory() as folder:
        found = replayed(town, Path(folder), _USED)
    baseline = scaled_file(town)
    estimates = found.pressure[:, nodes], interpolated(town, baseline, _USED, _HELD_OUT), baseline[:, nodes]
    ours, theirs, plain = (moving_error(each[_SETTLED], town.logged[_SETTLED, _HELD_OUT]) for each in estimates)
    note = f"{ours:.3f} m against {theirs:.3f} m; the file {plain:.3f} m"
    yield Figure(f"{name}: moving error at unseen loggers over interpolation's", ours / theirs, "x", 1, note=note)

    errors, plain_errors = (
        np.abs(each - town.pressure)[_SETTLED, town.customers] for each in (found.pressure, baseline)
    )
    note = f"{errors.mean():.2f} m against {plain_errors.mean():.2f} m"
    yield Figure(
        f"{name}: error at every customer over the file's", errors.mean() / plain_errors.mean(), "x", note=note
    )
    covered = 100 * (errors <= 2 * found.deviation[_SETTLED, town.customers]).mean()
    yield Figure(f"{name}: true pressures within two deviations", covered, "%")

    start = time.process_time()
    parameters = Parameters(town.network, [Unknown.ROUGHNESS], Grouping.DIAMETER)
    fit = calibrate(parameters, town.readings(loggers=_USED), Options())
    before = fit.before[:, fit.evidence.sensors.is_head]
    offsets_alone = np.sqrt(np.nanmean((before - np.nanmean(before, axis=0)) ** 2))
    note = f"{pressure_error(fit.residuals, is_after=False):.2f} m before; {time.process_time() - start:.0f} s of CPU"
    error = pressure_error(fit.residuals) or np.nan
    yield Figure(f"{name}: `calibrate`'s error, under that of offsets alone", error, "m", offsets_alone, note=note)
