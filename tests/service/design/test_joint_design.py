import pytest

from models.errors import InputError
from tests.support.designs import design, lowest_pressures, millimetres

# East's own spring is 5 km from its town, which lies 1 km beyond West's. The smallest pipe, at 20 a metre, will do.
TOWNS = """
[JUNCTIONS]
w-town 0 1
e-town 0 3
[RESERVOIRS]
w-spring 60
e-spring 60
[PIPES]
w-main w-spring w-town 2000 100 120
e-main e-spring e-town 5000 100 120
link w-town e-town 1000 100 120
[TAGS]
NODE w-town West
NODE w-spring West
[OPTIONS]
Units LPS
"""
UTILITIES = {"West": {}, "East": {"nodes": "e-*"}}


def shares(done):
    return {split.rule: [share.amount for share in split.shares] for split in done.summary.joint.splits}


def test_two_towns_share_as_worked_out_by_hand():
    done = design(TOWNS, utilities=UTILITIES, optional="e-main")
    joint = done.summary.joint
    assert millimetres(done) == {"w-main": 100, "e-main": 0, "link": 100}
    assert [utility.stand_alone_cost for utility in joint.utilities] == pytest.approx([40_000, 100_000])
    assert (done.summary.cost, joint.saving) == pytest.approx((60_000, 80_000))
    assert shares(done) == {
        "justifiable_expenditure": pytest.approx([60_000 * 4 / 14, 60_000 * 10 / 14]),
        "pipes_used": pytest.approx([10_000, 30_000 + 20_000], rel=1e-4),
        "shapley": pytest.approx([0, 60_000], abs=1e-6),
    }
    assert [share.benefit for share in joint.splits[2].shares] == pytest.approx([40_000, 40_000])
    assert not any(split.better_off_alone for split in joint.splits)
    west, east = joint.utilities
    assert (west.joint.peak_supply_m3_s, east.joint.peak_supply_m3_s) == pytest.approx((0.004, 0), abs=1e-6)
    assert (east.separate.worst_failure.pipe, east.joint.worst_failure.pipe) == ("e-main", "w-main")
    assert east.joint.worst_failure.unserved_percent == pytest.approx(100, abs=0.1)
    alone = lowest_pressures(done.stand_alone["East"].verified.network.text)
    assert alone.keys() == {"e-town", "e-spring"}
    assert east.separate.lowest_pressure.pressure_m == pytest.approx(alone["e-town"])


def test_a_split_that_costs_a_town_more_than_going_alone_is_flagged():
    utilities = UTILITIES | {"East": {"nodes": "e-*", "justifiable_investment": 10_000}}
    done = design(TOWNS, utilities=utilities, optional="e-main")
    assert shares(done)["justifiable_expenditure"] == pytest.approx([48_000, 12_000])
    assert [split.better_off_alone for split in done.summary.joint.splits] == [[["West"]], [], []]
    assert "Under the rule of justifiable expenditure, West would be better off alone." in done.summary.warnings


def test_a_link_that_saves_nothing_is_not_built():
    done = design(TOWNS, utilities=UTILITIES)
    assert millimetres(done)["link"] == 0
    assert done.summary.joint.saving == pytest.approx(0)


def test_an_existing_link_lets_each_town_outlive_the_loss_of_its_main():
    for utility in design(TOWNS, utilities=UTILITIES, fixed="link").summary.joint.utilities:
        assert utility.separate.worst_failure.unserved_percent == pytest.approx(100, abs=0.1)
        assert utility.joint.worst_failure.pipe is None


def test_a_utility_with_nothing_to_build_can_join():
    done = design(TOWNS, utilities=UTILITIES, fixed="w-main", optional="e-main")
    assert shares(done)["shapley"] == pytest.approx([-40_000, 60_000])


def test_three_utilities_under_a_cost_law():
    third = TOWNS.replace("[RESERVOIRS]", "n-town 0 2\n[RESERVOIRS]\nn-spring 60").replace(
        "[TAGS]", "n-main n-spring n-town 3000 100 120\nspur w-town n-town 500 100 120\n[TAGS]"
    )
    law = {"alpha": 100, "exponent": 1, "beta": 10, "min_diameter": "100 mm", "max_diameter": "200 mm"}
    done = design(third, utilities=UTILITIES | {"North": {"nodes": "n-*"}}, optional=["e-main", "n-main"], cost_law=law)
    # In km: W 2, E 5, N 3, WE 3, WN 2.5, EN 8, all 3.5.
    west = 2 / 3 + (3 - 5) / 6 + (2.5 - 3) / 6 + (3.5 - 8) / 3
    assert shares(done)["shapley"][0] == pytest.approx(20_000 * west)
    assert [sum(amounts) for amounts in shares(done).values()] == pytest.approx([70_000] * 3)


@pytest.mark.parametrize(
    ("utilities", "message"),
    [
        ({"West": {}, "East": {"nodes": "e-town"}}, "no utility has e-spring"),
        ({"West": {}, "East": {"nodes": "*"}}, "more than one utility has w-town, w-spring"),
        ({"West": {}, "East": {}}, 'no node is tagged "East"'),
        (
            {"West": {"nodes": ["w-*", "e-spring"]}, "East": {"nodes": "e-town"}},
            "East cannot be designed as a separate network.* e-town",
        ),
    ],
)
def test_wrong_ownership_is_explained(utilities, message):
    with pytest.raises(InputError, match=message):
        design(TOWNS, utilities=utilities)
