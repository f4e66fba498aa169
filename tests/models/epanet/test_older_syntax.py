"""Files that EPANET 2.0 or 2.2 opens. Each must solve as its twin in the words of 2.3 does."""

import numpy as np
import pytest

from models.epanet.codes import LinkValue
from models.errors import InputError
from models.export import with_values
from models.network import Network
from tests.support.small_networks import PUMPED_TANK, VALVE_LINE
from tests.support.solved import heads

RULE = "[RULES]\nRULE {}\nIF {} TIME >= 5\nAND NODE far {} > 1\nTHEN VALVE valve {} IS 40\n"
SMOOTH = VALVE_LINE + "[OPTIONS]\nHeadloss D-W\n"


def pumped(old, new, more=""):
    assert old in PUMPED_TANK
    return PUMPED_TANK.replace(old, new) + more


@pytest.mark.parametrize(
    ("old", "modern"),
    [
        (PUMPED_TANK + '[ENERGY]\nGlobal Pattern ""\nPump pump Pattern ""\nGlobal Price -1', PUMPED_TANK),
        (pumped("11.28379 0", '11.28379 0 "" YES'), pumped("11.28379 0", "11.28379 0 * YES")),
        (pumped("HEAD curve", 'HEAD curve PATTERN "" SPEED 1'), PUMPED_TANK),
        (pumped("town 0 10", 'town "" 10 "" remark'), PUMPED_TANK),
        (PUMPED_TANK + '[TAGS]\nNODE town ""', PUMPED_TANK),
        (pumped("HEAD curve", "33 30"), PUMPED_TANK),
        (pumped("HEAD curve", "12"), pumped("HEAD curve", "POWER 12")),
        (pumped("HEAD curve", "50 33 30 10 45 60"), pumped("curve 30 33", "curve 0 50\ncurve 30 33\ncurve 45 10")),
        (VALVE_LINE + "[DEMANDS]\nMULTIPLY 0.5", VALVE_LINE + "[OPTIONS]\nDemand Multiplier 0.5"),
        (VALVE_LINE + "[OPTIONS]\nDema Mult 0.5", VALVE_LINE + "[OPTIONS]\nDemand Multiplier 0.5"),
        (
            VALVE_LINE + RULE.format("at dawn", "SYST", "PRES", "SETT"),
            VALVE_LINE + RULE.format("dawn", "SYSTEM", "PRESSURE", "SETTING"),
        ),
    ],
)
def test_older_words_mean_what_they_meant(old, modern):
    network = Network.parse(old)
    assert np.array_equal(heads(network), heads(Network.parse(modern)))
    assert network.warnings == ()


@pytest.mark.parametrize(
    ("old", "modern", "warning"),
    [
        (PUMPED_TANK + "[TAGS]\nNODE gone east\nNODE lost west", PUMPED_TANK, '"NODE gone east") and 1 more like it'),
        (PUMPED_TANK + "[TAGS]\nLINK gone PVC", PUMPED_TANK, "[TAGS] names a link that the network does not have"),
        (PUMPED_TANK + "[STATUS]\ngone CLOSED", PUMPED_TANK, "[STATUS] names a link"),
        (PUMPED_TANK + "[QUALITY]\ngone 1", PUMPED_TANK, "[QUALITY] names a node"),
        (PUMPED_TANK + "[MIXING]\ngone FIFO", PUMPED_TANK, "[MIXING] names a node"),
        (PUMPED_TANK + "[CURVES]\nspare 2 1\nspare 1 2", PUMPED_TANK, "x value does not rise"),
        (pumped("[JUNCTIONS]", "[JUNCTION]"), PUMPED_TANK, 'Line 2 ("[JUNCTION]"): the section is read as [JUNCTIONS]'),
        (pumped("[RESERVOIRS]", "[Rese"), PUMPED_TANK, "read as [RESERVOIRS]"),
        (pumped("11.28379 0", "11.28379 -1"), PUMPED_TANK, "a negative minimum volume is taken as 0"),
        (VALVE_LINE.replace("PRV 50", "PRV 50 -2"), VALVE_LINE, "a negative minor loss is taken as 0"),
        (SMOOTH.replace(" 120", " 0"), SMOOTH.replace(" 120", " 0.0000001"), "2 more like it: a roughness of 0"),
        (PUMPED_TANK + "[PIPES]\nold well town 1 100 0 0 Closed", PUMPED_TANK, "a closed pipe has a roughness of 0"),
    ],
)
def test_what_is_passed_over_or_changed_gets_a_warning(old, modern, warning):
    network = Network.parse(old)
    assert heads(network) == pytest.approx(heads(Network.parse(modern)), abs=1e-3)
    (message,) = network.warnings
    assert warning in message


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ("Pressure PSI", "in psi, but EPANET 2.2 reads them in metres"),
        ("Units GPM\nPressure Meters", "in metres, but EPANET 2.2 reads them in psi"),
        ("Pressure kPa\n[EMITTERS]\nfar 1", "at 1 m, but EPANET 2.2 as the flow at 1 kPa"),
        ("Specific Gravity 1.03", "in metres of water"),
        ("Pressure kPa", None),
        ("Pressure Meters\nPressure Exponent 0.5\nSpecific Gravity 0.998", None),
    ],
)
def test_a_file_with_two_meanings_gets_a_warning(more, warning):
    warnings = Network.parse(f"{VALVE_LINE}[OPTIONS]\n{more}").warnings
    assert [warning in message for message in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(("units", "kilowatts"), [("LPS", 12), ("GPM", 12 * 0.7457)])
def test_a_pump_of_constant_power_gives_the_water_that_power(units, kilowatts):
    text = pumped("HEAD curve", "POWER 12").replace("pump closed", "").replace("LPS", units)
    with Network.parse(text).open() as project:
        next(project.steps())
        lift = -project.link(2, LinkValue.HEAD_LOSS)
        assert 9.81 * project.link(2, LinkValue.FLOW) * lift == pytest.approx(kilowatts, rel=0.003)


def test_an_old_file_is_written_back_in_its_own_words():
    text = pumped("HEAD curve", "33 30").replace("delivery 0 0", 'delivery 0 "" "" x')
    changed = with_values(Network.parse(text), roughness={0: 90.0}, demand_factors={0: 2.0})
    assert "pump well delivery 33 30" in changed.text
    assert changed.roughness[0] == 90


@pytest.mark.parametrize("more", ["[SOURCES]\nwell CONCEN", "[RULES]\nPRIORITY", "[TIMES]\nDuration 1:00:00:00"])
def test_a_line_that_would_crash_the_engine_is_refused(more):
    with pytest.raises(InputError, match=r"incomplete|three parts"):
        Network.parse(PUMPED_TANK + more)
