"""Pushed tags: who may post, what is kept, and what reaches control."""

import time
from contextlib import contextmanager

import httpx
import pytest

from models.errors import InputError
from service.api.schema import iso_time
from service.config.load import load_config
from service.store.database import StorageError
from service.store.series import Series
from tests.support.link import NS
from tests.support.plc_station import (
    Service,
    assert_within_limits,
    await_cycles,
    events,
    largest_step,
    write_config,
)
from tests.support.served import served

PUSHER, NARROW, VIEWER = "token-of-the-logger-server", "token-for-the-level-only", "token-of-a-mere-viewer"
TAGS = """level = { pushed = true, unit = "m", scale = 0.01 }"""
HILLTOP = 'pushed = true, maximum = "1 MPa"'
TOKENS = """
[http.tokens.loggers]
role = "pusher"
env = "PUSHER"
[http.tokens.narrow]
role = "pusher"
env = "NARROW"
tags = ["level"]
[http.tokens.reader]
env = "VIEWER"
"""
UNUSED_ENDPOINT = "opc.tcp://127.0.0.1:4840"


@contextmanager
def station(folder, endpoint, **changes):
    """`farpoint run`, and a client with no token of its own."""
    path = write_config(folder, endpoint, tags=TAGS, hilltop=HILLTOP, more=TOKENS, **changes)
    with (
        Service(path, {"PUSHER": PUSHER, "NARROW": NARROW, "VIEWER": VIEWER}) as service,
        httpx.Client(base_url=service.await_log("listening")["subject"], timeout=60, trust_env=False) as client,
    ):
        yield client


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


def post(client, tag, samples, token=PUSHER):
    body = {"samples": [{"time": iso_time(moment), "value": value} for moment, value in samples]}
    return client.post(f"/api/v1/tags/{tag}/samples", json=body, headers=bearer(token))


def history(client, tag):
    items = client.get(f"/api/v1/tags/{tag}/history", params={"span_s": 3 * 86400, "points": 3000}).json()["items"]
    return [item["value"] for item in items]


def current(client, tag):
    return next(each for each in client.get("/api/v1/tags").json() if each["name"] == tag)


@pytest.fixture(scope="module")
def client(tmp_path_factory, shared_plc):
    shared_plc.reset()
    with station(tmp_path_factory.mktemp("pushed"), shared_plc.endpoint, cycle="60 s", mode="shadow") as made:
        yield made


def test_a_pushers_token_opens_no_other_route(client):
    described = client.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in described.items() if path.startswith("/api/") for method in methods]
    routes.remove(("post", "/api/v1/tags/{tag}/samples"))
    routes.remove(("post", "/api/v1/samples"))
    assert len(routes) > 30
    for method, path in [*routes, ("get", "/metrics"), ("get", "/api/v1/tags/level/samples")]:
        answer = client.request(method, path, headers=bearer(PUSHER))
        assert (answer.status_code, answer.json()["error"]["code"]) == (403, "pusher_only_posts"), path


@pytest.mark.parametrize(
    ("token", "tag", "status", "code"),
    [
        (None, "hilltop", 401, "token_required"),
        (VIEWER, "hilltop", 403, "pusher_required"),
        (NARROW, "hilltop", 403, "tag_not_allowed"),
        (PUSHER, "setpoint", 409, "not_pushed"),
        (PUSHER, "hiltop", 404, "not_found"),
    ],
)
def test_only_a_pushed_tag_takes_samples_and_only_from_its_token(client, token, tag, status, code):
    answer = post(client, tag, [(time.time(), 0.3)], token)
    assert (answer.status_code, answer.json()["error"]["code"]) == (status, code)


@pytest.mark.parametrize(
    "sample",
    [
        '{"time": "yesterday", "value": 1}',
        '{"time": "2026-01-01T00:00Z", "value": "1"}',
        '{"value": 1}',
        '{"time": "2026-01-01T00:00Z", "value": NaN}',
        '{"time": "2026-01-01T00:00Z", "value": 1e999}',
    ],
)
def test_a_malformed_batch_is_refused_whole(client, sample):
    headers = bearer(PUSHER) | {"Content-Type": "application/json"}
    answer = client.post("/api/v1/tags/level/samples", content=f'{{"samples": [{sample}]}}', headers=headers)
    assert answer.status_code in (400, 422)


