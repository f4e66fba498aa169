"""What the first release stored, written out here as it wrote it."""

import hashlib

import pytest

from models.network import Network
from service.results.calibration import HISTORY_RECORDS, CalibrationSummary, RollBack
from service.store.database import Store
from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from tests.support.line_station import MONDAY
from tests.support.quality_station import quality_config, quality_worker
from tests.support.small_networks import VALVE_LINE

# With a plastic pipe beside the iron one of 150 mm, which that release put in the same group.
MIXED = VALVE_LINE.replace("150 120", "150 80\nplastic middle far 1000 150 140")
GROUPS = "[(<Unknown.ROUGHNESS: 'roughness'>, '150 mm', {}), {}, {}]"
TRIAL = '{"adopted":true,"error_in_use":2,"error_of_candidate":1}'
ADOPTION = '{"identity":"%s","trial":' + TRIAL + ',"estimate":[0.1,0,0],"values":{}}'


@pytest.mark.parametrize(("text", "members"), [(VALVE_LINE, [2]), (MIXED, [2, 3])], ids=["same", "split"])
def test_a_released_calibration_stays_in_use_and_can_be_rolled_back_to(tmp_path, text, members):
    trunk, first = 0, 1
    config = quality_config(tmp_path, text, 'pressures = { far = "far" }')
    network = Network.parse(text)
    others = (
        f"(<Unknown.ROUGHNESS: 'roughness'>, '{size} mm', [{link}])" for size, link in ((200, first), (300, trunk))
    )
    identity = network.fingerprint + hashlib.sha256(GROUPS.format(members, *others).encode()).hexdigest()[:16]
    stored = {
        "mean": [-0.2, -0.1, 0.0],
        "root": [[0.01, 0, 0], [0, 0.01, 0], [0, 0, 0.3]],
        "in_use": [-0.2, -0.1, 0.0],
        "used_until": MONDAY,
        "summary": {"state": "The last fit predicted held-back readings better, and was adopted.", "in_use": 1},
    }
    with Store.open(config.data_dir) as store:
        store.state.save("calibration", identity, stored)
        number = store.records.add(HISTORY_RECORDS, MONDAY, ADOPTION % identity)
    with quality_worker(config, (HydraulicsStage, CalibrationStage)) as worker:
        worker.runner.run(MONDAY + 60)
        model = worker.runner.model
        assert worker.document(CalibrationSummary).in_use == 1
        factors = model.network.roughness[[*members, first]] / network.roughness[[*members, first]]
        assert factors == pytest.approx([0.81873] * len(members) + [0.90484], rel=1e-4)
        assert model.calibrated.belief.mean[: len(members) + 1] == pytest.approx([-0.2] * len(members) + [-0.1])
        assert worker.runner.answer(MONDAY + 60, RollBack(number))
        assert model.network.roughness[members] == pytest.approx(1.10517 * network.roughness[members], rel=1e-4)
