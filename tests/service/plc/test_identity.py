"""A node is known by its whole path, so that an id which passes to another valve's setpoint is not written."""

import asyncio
import json

import pytest
from asyncua import ua

from models.errors import InputError
from service.plc.identity import IDENTITIES_KEY, Identities, Identity
from service.store.database import Store
from tests.peers import quirks
from tests.peers.plc import NAMESPACE
from tests.support.link import NS, check, connected
from tests.support.plc_station import assert_silent, await_event, await_heartbeats, running

NODE = f"{NS};i=11"
SETPOINT = f'node = "{NODE}"'
TRANSLATE = ua.ObjectIds.TranslateBrowsePathsToNodeIdsRequest_Encoding_DefaultBinary


def compile_program(plc, *valves):
    plc.download()
    for place, valve in enumerate(valves):
        plc.add(f"{valve}/Loop/Setpoint", 11 + place, 0.45)


@pytest.fixture(params=["whole", "no references upward", "no translation"])
def any_server(request, monkeypatch):
    if request.param == "no references upward":
        quirks.hide_parents(monkeypatch)
    elif request.param == "no translation":
        quirks.refuse(monkeypatch, TRANSLATE, ua.StatusCodes.BadServiceUnsupported)


@pytest.mark.usefixtures("any_server")
def test_a_namesake_is_refused_within_a_session_and_by_the_stored_form(plc, tmp_path):
    async def download_while_connected():
        async with connected(tmp_path, plc.endpoint, identities, setpoint=SETPOINT) as client:
            assert (await client.poll())["setpoint"].fault is None
            compile_program(plc, "Coast", "East")
            assert 'was "Station/East/Loop/Setpoint"' in (await client.poll())["setpoint"].fault
            with pytest.raises(InputError, match="--accept-nodes"):
                client.to_raw("setpoint", 40.0, 15.0, 70.0)

    compile_program(plc, "East")
    identities, restored = Identities(), Identities()
    asyncio.run(download_while_connected())
    restored.restore(json.loads(json.dumps(identities.stored())))
    assert "failed tag setpoint" in check(tmp_path, plc.endpoint, restored, setpoint=SETPOINT)
    compile_program(plc, "East", "Coast")
    assert "failed" not in check(tmp_path, plc.endpoint, restored, setpoint=SETPOINT)


def test_a_folder_that_shows_both_valves_does_not_make_them_one():
    def seen(*folders):
        return Identity("urn:a", "SP", frozenset((("urn:a", folder), ("urn:a", "SP")) for folder in folders))

    assert seen("East").difference(seen("East", "All")) is None
    assert seen("East", "All").difference(seen("East")) is None
    assert seen("East", "All").difference(seen("Coast", "All")) == 'was "East/SP", and is now "Coast/SP"'
    assert "no longer shows" in seen("East").difference(seen())


def test_check_warns_where_a_server_shows_no_path(plc, tmp_path, monkeypatch):
    compile_program(plc, "East")
    quirks.refuse(monkeypatch, ua.ObjectIds.BrowseRequest_Encoding_DefaultBinary, ua.StatusCodes.BadUserAccessDenied)
    report = check(tmp_path, plc.endpoint, setpoint=SETPOINT)
    assert "warning tag setpoint: The server does not show which folder" in report
    assert "failed" not in report


@pytest.mark.slow
def test_identities_of_the_first_release_carry_over_and_then_gain_their_paths(plc, tmp_path, farpoint):
    compile_program(plc, "East")
    (tmp_path / "data").mkdir()
    with Store.create(tmp_path / "data") as store:
        store.state.save(IDENTITIES_KEY, plc.endpoint, {NODE: [NAMESPACE, "Setpoint"]})
    with running(tmp_path, plc.endpoint, setpoint=SETPOINT):
        await_heartbeats(plc)
    compile_program(plc, "Coast", "East")
    plc.writes.clear()
    with running(tmp_path, plc.endpoint, setpoint=SETPOINT) as station:
        await_event(station, "tag_fault", 'is now "Station/Coast/Loop/Setpoint"')
        assert_silent(station, plc, "Heartbeat")
    assert not plc.written(11)
    assert "changed node ids are accepted" in farpoint("check", "station.toml", "--accept-nodes").stdout
