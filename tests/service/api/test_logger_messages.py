"""Bodies as LoRaWAN servers and Telegraf send them, posted to a real service."""

import gzip
import json
import resource
import sys
import time
import tracemalloc
import zlib
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.api import limits
from service.api.bodies import unpacked
from service.api.errors import ApiError
from tests.service.api.test_samples import NARROW, PUSHER, TOKENS, VIEWER
from tests.support.plc_station import Service, write_config

TAGS = """
far = { pushed = true, device = "logger-7", member = "pressure", unit = "bar", maximum = "10 bar" }
deep = { pushed = true, device = "70B3D57ED0000001", member = "channels.1.depth", unit = "m" }
level = { pushed = true, unit = "m", scale = 0.01 }
running = { pushed = true, device = "pump" }
"""
SECONDS = count(int(time.time()) - 3000)  # each test's sample is newer than the last


@pytest.fixture(scope="module")
def service(tmp_path_factory, shared_plc):
    shared_plc.reset()
    folder = tmp_path_factory.mktemp("messages")
    path = write_config(folder, shared_plc.endpoint, tags=TAGS, more=TOKENS, cycle="60 s", mode="shadow")
    with Service(path, {"PUSHER": PUSHER, "NARROW": NARROW, "VIEWER": VIEWER}) as running:
        yield running


@pytest.fixture(scope="module")
def client(service):
    with httpx.Client(base_url=service.await_log("listening")["subject"], timeout=60, trust_env=False) as made:
        yield made


def post(client, body, token=PUSHER, route="samples", **headers):
    content = body if isinstance(body, bytes) else json.dumps(body).encode()
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    headers = {"authorization": f"Bearer {token}", "content-type": "application/json"} | headers
    return client.post(f"/api/v1/{route}", content=content, headers=headers)


def current(client, tag):
    state = next(each for each in client.get("/api/v1/tags").json() if each["name"] == tag)
    return state["value"], state["last_good_at"] and int(datetime.fromisoformat(state["last_good_at"]).timestamp())


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.123456789Z")


def chirpstack(seconds, values, device="logger-7", eui="0101010101010101"):
    return {"time": stamp(seconds), "deviceInfo": {"deviceName": device, "devEui": eui}, "fPort": 2, "object": values}


def chirpstack_3(seconds, values):
    ids = {"deviceName": "logger-7", "devEUI": "AgICAgICAgI="}
    return ids | {"publishedAt": stamp(seconds), "objectJSON": json.dumps(values)}


def things_stack(seconds, values):
    uplink = {"f_port": 2, "decoded_payload": values, "received_at": stamp(seconds)}
    return {"end_device_ids": {"device_id": "logger-7"}, "received_at": stamp(seconds + 5), "uplink_message": uplink}


def metric(timestamp, values, name="logger-7", host="box"):
    return {"name": name, "tags": {"host": host}, "fields": values, "timestamp": timestamp}


