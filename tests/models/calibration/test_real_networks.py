"""Calibration of networks and records as utilities have them."""

import json

import numpy as np
import pytest

from models.calibration.calibrate import calibrate
from models.calibration.diagnostics import pressure_error
from models.calibration.fit import Options
from models.export import with_values
from models.network import Network
from models.readings import Quantity, Reading
from models.uncertainty.choices import Grouping, Unknown
from models.uncertainty.parameters import Parameters
from service.files.results import write_readings
from tests.support import valve_chain as chain
from tests.support.calibration_cases import all_heads, exact_run, grid, head_readings
from tests.support.estimate_scores import roughness_intervals
from tests.support.true_towns import DAY, Differences, TrueTown, district_network

IRON_AND_PLASTIC = """
[JUNCTIONS]
a 0 0
b 0 12
[RESERVOIRS]
works 60
[PIPES]
iron works a 1500 150 55
plastic a b 20 150 145
[TIMES]
Duration 12
[OPTIONS]
Units LPS
"""


def by_roughness(network, readings, grouping=Grouping.DIAMETER):
    return calibrate(Parameters(network, [Unknown.ROUGHNESS], grouping), readings, Options())


@pytest.mark.parametrize(("grouping", "plastic"), [(Grouping.DIAMETER, 145), (Grouping.ALL, 190)])
def test_a_smooth_pipe_does_not_hold_back_the_rough_ones(grouping, plastic):
    model = Network.parse(IRON_AND_PLASTIC)
    found = by_roughness(model, all_heads(with_values(model, roughness={0: 105.0})), grouping)
    assert found.network.roughness == pytest.approx([105, plastic], rel=0.003)


def test_open_valves_at_dead_ends_do_not_stop_the_fit():
    """They carry nothing and resist nothing, so rounding keeps EPANET from a fine accuracy."""
    text = grid(196).text.replace("Units LPS", "Units LPS\nDemand Multiplier 0.01")
    ends = range(110)
    text += "\n[JUNCTIONS]\n" + "".join(f"end{n}-{k} 0 0\n" for n in ends for k in range(3))
    text += "[VALVES]\n" + "".join(f"v{n}-{k} {n} end{n}-{k} 100 TCV 0\n" for n in ends for k in range(3))
    network = Network.parse(text)
    assert exact_run(network).warnings, "the engine does stall on it"
    found = by_roughness(network, [Reading(0.0, "109", Quantity.HEAD, 139.9)], Grouping.ALL)
    assert [(it.id, it.count) for it in found.residuals] == [("109", 1)]


def test_offsets_are_kept_apart_from_roughness():
    town = TrueTown(district_network(2, 3, 5), 2, 1, 12, Differences(offsets=1.0))
    found = by_roughness(town.network, town.readings(slice(None, None, 2)))
    true_offsets = {town.network.node_ids[node]: it for node, it in zip(town.loggers, town.offsets, strict=True)}
    loggers = [it for it in found.residuals if not it.is_flow]
    assert sum(it.offset.low <= true_offsets[it.id] <= it.offset.high for it in loggers) >= 11
    constant_offsets_alone = np.sqrt(np.nanmean((found.before - np.nanmean(found.before, axis=0))[:, :12] ** 2))
    assert pressure_error(found.residuals) < 0.7 * constant_offsets_alone
    drawn = np.nanmean(town.flows[::2, 1:], axis=0)
    assert [it.estimate for it in found.districts] == pytest.approx(drawn, rel=0.03)


@pytest.mark.slow
def test_intervals_hold_the_truth_despite_leakage_misplaced_demand_and_offsets():
    towns = (TrueTown(district_network(seed, 3, 5), seed, 1, 12) for seed in range(40, 50))
    intervals = [each for town in towns for each in roughness_intervals(town)]
    assert np.mean([it.holds_truth for it in intervals]) >= 0.88
    assert np.median([it.width for it in intervals if it.is_determined]) < 0.5


def test_every_reading_that_cannot_be_used_is_named():
    model = Network.parse(grid(30).text + "\n[JUNCTIONS]\nshut-off 0 0\n[PIPES]\nshut 0 shut-off 10 100 100 0 Closed")
    readings = head_readings(model, exact_run(model), [3, 7])
    readings += [
        Reading(0.0, "3", Quantity.CHLORINE, 0.4),
        Reading(0.0, "R", Quantity.PRESSURE, 1.0),
        Reading(0.0, "p4", Quantity.SETTING, 1.0),
        Reading(0.0, "shut-off", Quantity.PRESSURE, 30.0),
        Reading(0.0, "7", Quantity.HEAD, readings[1].value + 0.001),
        Reading(90000.0, "p2", Quantity.STATUS, 0.0),
    ]
    warnings = " ".join(by_roughness(model, readings, Grouping.ALL).warnings)
    for named in ("chlorine at 3", "pressure at R", "setting at p4", "at shut-off", "readings at 7", "at p2"):
        assert f"{named} are not used" in warnings


def test_a_saved_fit_is_scored_on_new_readings(tmp_path, farpoint):
    town = TrueTown(district_network(3, 2, 4), 3, 2, 8)
    (tmp_path / "town.inp").write_text(town.network.text)
    write_readings(tmp_path / "first.csv", town.readings(slice(0, DAY, 4)))
    write_readings(tmp_path / "second.csv", town.readings(slice(DAY, None, 4)))
    fitted = json.loads(farpoint("calibrate", "town.inp", "first.csv", "--save-fit", "fit.json", "--json").stdout)
    scored = json.loads(farpoint("calibrate", "town.inp", "second.csv", "--use-fit", "fit.json", "--json").stdout)
    assert scored["parameters"] == fitted["parameters"]
    assert scored["pressure_error_m"] < min(2 * fitted["pressure_error_m"], 0.4 * scored["pressure_error_before_m"])
    refused = farpoint("calibrate", "town.inp", "second.csv", "--use-fit", "first.csv", status=2)
    assert "first.csv: this is not a saved hydraulic fit" in refused.stderr


@pytest.mark.parametrize(("offset", "is_worse"), [(0.0, False), (-0.2, True)])
def test_it_says_so_if_the_file_that_it_writes_is_worse_at_loggers_left_out(tmp_path, farpoint, offset, is_worse):
    """With an offset, the pipes are as in the file, but a fit of roughness alone blames them for one logger's zero."""
    chain.write_station(tmp_path)
    if is_worse:
        (tmp_path / "town.inp").write_text((tmp_path / "town.inp").read_text().replace(" 150.0 120", " 150.0 110"))
    times = 3600.0 * np.arange(24)
    values = chain.measured(times)
    values["n6"] += offset
    series = [("*", Quantity.DEMAND, "inflow"), ("valve", Quantity.SETTING, "outlet")]
    series += [(name, Quantity.PRESSURE, name) for name in ("n3", "n6")]
    readings = [
        Reading(t, name, quantity, values[tag][k]) for name, quantity, tag in series for k, t in enumerate(times)
    ]
    write_readings(tmp_path / "readings.csv", readings)
    done = farpoint("calibrate", "town.inp", "readings.csv", "--objective", "III", "--out", "new.inp", "--json")
    errors = json.loads(done.stdout)["left_out_error_m"]
    assert (errors["calibrated"] > errors["original"]) == is_worse
    assert ("worse than the original" in done.stderr) == is_worse
