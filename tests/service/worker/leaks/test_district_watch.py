"""The districts' balances in the stage: beside a fit that works, that fails, and that lacks a tag."""

from contextlib import closing

import numpy as np
import pytest

from models.leaks.diagnosis import Diagnosis
from service.config.load import load_config
from service.results.leaks import LeakReport
from service.station.conditions.leaks import leak_conditions
from service.worker.leaks.stage import LeakStage
from tests.support import field_noise
from tests.support.field_towns import DAY, MONDAY, STEP, FieldTown, Mishap
from tests.support.in_process import Worker

BURST = Mishap("burst", "n0-2-2", 4 * DAY + 90, 6 * DAY + 88, flow=0.004)


class Station:
    """A field town whose tags have no gaps but those that a test makes."""

    def __init__(self, folder, days, mishaps, silent=(), since=0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(field_noise, "boundary_gaps", lambda _, steps: np.zeros(steps, bool))
            self.town = town = FieldTown(5, days, mishaps)
        town.write_station(folder)
        self.worker, self._step = Worker(load_config(folder / "station.toml"), (LeakStage,)), 0
        for tag, values in town.tags.items():
            steps = np.arange(town.steps)
            self.worker.add(tag, MONDAY + STEP * steps, np.where((tag in silent) & (steps >= since), np.nan, values))

    def run_to(self, step, every=4):
        for self._step in range(self._step + every, step + 1, every):  # noqa: B020
            self.worker.run(MONDAY + self._step * STEP)
        return self.worker.document(LeakReport)

    def close(self):
        self.worker.close()


def told(report):
    return [leak for leak in report.leaks if leak.state != "suspected"]


def alarms(report):
    return [(it.code, it.subject) for it in leak_conditions(report)]


def test_a_burst_is_a_draw_at_once_and_then_a_leak_while_the_fit_fails(tmp_path, monkeypatch):
    with closing(Station(tmp_path, 7.5, [BURST])) as station:
        station.run_to(4 * DAY, every=2 * DAY)
        station.run_to(BURST.start - 2, every=44)
        monkeypatch.setattr(Diagnosis, "__init__", lambda *_: 1 / 0)
        report = station.run_to(BURST.start + 1, every=1)
        assert alarms(report) == [("unexplained_draw", "inlet0")]
        flow = BURST.flow * np.sqrt(station.town.pressure[BURST.start + 8, station.town.network.node(BURST.place)] / 40)
        assert report.draws[0].flow_m3_s == pytest.approx(flow, rel=0.3)

        report = station.run_to(BURST.start + 25)
        (leak,) = told(report)
        assert (alarms(report), leak.district) == ([("burst", f"leak {leak.id}")], "inlet0")
        assert leak.flow_low_m3_s < flow < leak.flow_high_m3_s
        assert "ZeroDivisionError" in station.worker.errors["leaks"]

        station.worker.restart()
        assert [it.state for it in told(station.run_to(BURST.end - 4, every=16))] in (["detected"], ["located"])
        (leak,) = told(station.run_to(BURST.end + 28))
        assert (leak.state, leak.ended_at) == ("repaired", pytest.approx(MONDAY + BURST.end * STEP, abs=3600))


def test_a_silent_valve_leaves_out_only_the_sensors_that_feel_it(tmp_path):
    with closing(Station(tmp_path, 5.5, [BURST], silent=["s_inlet3", "q_inlet3"], since=4 * DAY)) as station:
        before = station.run_to(4 * DAY, every=2 * DAY).hours_learned
        report = station.run_to(4 * DAY + 48, every=16)
        assert (report.state, report.missing_tags, report.hours_learned) == ("watching", ["s_inlet3"], before + 12)
        assert "inlet3 + timed" in report.unwatched
        assert "inlet0" not in report.unwatched
        (leak,) = told(station.run_to(BURST.start + 24))
        assert (leak.kind, leak.district) == ("burst", "inlet0")


def test_without_the_inflow_the_fit_pauses_and_the_balances_go_on(tmp_path):
    with closing(Station(tmp_path, 5.5, [BURST], silent=["q_inflow"], since=4 * DAY)) as station:
        station.run_to(4 * DAY, every=2 * DAY)
        report = station.run_to(BURST.start + 24, every=8)
        assert (report.state, report.missing_tags, "inlet0" in report.balance_only) == ("paused", ["q_inflow"], True)
        (leak,) = told(report)
        assert (leak.kind, leak.district, leak.area.only_district) == ("burst", "inlet0", True)
        assert station.worker.runner.model.faults.leak_flows == {}  # its pipe is only a guess
