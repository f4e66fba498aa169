"""One table of instrument faults, against every stage, with the faulty tag polled and pushed."""

from contextlib import closing
from typing import NamedTuple

import numpy as np
import pytest

from models.clock import HOUR
from service.results.calibration import CalibrationSummary
from service.results.hydraulics import HydraulicState
from service.results.leaks import LeakReport
from service.results.map import SNAPSHOT_INDEX_KEY, SnapshotIndex
from service.results.quality import NodeQuality
from service.results.what_if import SupposeChange
from service.worker.stages import STAGES
from tests.support import valve_chain as chain
from tests.support.in_process import Worker
from tests.support.line_station import MONDAY

HOURS = 40
SECONDS = np.arange(0, HOURS * HOUR, 60.0)
FAULTY_HOURS = range(28, 36)  # the leak detector has begun to watch by then
DURING = (FAULTY_HOURS.start * HOUR <= SECONDS) & (FAULTY_HOURS.stop * HOUR > SECONDS)
RUNS = [*range(1, 26, 3), *range(26, HOURS)]  # hours, each at half past


class Fault(NamedTuple):
    tags: tuple[str, ...]  # it is tried on each in turn
    read: object = np.copy  # gives what the instrument reads, from what a sound one does
    delay: float = 0.0  # s after which its samples are stored
    is_failed_by_zone: bool = False


FAULTS = {
    "code": Fault(("n3", "inflow", "meter", "outlet"), lambda sound: np.where(DURING, 9999.0, sound)),
    "zero": Fault(("n3", "inflow", "meter", "outlet"), lambda sound: np.where(DURING, 0.0, sound)),
    "frozen": Fault(("n6", "meter"), lambda sound: np.where(DURING, sound[DURING][0], sound)),
    "wrong unit": Fault(
        ("n3", "inflow", "meter", "outlet"), lambda sound: sound / (10.2 if sound.mean() > 1 else 1000)
    ),
    "reversed": Fault(("inflow", "meter"), np.negative),
    "pulses": Fault(("inflow", "meter"), lambda sound: np.diff(np.floor(np.cumsum(sound * 60)), prepend=0) / 60),
    "gap": Fault(("n3", "inflow", "outlet"), lambda sound: np.where(DURING, np.nan, sound)),
    "late": Fault(("n3", "meter"), delay=5 * HOUR),
    "failed by its zone": Fault(("n6", "inflow", "outlet"), lambda sound: sound * np.where(DURING, 0.8, 1), 0, True),
}
QUICK = {("code", "n3", True), ("pulses", "inflow", False)}
CASES = [
    pytest.param(name, tag, is_pushed, marks=() if (name, tag, is_pushed) in QUICK else pytest.mark.slow)
    for name, fault in FAULTS.items()
    for tag in fault.tags
    for is_pushed in (False, True)
]


def live_through(worker, fault, tag):
    """Yields the time of each run."""
    values = chain.measured(SECONDS)
    values[tag] = fault.read(values[tag])
    before = -1.0
    for hour in RUNS:
        now = (hour + 0.5) * HOUR
        for name, series in values.items():
            arrivals = SECONDS + fault.delay * (name == tag)
            is_new = (arrivals > before) & (arrivals <= now)
            worker.add(name, MONDAY + SECONDS[is_new], series[is_new])
        worker.run(MONDAY + now, failed=[tag] * (fault.is_failed_by_zone and hour in FAULTY_HOURS))
        yield (before := now)


@pytest.mark.parametrize(("name", "tag", "is_pushed"), CASES)
def test_no_stage_is_misled(tmp_path, name, tag, is_pushed):
    with closing(Worker(chain.write_station(tmp_path, pushed=[tag] * is_pushed), STAGES)) as worker:
        for now in live_through(worker, FAULTS[name], tag):
            if now < 24 * HOUR:
                continue
            network, true = worker.runner.model.original, chain.truth(np.array([now]))
            unwatched, state = network.node("n5"), worker.document(HydraulicState)
            assert state.pressure_m[unwatched] == pytest.approx(true["n5"][0], abs=0.3), f"hydraulics at {now / HOUR} h"
            assert not state.outflows, f"hydraulics at {now / HOUR} h"
            age = worker.document(NodeQuality).age_h[unwatched]
            assert age == pytest.approx(age_by_hand(now), rel=0.25), f"quality at {now / HOUR} h"
        assert not worker.failures

        roughness = next(it for it in worker.document(CalibrationSummary).parameters if it.name == "150 mm")
        assert roughness.low < chain.ROUGHNESS < roughness.high
        assert roughness.estimate == pytest.approx(chain.ROUGHNESS, rel=0.06)

        assert not worker.document(LeakReport).leaks
        assert not [event for event in worker.events if event.kind.startswith(("leak", "valve"))]

        snapshots = SnapshotIndex.model_validate(worker.store.state.load(SNAPSHOT_INDEX_KEY, network.fingerprint))
        assert all(abs(it.measured or 0) < 100 for entry in snapshots.entries for it in entry.readings)

        outcome = worker.runner.answer(MONDAY + now, SupposeChange((), (), None, ("n5",), {}))
        assert outcome.pressures_m["n5"][0] == pytest.approx(true["n5"][0], abs=1.0)


def age_by_hand(now):
    """Follows the water at n5 back through each pipe to the works, a minute at a time. Gives hours."""
    time = now
    volumes = [np.pi / 4 * chain.DIAMETER**2 * chain.LENGTH] * 5 + [np.pi / 4 * 0.2**2 * 100]
    for customers, volume in zip((2, 3, 4, 5, 6, 6), volumes, strict=True):
        while volume > 0:
            volume -= 60 * customers / 6 * chain.truth(np.array([time]))["inflow"][0]
            time -= 60
    return (now - time) / HOUR