FORMS = {
    "ChirpStack": chirpstack,
    "ChirpStack 3": chirpstack_3,
    "The Things Stack": things_stack,
    "a list": lambda seconds, values: [things_stack(seconds, values)],
    "one metric": metric,
    "a batch": lambda seconds, values: {"metrics": [metric(seconds, {"idle": 99}, "cpu"), metric(seconds, values)]},
    "milliseconds": lambda seconds, values: metric(seconds * 10**3, values),
    "nanoseconds": lambda seconds, values: metric(seconds * 10**9, values),
    "a time with no offset": lambda seconds, values: metric(stamp(seconds)[:19], values),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_value_at_its_time(client, form):
    seconds = next(SECONDS)
    assert post(client, FORMS[form](seconds, {"pressure": 3.1, "battery": 3.6})).json()["accepted"] == 1
    assert current(client, "far") == (pytest.approx(3.1), seconds)


@pytest.mark.parametrize("value", [2, "2.000", "200 kPa", {"value": 0.2, "unit": "MPa"}, {"value": 2}])
def test_a_value_is_read_as_a_decoder_writes_it(client, value):
    seconds = next(SECONDS)
    post(client, chirpstack(seconds, {"pressure": value}))
    assert current(client, "far") == (pytest.approx(2), seconds)


def test_an_eui_a_path_the_tags_own_name_and_a_flag_are_found(client):
    seconds = next(SECONDS)
    post(client, chirpstack(seconds, {"channels": [{"depth": 9}, {"depth": 4}]}, "well", "70b3d57ed0000001"))
    batch = {"metrics": [metric(seconds, {"level": 250}, "level"), metric(seconds, {"running": True}, "pump")]}
    assert post(client, batch).json()["accepted"] == 2
    for tag, value in (("deep", 4), ("level", 2.5), ("running", 1)):
        assert current(client, tag) == (value, seconds)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda at: chirpstack(at, {"pressure": None}), "no value"),
        (lambda at: chirpstack(at, {"pressure": True}), "not a number"),
        (lambda at: chirpstack(at, {"pressure": "sensor error"}), '"sensor error" is not a number'),
        (lambda at: chirpstack(at, {"pressure": "3,1"}), "not a known unit"),
        (lambda at: chirpstack(at, {"pressure": 65.535}), "outside"),
        (lambda at: chirpstack(at, {"pressure": {"value": 4.2, "unit": "mA"}}), '"mA" is not a known unit'),
        (lambda at: chirpstack(at, {"pressure": 3}) | {"time": "noon"}, "no time"),
        (lambda at: things_stack(at, {"pressure": 3}) | {"simulated": True}, "simulated"),
        (lambda at: metric(at, {"pressure": 3, "Quality": "StatusBadSensorFailure (0x808C0000)"}), "SensorFailure"),
        (lambda at: [metric(at, {"pressure": 3}), metric(at, {"pressure": 4}, host="other")], "several series"),
    ],
)
def test_what_a_message_says_against_its_value_is_heeded(client, make, reason):
    seconds = next(SECONDS)
    receipt = post(client, make(seconds)).json()
    assert (receipt["accepted"], current(client, "far")[1] == seconds) == (0, False)
    assert reason in receipt["reasons"][0]["reason"]


def test_messages_with_nothing_to_read_succeed_and_are_counted(client):
    def counted():
        lines = client.get("/metrics").text.splitlines()
        return [float(line.split()[1]) for line in lines if line.startswith("farpoint_logger_messages_total")]

    seconds, before = next(SECONDS), counted()
    join = {"end_device_ids": {"device_id": "logger-7"}, "join_accept": {}}
    others = [join, chirpstack(seconds, {"battery": 3.6}), chirpstack(seconds, {"pressure": 3}, "logger-8")]
    assert post(client, others).json() == {
        "accepted": 0,
        "discarded": 0,
        "reasons": [],
        "no_reading": 2,
        "other_device": 1,
    }
    assert post(client, chirpstack(seconds, {"pressure": 3}), route="samples?event=integration").json()["no_reading"]
    assert [after - first for first, after in zip(before, counted(), strict=True)] == [0, 3, 1]


def test_a_tokens_tags_bound_it_without_losing_the_rest_of_the_batch(client):
    seconds = next(SECONDS)
    receipt = post(client, [metric(seconds, {"pressure": 3}), metric(seconds, {"level": 100}, "level")], NARROW).json()
    assert receipt["reasons"] == [{"index": 0, "reason": 'this token may not post samples of "far"'}]
    assert (current(client, "level"), current(client, "far")[1] == seconds) == ((1, seconds), False)
    assert client.post("/api/v1/samples", json=metric(seconds, {"pressure": 3})).status_code == 401


def test_telegrafs_default_content_type_and_gzip_are_taken(client):
    seconds = next(SECONDS)
    text = json.dumps({"metrics": [metric(seconds, {"pressure": 1.5})]}).encode() + b"\n"
    body = gzip.compress(text[:9]) + gzip.compress(text[9:])
    assert post(client, body, content_type="text/plain; charset=utf-8", content_encoding="gzip").is_success
    assert current(client, "far") == (pytest.approx(1.5), seconds)


def test_one_sample_may_stand_alone_at_its_tags_route(client):
    seconds = next(SECONDS)
    assert post(client, {"time": stamp(seconds), "value": 2.5}, route="tags/far/samples").json()["accepted"] == 1
    assert current(client, "far") == (pytest.approx(2.5), seconds)
    assert "time" in post(client, {"value": 2.5}, route="tags/far/samples").json()["error"]["message"]


