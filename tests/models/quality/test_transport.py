import os
from dataclasses import replace

import numpy as np
import pytest

from models.driven.boundaries import Boundaries
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions, ReservoirFeed
from models.quality.driven import DrivenFlows
from models.quality.file_analysis import analyse_file
from models.quality.pausable import finish
from models.quality.steady import analyse
from models.quality.transport import Transport
from models.quality.tthm import TthmLaw
from service.files.text import read_text
from tests.support import surveys
from tests.support.epanet_quality import epanet_age, epanet_run, msx_run, with_sections
from tests.support.quality_networks import DAY, LINE, LOOPS, THROUGH_TANK, first_step
from tests.support.quality_station import in_pieces

# A pump fills a tank by its level, so that flows reverse.
PUMPED = """
[JUNCTIONS]
a 0 0
b 0 6 daily
c 0 5 daily
[RESERVOIRS]
plant 10
[TANKS]
tank 30 3 0 6 9 0
[PIPES]
1 a b 900 200 120
2 b c 700 150 120
3 tank c 300 200 120
4 a c 1500 100 120
[PUMPS]
pump plant a HEAD curve
[CURVES]
curve 22 28
[PATTERNS]
daily 0.4 0.6 1.6 1.2 1.3 0.9
dosing 1 0.5 0 1.3
[CONTROLS]
LINK pump OPEN IF NODE tank BELOW 2
LINK pump CLOSED IF NODE tank ABOVE 5
[TIMES]
Duration 72
Pattern Timestep 4
Quality Timestep 0:05
[OPTIONS]
Units LPS
"""
MG, UG = "[OPTIONS]\nQuality Chlorine mg/L\n", "[OPTIONS]\nQuality Chlorine ug/L\nTolerance 5\n"
FILES = {
    "bulk and wall": (MG + "[QUALITY]\nplant 1\ntank 0.4\n[REACTIONS]\nGlobal Bulk -1\nGlobal Wall -0.2", 1),
    "no reaction": (MG + "[SOURCES]\nplant CONCEN 1 dosing\n[TIMES]\nPattern Start 8", 1),
    "boosters": (MG + "[SOURCES]\na FLOWPACED 1 dosing\nb MASS 90\ntank SETPOINT 1.4\n[REACTIONS]\nGlobal Bulk -1", 1),
    "a limit": (MG + "[QUALITY]\nplant 1\n[REACTIONS]\nGlobal Bulk -3\nLimiting Potential 0.4\n[MIXING]\ntank FIFO", 1),
    "two compartments": (MG + "[QUALITY]\nplant 1\n[REACTIONS]\nGlobal Bulk -1\n[MIXING]\ntank 2COMP 0.3", 1),
    "micrograms at second order": (
        UG + "[QUALITY]\nplant 900\n[REACTIONS]\nOrder Bulk 2\nOrder Tank 2\nGlobal Bulk -0.002",
        1000,
    ),
    "micrograms at zero order": (
        UG
        + "[SOURCES]\na MASS 1e6\n"
        + "[REACTIONS]\nOrder Bulk 0\nOrder Tank 0\nOrder Wall 0\nGlobal Bulk -200\nGlobal Wall -2e4",
        1000,
    ),
}


def results(text):
    return finish(analyse_file(Network.parse(text))).results()


@pytest.mark.parametrize(("chemistry", "per_milligram"), FILES.values(), ids=FILES)
def test_a_files_own_sources_and_rates_give_what_epanet_gives(chemistry, per_milligram):
    text = with_sections(PUMPED, chemistry)
    quality = results(text)
    assert quality.chlorine == pytest.approx(epanet_run(text) / per_milligram, abs=0.003)
    assert quality.age / 3600 == pytest.approx(epanet_age(text + "[OPTIONS]\nTolerance 0.01"), abs=0.02)


@pytest.mark.parametrize("option", ["None", "Trace plant", "Age"])
def test_chlorine_is_found_whichever_analysis_the_file_has_chosen(option):
    text = with_sections(
        PUMPED, "[QUALITY]\nplant 1\n[REACTIONS]\nOrder Bulk 2\nGlobal Bulk -1\nLimiting Potential 0.2"
    )
    chosen = results(with_sections(text, f"[OPTIONS]\nQuality {option}"))
    assert chosen.chlorine == pytest.approx(epanet_run(with_sections(text, MG)), abs=0.003)


