"""The controller against the demo's town, which is a real network solved by EPANET."""

import tomllib

import numpy as np
import pytest

from service.config.load import load_config
from service.results.calibration import CalibrationSummary
from service.results.quality import NodeQuality, QualitySummary
from service.simulator.messages import Mishap
from tests.support.simulated import DAY, simulated
from tests.support.small_networks import PUMPED_TANK

TARGET, MORNING = 25.0, DAY + 8 * 60


def plain_target(text):
    return text.replace("confidence = 0.995\n", "")


def slow_model(text):
    return text.replace("[model]\n", '[model]\ninterval = "1 h"\n') + '\n[model.calibration]\ninterval = "6 h"\n'


def valley_error(station, minutes, each=None):
    return station.run(minutes, each)["valley"] - TARGET


def end_tags(station):
    return [end.pressure for end in station.config.zones["valley"].end_points.values()]


def logger(station):
    """The end points' tags keep their values between reports."""

    def each():
        is_report = station.plant.time % 900 == 840
        station.program.forced = {} if is_report else {tag: station.program.values[tag] for tag in end_tags(station)}

    return each


@pytest.fixture
def town(tmp_path):
    """At 08:00 on its second day, held at a plain target."""
    with simulated(tmp_path, edit=plain_target) as station:
        station.run(MORNING)
        yield station


def test_end_pressure_every_minute(town):
    assert np.abs(valley_error(town, 600)).mean() < 0.15
    assert not town.raised()


def test_end_pressure_every_15_minutes(tmp_path):
    with simulated(tmp_path, edit=plain_target) as station:
        assert np.abs(valley_error(station, 2 * DAY, logger(station))[DAY:]).mean() < 0.2
        assert not station.raised()


def test_no_end_pressure_for_20_hours(town):
    town.program.set_mishap(Mishap.CUT_TELEMETRY, is_on=True)
    assert np.abs(valley_error(town, 1200)).mean() < 0.25
    assert town.raised() == ["end_sensor_failed:valley"]


def test_a_main_is_closed_and_stays_closed(town):
    town.program.set_mishap(Mishap.CLOSED_MAIN, is_on=True)
    error = valley_error(town, 720)
    assert error[:3].min() < -2
    assert np.abs(error[8:]).mean() < 0.25
    assert "resistance_step:valley" in town.raised()


def test_a_hydrant_at_the_end_point_runs_for_two_hours(town):
    town.program.set_mishap(Mishap.OPEN_HYDRANT, is_on=True)
    running = valley_error(town, 120)
    town.program.set_mishap(Mishap.OPEN_HYDRANT, is_on=False)
    assert running[:3].min() < -2 < -1 < running[6:].min()
    assert np.abs(valley_error(town, 120)[8:]).mean() < 0.25


def test_the_configured_elevation_is_two_metres_off(tmp_path):
    with simulated(
        tmp_path, edit=lambda text: plain_target(text).replace('elevation = "40 m"', 'elevation = "42 m"')
    ) as station:
        assert station.config.zones["valley"].elevation == 42
        assert np.abs(valley_error(station, 2 * DAY)[DAY:]).mean() < 0.15


def test_the_end_transmitter_reads_zero_for_three_hours(town):
    town.program.forced = dict.fromkeys(end_tags(town), 0.0)
    assert np.abs(valley_error(town, 180)).mean() < 0.3
    assert next(event.message for event in town.events if event.kind == "end_sensor_failed").endswith("reads zero.")


@pytest.mark.slow
def test_a_floor_is_held_on_a_logger(tmp_path):
    with simulated(tmp_path) as station:
        error = valley_error(station, 4 * DAY, logger(station))[DAY:]
    assert (error < 0).mean() <= 0.01
    assert error.mean() < 0.8


def test_the_pumped_zone_holds_its_target_on_fewer_pumps_at_night(town):
    counts = []
    error = town.run(DAY, lambda: counts.append(town.program.values["running_hill"]))["hill"] - TARGET
    assert np.abs(error).mean() < 0.15
    assert (counts[19 * 60], max(counts)) == (1, 3)
    assert np.count_nonzero(np.diff(counts)) < 16


