"""Known delays, oscillation, a new zero, a model's deviation, and what is stored of them all."""

import json
import math
from collections import deque
from dataclasses import replace

import pytest

from controllers.planning.damping import Damping
from controllers.settings import EndPointSettings
from controllers.signals import EndSample
from controllers.stored import pack, unpack
from controllers.zone import ZoneController
from tests.support.one_pipe import FALLBACK, RISE, SETTINGS, TARGET, OnePipe, mean_size, with_end

SLOW = replace(SETTINGS, cycle=300.0)


def restart(zone):
    saved, zone.controller = json.dumps(zone.controller.state(), allow_nan=False), ZoneController(zone.settings)
    zone.controller.restore(json.loads(saved), 0.0)


def test_a_configured_delay_is_used_from_the_first_sample():
    zone, post = OnePipe(with_end(delay=600.0)), deque(maxlen=11)

    def ten_minutes_late(readings):
        post.append(readings.ends[0])
        return replace(readings, ends=[post[0] if len(post) == post.maxlen else None])

    zone.tamper = ten_minutes_late
    errors = zone.run(3)
    assert min(errors) > -0.5
    assert mean_size(errors[45:]) < 0.3
    assert (zone.decision.governing.delay, zone.found) == (600, {("nothing_learned", None)})


def test_a_sensor_that_is_shut_from_the_start_never_takes_the_outlet_far_under_the_fallback():
    zone = OnePipe()
    zone.tamper = lambda readings: replace(readings, ends=[EndSample(33 + 0.02 * math.sin(zone.time))])
    outlets = [(zone.step(), zone.outlet)[1] for _ in range(240)]
    assert min(outlets) >= FALLBACK - 2.6
    assert (zone.decision.mode, zone.decision.governing.symptom) == ("fallback", "no_answer")


def test_a_loop_that_swings_for_an_unknown_delay_is_calmed():
    damping, past = Damping(), deque([0.0] * 8 + [2.0], maxlen=9)
    corrections = []
    for minute in range(600):
        # What an estimator makes of a sample that is 8 minutes older than it believes: its own move, as head loss.
        seen = past[-1] - past[0]
        loss = min(max(0.5 * (past[-1] + seen), -5), 5)
        past.append(damping.smooth(60.0 * minute, loss, 0.0, error=past[0], noise=0.1))
        corrections.append(past[-1])
    assert damping.seconds > 300
    assert max(map(abs, corrections[-60:])) < 0.2


def test_an_operator_can_accept_a_new_zero_and_distrust_outlives_a_restart():
    zone = OnePipe(SLOW)
    zone.run(26)
    zone.tamper = lambda readings: replace(readings, ends=[EndSample(readings.ends[0].pressure + 7)])
    assert min(zone.run(3)) > -1
    restart(zone)
    zone.run(0.2)
    assert zone.decision.governing.trust == "distrusted"
    assert zone.controller.accept_zero("far") == pytest.approx(7, abs=0.3)
    zone.run(2)
    assert not zone.decision.findings
    assert zone.decision.governing.pressure == pytest.approx(TARGET, abs=0.5)


def test_there_is_no_zero_to_accept_from_a_silent_sensor():
    assert ZoneController(SETTINGS).accept_zero("far") is None


@pytest.mark.parametrize(
    ("follows", "deviation", "confidence", "margin"),
    [(True, 0.4, None, 0.8), (True, None, None, 2.0), (False, 0.4, None, 2.0)],
)
def test_a_modelled_end_points_margin_follows_the_model(follows, deviation, confidence, margin):
    node = EndPointSettings("node", RISE, TARGET, confidence, is_modelled=True, allowance=2.0)
    zone = OnePipe(replace(SLOW, end_points=(*SETTINGS.end_points, replace(node, allowance_follows_model=follows))))
    zone.tamper = lambda readings: replace(
        readings, ends=[*readings.ends, readings.ends[0]._replace(deviation=deviation)]
    )
    errors = zone.run(3)
    assert (zone.decision.governing.name, zone.decision.governing.margin) == ("node", pytest.approx(margin))
    assert errors[-1] == pytest.approx(margin, abs=0.3)


def test_a_batch_cannot_get_round_the_guard():
    zone = OnePipe(replace(with_end(is_pushed=True), cycle=300.0))
    zone.tamper = lambda readings: replace(readings, ends=[None], batches=[[readings.ends[0]._replace(age=0.0)]])
    zone.run(27)
    for pressure in (3.0, 60.0):
        forged = [EndSample(pressure + index / 100, age=60.0 * index + pressure) for index in range(500)]
        zone.tamper = lambda readings, forged=forged: replace(readings, ends=[None], batches=[forged])
        zone.step()
        zone.tamper = lambda readings: replace(readings, ends=[None])
        errors = zone.run(3)
        assert min(errors) > -2
        assert zone.outlet <= FALLBACK + 2.1


def test_a_sample_that_is_pushed_again_after_a_restart_is_not_learned_again():
    zone, sent = OnePipe(replace(with_end(is_pushed=True), cycle=300.0)), []

    def everything_so_far(readings):
        sent.append((zone.time, readings.ends[0].pressure))
        return replace(readings, ends=[None], batches=[[EndSample(value, zone.time - time) for time, value in sent]])

    zone.tamper = everything_so_far
    zone.run(2)
    restart(zone)
    zone.run(1)
    assert zone.controller.state()["end_points"]["far"]["estimator"]["samples"] == len(sent)


def test_the_keys_of_the_first_release_are_still_written_with_their_meaning():
    zone = OnePipe(SLOW)
    zone.run(2)
    state = zone.controller.state()
    supply, end = state["supply"], state["end_points"]["far"]
    released = [
        (state, "now supply end_points pumps"),
        (supply["tracker"], "peak mean jitter samples watched usual_step"),
        (supply["forecast"], "daily days_seen weekly weeks_seen level recent learned_at error"),
        (supply["night"], "rise"),
        (end, "estimator margin jitter transmitter"),
        (end["estimator"], "bank samples learned_at"),
        (end["estimator"]["bank"], "bank noises scores scale anchor learned_at samples"),
        (end["margin"], "ratio extra samples"),
        (end["transmitter"], "longest_gap changes"),
    ]
    for table, keys in released:
        assert table.keys() >= set(keys.split())
    assert (state["now"], end["estimator"]["samples"]) == (7200, 24)


def test_everything_that_is_stored_is_restored():
    zone = OnePipe(SLOW)
    zone.run(30)
    before = zone.controller.state()
    restart(zone)
    after = zone.controller.state()
    curves = [state["end_points"]["far"]["checks"]["usual"] for state in (before, after)]
    for key in ("curve", "top_load", "peak_load"):  # these are fitted again
        assert curves[1].pop(key) == pytest.approx(curves[0].pop(key), rel=0.02, abs=0.02)
    assert after == before


def test_a_damaged_series_is_a_value_error():
    assert unpack(pack([1.0, 2.5, -3.25], 0.25), 0.25) == [1.0, 2.5, -3.25]
    with pytest.raises(ValueError, match="damaged"):
        unpack("AAAA", 1.0)