def test_initial_ages_are_not_taken_for_chlorine():
    text = with_sections(PUMPED, "[QUALITY]\ntank 40\nplant 2\n[OPTIONS]\nQuality Age")
    quality = results(text)
    assert quality.age / 3600 == pytest.approx(epanet_run(text), abs=0.02)
    assert np.isnan(quality.chlorine).all()


@pytest.mark.parametrize("name", ["Net1", "Net2"])
def test_published_files_give_what_epanet_gives(reference_data, name):
    text = read_text(reference_data / "networks" / f"{name}.inp")
    assert results(text).chlorine == pytest.approx(epanet_run(text), abs=0.005)


@pytest.mark.parametrize("order", [1, 2])
def test_tthm_is_that_of_msx(tmp_path, order):
    text, law = with_sections(PUMPED, MG + "[QUALITY]\nplant 1\n[REACTIONS]\nGlobal Bulk -0.5"), TthmLaw(order=order)
    found = finish(analyse_file(Network.parse(text)))
    tthm = replace(found, tthm=replace(found.tthm, law=law)).results().tthm[1:]
    theirs = msx_run(text, tmp_path, sources={"plant": 1}, decay_per_day=0.5, law=law, hours=72, node_count=5)
    assert theirs.max() > 25
    assert np.percentile(np.abs(tthm - theirs), 95) < 1


@pytest.mark.parametrize("name", ["Net3", pytest.param("L-TOWN", marks=pytest.mark.slow)])
def test_a_week_in_pieces_is_a_week_in_one(reference_data, name):
    text = surveys.chlorinated(reference_data, name)
    live = in_pieces(Network.parse(text), 168)
    assert np.percentile(np.abs(live.age / 3600 - epanet_age(text)[1:]), 95) <= 0.5
    assert np.percentile(np.abs(live.chlorine - epanet_run(text)[1:]), 95) <= 0.01


def test_it_settles_to_the_steady_analysis_with_an_inflow_and_a_fed_reservoir():
    text = with_sections(LOOPS, MG + "[QUALITY]\neast 1\n[SOURCES]\nwell CONCEN 0.5\n[REACTIONS]\nGlobal Bulk -2")
    network, step = first_step(text)
    chemistry = replace(
        Chemistry.of_file(network), feeds=(ReservoirFeed(network.node("west"), network.node("a"), 6 * 3600),)
    )
    conditions = Conditions({network.node("east"): 1.4}, temperature=26, ph=8)
    with Transport(chemistry, step) as transport:
        transport.advance(step.lasting(3 * DAY), conditions)
        assert np.array(transport.quality()) == pytest.approx(
            np.array(analyse(chemistry, [step], conditions)), rel=0.01
        )


def test_a_dose_that_fails_reaches_the_customers_and_nothing_is_left_open():
    network, step = first_step(LINE)
    plant, descriptors = network.node("plant"), len(os.listdir("/dev/fd"))  # noqa: PTH208
    with Transport(Chemistry.of_file(network).dosed_at([plant]), step) as transport:
        transport.advance(step.lasting(DAY), Conditions({plant: 1.0}))
        transport.advance(step.lasting(2 * 3600), Conditions({plant: 0.0}))
        assert transport.quality().chlorine[:2] == pytest.approx([0, 1], abs=1e-6)
    assert len(os.listdir("/dev/fd")) <= descriptors  # noqa: PTH208


def test_a_tank_keeps_to_its_measured_volume_although_the_flows_do_not_balance():
    network = Network.parse(THROUGH_TANK.replace("town 0 10", "town 0 11"))
    flows, tank, time = DrivenFlows(network), network.node("tank"), 0
    measured = {"levels": {tank: 4.0}}
    step = flows.step(network, Boundaries(0, **measured), 900)
    with Transport(Chemistry.of_file(network), step) as transport:
        while (time := time + step.duration) < 5 * DAY:
            transport.advance(step, Conditions())
            step = flows.step(network, Boundaries(time, **measured), 900)
        age = transport.quality().age[tank]
    flows.close()
    assert age == pytest.approx((np.pi * 25 * 4 + np.pi * 0.01 * 500) / 0.0105, rel=0.03)