def test_samples_are_scaled_and_stored_at_their_own_times_in_any_order_and_once(client):
    now = time.time()
    late = [(now - 3600, 300), (now - 86400, 100), (now - 7200, 200), (now - 7200, 200)]
    for _ in range(2):
        assert post(client, "level", late, NARROW).json() == {"accepted": 4, "discarded": 0, "reasons": []}
    post(client, "level", [(now - 2 * 86400, 50)])
    assert history(client, "level") == pytest.approx([0.5, 1, 2, 3])
    tag = current(client, "level")
    assert (tag["value"], tag["last_good_at"][:19], tag["pushed"]) == (3, iso_time(now - 3600)[:19], True)


def test_bad_samples_are_discarded_one_by_one_with_their_reasons(client):
    now = time.time()
    samples = [(now - 900, 0.3), (now - 600, 9.9), (now - 1800, None), (now + 3600, 0.3), (now - 3e8, 0.3)]
    receipt = post(client, "hilltop", samples).json()
    assert (receipt["accepted"], [each["index"] for each in receipt["reasons"]]) == (1, [1, 2, 3, 4])
    for each, words in zip(receipt["reasons"], ("9.9 MPa is outside", "no value", "ahead", "older"), strict=True):
        assert words in each["reason"]
    assert history(client, "hilltop") == pytest.approx([0.3])
    assert "9.9 MPa is outside" in current(client, "hilltop")["fault"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"setpoint": "pushed = true"}, "needs a tag on the PLC"),
        ({"tags": "go = { pushed = true }", "handshake": 'remote_enable = "go"'}, "needs a tag on the PLC"),
        ({"hilltop": f'pushed = true, node = "{NS};s=Hilltop"'}, "a pushed tag has no node"),
        ({"tags": 'far = { device = "logger-7" }'}, "only a pushed tag has a device"),
        ({"more": '[http.tokens.a]\nrole = "pusher"\nenv = "A"\ntags = ["flow"]'}, 'no pushed tag "flow"'),
    ],
)
def test_nothing_that_acts_at_once_can_be_pushed(tmp_path, changes, reason):
    with pytest.raises(InputError, match=reason):
        load_config(write_config(tmp_path, UNUSED_ENDPOINT, **changes))


@pytest.mark.slow
def test_wild_samples_move_the_setpoint_only_within_its_limits_and_rates(plc, tmp_path):
    with served(load_config(write_config(tmp_path, plc.endpoint, hilltop="pushed = true", rate="1 m/s"))) as api:
        await_cycles(api.station)
        started = time.monotonic()
        for value in (0.25, 1e30, -1e30, 0.0, 1e308, 0.7, 5e-324):
            samples = [{"time": iso_time(time.time() - age), "value": value} for age in (0, 0.1, 0.2, 900)]
            assert api.operator.post("/tags/hilltop/samples", json={"samples": samples}).is_success
            await_cycles(api.station)
        elapsed = time.monotonic() - started
        assert not events(api.station, "controller_restarted")
    assert_within_limits(plc)
    written = plc.written("Setpoint", since=started)
    assert largest_step([min(written), max(written)]) <= 1.0 * (elapsed + 1)


@pytest.mark.slow
def test_what_was_acknowledged_outlives_a_kill(plc, tmp_path):
    with station(tmp_path, plc.endpoint) as first:
        assert post(first, "level", [(time.time() - 60, 250)]).is_success
    with station(tmp_path, plc.endpoint) as second:
        assert (current(second, "level")["value"], history(second, "level")) == (2.5, [2.5])


def test_the_sender_is_told_to_try_again_when_the_disk_fails(plc, tmp_path, monkeypatch):
    def fail(*_):
        raise StorageError("disk I/O error")

    body = {"samples": [{"time": iso_time(time.time()), "value": 0.3}]}
    with served(load_config(write_config(tmp_path, plc.endpoint, hilltop=HILLTOP))) as api:
        with monkeypatch.context() as patch:
            patch.setattr(Series, "add_late", fail)
            assert api.operator.post("/tags/hilltop/samples", json=body).status_code == 503
        assert api.operator.post("/tags/hilltop/samples", json=body).json()["accepted"] == 1
