"""A leak's states and events, as the detector's faults come, move and go."""

from contextlib import closing
from dataclasses import replace

import pytest

from models.leaks.faults import Fault, Kind
from service.results.leaks import ClosedLeaks, LeakReport
from service.worker.leaks.stage import LeakStage
from tests.support.in_process import Worker
from tests.support.leaking_town import DAY, HOUR, MONDAY, write_station


@pytest.fixture
def worker(tmp_path):
    with closing(Worker(write_station(tmp_path), (LeakStage,))) as worker:
        worker.run(MONDAY)
        yield worker


def burst(worker, pipe, **facts):
    link, flows = worker.runner.model.original.link(pipe), (0.004, 0.004)
    leak = Fault(1, Kind.LEAK, link, MONDAY, MONDAY + HOUR, is_sudden=True, reviewed=MONDAY + HOUR, confidence=0.99)
    return replace(leak, times=(MONDAY, MONDAY + HOUR), sizes=flows, flows=flows, chances={link: 1.0}, **facts)


def after(worker, hours, *faults):
    """Gives the states and the new events once the detector has had these faults."""
    worker.runner.stages[0]._parts.detector.faults = list(faults)
    worker.events.clear()
    worker.run(MONDAY + hours * HOUR)
    events = [(it.kind, it.parameters["pipe"]) for it in worker.events]
    return [it.state for it in worker.document(LeakReport).leaks], events


def test_a_suspicion_goes_silently_and_a_report_is_withdrawn(worker):
    assert after(worker, 1, burst(worker, "p5-5a", confidence=0.9)) == (["suspected"], [])
    assert after(worker, 2) == ([], [])
    events = [("leak_detected", "p5-5a"), ("leak_located", "p5-5a")]
    assert after(worker, 3, burst(worker, "p5-5a")) == (["located"], events)
    assert after(worker, 4) == (["false"], [("leak_withdrawn", "p5-5a")])


def test_a_crew_is_sent_again_only_if_the_leak_proves_to_be_out_of_its_reach(worker):
    after(worker, 1, burst(worker, "p5-5a"))
    assert after(worker, 2, burst(worker, "p5-6a")) == (["located"], [])
    assert after(worker, 3, burst(worker, "p1-1a")) == (["located"], [("leak_located", "p1-1a")])
    assert after(worker, 4, burst(worker, "p1-1a")) == (["located"], [])


def test_a_closed_leak_leaves_the_hourly_report_after_a_day_and_is_not_published_again(worker):
    after(worker, 1, burst(worker, "p5-5a"))
    ended = burst(worker, "p5-5a", end=MONDAY + 2 * HOUR)
    assert after(worker, 3, ended) == (["repaired"], [("leak_ended", "p5-5a")])
    assert after(worker, 28, ended) == ([], [])
    (leak,) = worker.document(ClosedLeaks).leaks
    assert (leak.state, leak.lost_m3) == ("repaired", pytest.approx(0.004 * 2 * HOUR))
    after(worker, 2 * DAY / HOUR)
    assert worker.runner.model.published_at[ClosedLeaks] == MONDAY + 28 * HOUR