@pytest.mark.parametrize(
    ("body", "encoding", "status", "code"),
    [
        (b"cpu,host=box idle=99 1780282800", "", 400, "invalid_json"),
        (b'{"pressure": 3}', "", 422, "invalid_request"),
        (b"{}", "gzip", 400, "invalid_encoding"),
        (gzip.compress(b'{"metrics": []}', mtime=0)[:-4], "gzip", 400, "invalid_encoding"),
        (b"{}", "br", 415, "unknown_encoding"),
    ],
)
def test_a_body_in_no_known_form_is_refused_with_a_cure(client, body, encoding, status, code):
    answer = post(client, body, content_encoding=encoding)
    assert (answer.status_code, answer.json()["error"]["code"]) == (status, code)
    assert answer.json()["error"]["cure"]


def gzip_of_spaces(megabytes):
    """After a full flush, each further megabyte packs to the same bytes. The stream is left without its end."""
    packer = zlib.compressobj(wbits=31)
    first, next_one = (packer.compress(b" " * 10**6) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + next_one * (megabytes - 1)


def test_unpacking_stops_at_the_limit():
    assert len(unpacked(gzip.compress(bytes(limits.BODY_BYTES)), "gzip")) == limits.BODY_BYTES
    body = gzip_of_spaces(900)
    tracemalloc.start()
    try:
        with pytest.raises(ApiError, match="at most"):
            unpacked(body, "gzip")
        assert tracemalloc.get_traced_memory()[1] < 5 * limits.BODY_BYTES
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit and /proc")
@pytest.mark.parametrize("route", ["samples", "tags/far/samples"])
def test_a_body_that_unpacks_to_900_megabytes_is_refused_under_a_cap_on_memory(service, client, route):
    body, process = gzip_of_spaces(900), service.process.pid
    assert len(body) < limits.BODY_BYTES
    in_use = int(Path(f"/proc/{process}/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.prlimit(process, resource.RLIMIT_AS)
    resource.prlimit(process, resource.RLIMIT_AS, (in_use + 100 * 10**6, before[1]))
    try:
        assert post(client, body, route=route, content_encoding="gzip").json()["error"]["code"] == "too_large"
    finally:
        resource.prlimit(process, resource.RLIMIT_AS, before)


KEYS = st.sampled_from(["pressure", "value", "unit", "channels", "depth", "Quality", "deviceName", "metrics", "time"])
ODD_VALUES = st.sampled_from(["logger-7", "1e999", "3 bar", "0001-01-01T00:00+23:00", "9999-12-31T23:59", 10**400])
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | ODD_VALUES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@st.composite
def damaged(draw, value):
    """The value with one part, at any depth, replaced or removed."""
    if not isinstance(value, dict | list) or not draw(st.integers(0, 7)):
        return draw(ANY_JSON)
    copy = value.copy()
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    if draw(st.integers(0, 5)):
        copy[key] = draw(damaged(value[key]))
    else:
        del copy[key]
    return copy


def check_fuzzed_bodies(client, examples):
    seconds = int(time.time()) - 86400
    sound = [form(seconds, {"pressure": 3.1}) for form in FORMS.values()]

    @settings(max_examples=examples, derandomize=True, deadline=None, database=None)
    @given(st.sampled_from(sound).flatmap(damaged), st.booleans(), st.integers(0, 2000))
    def check(body, is_packed, place):
        content = bytearray(json.dumps(body).encode())
        if is_packed:
            content = bytearray(gzip.compress(content, mtime=0))
        if place % 5 == 4:
            content[place % len(content)] ^= 0x55
        answer = post(client, bytes(content), content_encoding="gzip" if is_packed else "")
        assert answer.status_code in (200, 400, 422), answer.text

    check()
    assert client.get("/healthz").is_success


def test_no_damage_to_a_message_fails_the_server(client):
    check_fuzzed_bodies(client, 30)


@pytest.mark.slow
def test_no_damage_to_thousands_of_messages_fails_the_server(client):
    check_fuzzed_bodies(client, 2000)