def test_the_plc_goes_to_its_own_setpoint_when_the_heartbeat_stops(town):
    for _ in range(12):
        town.program.scan(60)
    assert town.program.values["working_valley-valve"] == town.config.zones["valley"].fallback


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_a_fault_free_week_raises_no_alarm_and_the_model_finds_the_truth(tmp_path):
    with simulated(tmp_path, edit=slow_model, with_model=True) as station:
        lowest = station.run(7 * DAY)
        assert station.raised() == []
        assert all((pressure < TARGET).mean() <= 0.005 for pressure in lowest.values())
        calibration, plant = station.result(CalibrationSummary), station.plant
        assert calibration.pressure_error_m < 0.2 * calibration.pressure_error_before_m
        usual = next(it for it in calibration.parameters if it.name == "100 mm")
        assert usual.in_use == pytest.approx(plant.roughness[np.isclose(plant.network.diameter, 0.1)].mean(), rel=0.03)
        assert np.abs(np.array(station.result(NodeQuality).chlorine_mg_l) - plant.chlorine).mean() < 0.02


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_advised_dose_meets_the_limit_that_the_old_one_broke(tmp_path):
    with simulated(
        tmp_path,
        edit=lambda text: slow_model(text).replace(
            "[model.quality]\n", '[model.quality]\nminimum_chlorine = "0.4 mg/L"\n'
        ),
        with_model=True,
    ) as station:
        plant, least = station.plant, []
        customers = plant.network.is_junction & (plant.solution.demand > 0)
        plant.dose = 0.42
        station.run(4 * DAY, lambda: least.append(plant.chlorine[customers].min()))
        assert min(least[-DAY:]) < 0.4
        assert "low_chlorine:water" in station.raised()
        plant.dose, station.runner = station.result(QualitySummary).dose.advised_mg_l, station.runner.close()
        station.run(5 * DAY, lambda: least.append(plant.chlorine[customers].min()))
    assert 0.4 <= min(least[-2 * DAY :]) < 0.6


def test_l_towns_two_valves_become_one_zone_and_its_unwatched_low_point_an_end_point(reference_data, tmp_path):
    with simulated(
        tmp_path, reference_data / "networks/L-TOWN.inp", ["n410", "n215"], target=25, with_model=True
    ) as station:
        main = station.config.zones["PRV-2"]
        assert (list(main.valves), {name: end.node for name, end in main.end_points.items()}) == (
            ["PRV-1"],
            {"n410": None, "n50": "n50"},
        )
        lowest = station.run(40)["PRV-2"]
        governing = station.zones.states["PRV-2"].decision.governing
        flows = station.plant.solution.flow[[station.plant.network.link(name) for name in ("PRV-1", "PRV-2")]]
    assert governing.name == "n50"
    assert 25 < lowest[-1] == pytest.approx(25 + governing.margin, abs=1), "with the margin of a modelled end point"
    assert flows.min() > 0.3 * flows.sum(), "neither valve has shut the other"
    assert {zone.mode for zone in load_config(tmp_path / "station.toml").zones.values()} == {"shadow"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "Net6", "KL", "Modena_MOD", "BWSN1", "uk-style"])
def test_a_station_is_proposed_for_any_network(reference_data, tmp_path, name):
    with simulated(tmp_path, reference_data / "networks" / f"{name}.inp") as station:
        station.run(20)
        for state in station.zones.states.values():
            assert state.decision.governing.pressure > 0
        assert "controller_restarted" not in [event.kind for event in station.events]


def test_a_network_whose_tank_sets_its_pressure_is_only_watched_and_its_ids_stay_text(tmp_path):
    (tmp_path / "in.inp").write_text(PUMPED_TANK.replace("town", "町'=1"), encoding="utf-8")
    with simulated(tmp_path / "out", tmp_path / "in.inp") as station:
        station.run(5)
        assert [state.mode for state in station.zones.states.values()] == ["shadow"]
    (zone,) = tomllib.loads((tmp_path / "out/station.toml").read_text(encoding="utf-8"))["zones"].values()
    assert list(zone["end_points"]) == ["町'=1"]
