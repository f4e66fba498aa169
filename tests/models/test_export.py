import ctypes
import os

import numpy as np
import pytest

from models.epanet.codes import LinkValue, NodeValue
from models.epanet.library import library
from models.export import with_values, within
from models.network import Network
from service.files.network import read_network, write_network
from tests.support.small_networks import VALVE_LINE, hazen_williams_loss
from tests.support.solved import heads

LOOPED = VALVE_LINE + "[PIPES]\nspare outlet far 900 100 120\n"


def test_only_the_chosen_words_change():
    text = VALVE_LINE.replace("first outlet middle 1000 200 120", '"1 2"\toutlet  middle 1000 200 120\t; 鋳鉄 120')
    network = Network.parse(text)
    changed = with_values(
        network, roughness={network.link("1 2"): 97.123456789}, diameters={1: 0.25}, heads={4: 90.5}, is_open={2: False}
    )
    expected = text.replace("200 120\t", "250 97.123456789\t").replace("source 100", "source 90.5")
    assert changed.text == expected.replace("150 120", "150 120 0 Closed")


def test_the_solver_uses_the_new_roughness_and_demand():
    network = Network.parse(VALVE_LINE + "[DEMANDS]\nfar 4 day\nfar 6 day ;shops\n")
    changed = with_values(network, roughness={1: 80, 2: 90}, demand_factors={2: 3, 3: 2})
    loss = hazen_williams_loss(0.025, 1000, 0.2, 80) + hazen_williams_loss(0.01, 1000, 0.15, 90)
    assert heads(changed)[0, 3] == pytest.approx(50 - loss, abs=0.01)


def test_values_are_written_in_the_files_units():
    network = Network.parse(VALVE_LINE.replace("LPS", "GPM\nHeadloss D-W"))
    text = with_values(network, roughness={1: 0.0003048}, diameters={1: 0.3048}, heads={4: 60.96}).text
    assert "first outlet middle 1000 12 1\n" in text
    assert "source 200\n" in text


@pytest.mark.parametrize("status", ["spare Closed", "spa sparf Closed"])
def test_a_status_section_does_not_undo_an_opening(status):
    network = Network.parse(f"{LOOPED}[STATUS]\n{status}\n")
    with with_values(network, is_open={network.link("spare"): True}).open() as project:
        assert project.link(network.link("spare"), LinkValue.INITIAL_STATUS) == 1


def test_a_removed_pipe_takes_its_controls_along():
    network = Network.parse(LOOPED + "[CONTROLS]\nLINK spare CLOSED AT TIME 3\n")
    smaller = within(network, np.ones(5, bool), [network.link("spare")])
    assert np.array_equal(heads(smaller), heads(Network.parse(VALVE_LINE)))


def plain_epanet_elevation(path):
    """Of the fourth node, by the engine alone."""
    engine, handle, value = library(), ctypes.c_void_p(), ctypes.c_double()
    engine.EN_createproject(ctypes.byref(handle))
    assert engine.EN_open(handle, bytes(path), os.devnull.encode(), b"") == 0
    engine.EN_getnodevalue(handle, 4, NodeValue.ELEVATION, ctypes.byref(value))
    engine.EN_deleteproject(handle)
    return value.value


@pytest.mark.parametrize(
    ("name", "saved", "written"),
    [
        ("高台", "utf-16", "utf-8"),
        ("高台", "cp932", "cp932"),
        ("第一高台配水区末端圧力点", "utf-8-sig", "cp932"),
    ],
)
def test_plain_epanet_opens_what_is_written(tmp_path, name, saved, written):
    text = VALVE_LINE.lstrip().replace("far 10 10 day", "far\u3000１２ 10 day ;注").replace("far", name)
    (source := tmp_path / "in.inp").write_text(text, saved, newline="\r\n")
    assert write_network(out := tmp_path / "out.inp", read_network(source), like=source) == []
    assert f" {name} 12 10 day ;注\r\n".encode(written) in out.read_bytes()
    assert plain_epanet_elevation(out) == pytest.approx(12)
    assert read_network(out).node_ids[3] == name


def test_an_id_that_no_encoding_can_fit_is_kept_with_a_warning(tmp_path):
    (warning,) = write_network(tmp_path / "out.inp", Network.parse(VALVE_LINE.replace("far", "端" * 16)))
    assert "端" * 16 in warning
    assert read_network(tmp_path / "out.inp").node_ids[3] == "端" * 16


@pytest.mark.parametrize("name", ["Net3", "Modena_MOD", "BWSN1", "uk-style"])
def test_a_published_file_solves_as_the_engine_does_with_the_same_values(reference_data, tmp_path, name):
    network = read_network(reference_data / "networks" / f"{name}.inp")
    roughness = {pipe: network.roughness[pipe] / 1.07 for pipe in np.flatnonzero(network.is_pipe)}
    write_network(tmp_path / "out.inp", with_values(network, roughness=roughness))
    with network.open() as project:
        for pipe, value in roughness.items():
            project.set_link(pipe, LinkValue.ROUGHNESS, value)
        next(project.steps())
        assert heads(read_network(tmp_path / "out.inp"))[0] == pytest.approx(project.nodes(NodeValue.HEAD), abs=1e-5)
