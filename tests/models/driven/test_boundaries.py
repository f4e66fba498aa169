from datetime import UTC, datetime

import numpy as np
import pytest

from models.clock import model_time
from models.driven.boundaries import Boundaries, DrivenProject
from models.hydraulics import Solution
from models.network import Network
from tests.support.small_networks import PUMPED_TANK, VALVE_LINE, far_pressure

NOON = 12 * 3600


@pytest.fixture
def drive():
    projects = []

    def start(text):
        network = Network.parse(text)
        projects.append(network.open())
        driven = DrivenProject(network, projects[-1])
        return network, driven, lambda **known: Solution.of(driven.project, driven.snapshot(Boundaries(**known)))

    yield start
    for project in projects:
        project.close()


def test_patterns_start_on_monday_at_the_start_clock():
    tuesday_nine = datetime(2026, 6, 2, 9, tzinfo=UTC)
    assert model_time(tuesday_nine, 6 * 3600) == 27 * 3600


def test_measured_setting_and_inflow_replace_the_files(drive):
    network, driven, solve = drive(VALVE_LINE)
    solution = solve(time=NOON, settings={network.link("valve"): 42.0}, inflow=0.024)
    assert solution.head[network.node("far")] - 10 == pytest.approx(far_pressure(42, 0.012), abs=0.005)
    assert driven.demand_factor == pytest.approx(0.8, rel=1e-3)


def test_leakage_counts_towards_the_metered_inflow(drive):
    network, driven, solve = drive(VALVE_LINE + "[EMITTERS]\nfar 1")
    assert solve(inflow=0.03).flow[network.link("trunk")] == pytest.approx(0.03, rel=1e-3)
    assert driven.inflow_matched


def test_a_metered_customer_is_left_out_of_the_scaling(drive):
    network, _, solve = drive(VALVE_LINE)
    far, middle = network.node("far"), network.node("middle")
    assert solve(demands={far: 0.002}, inflow=0.02).demand[[far, middle]] == pytest.approx([0.002, 0.018], rel=1e-3)


def test_a_boundary_that_goes_missing_returns_to_the_file(drive):
    network, _, solve = drive(VALVE_LINE.replace("source 100", "source 100 day"))
    source, far, valve = network.node("source"), network.node("far"), network.link("valve")
    assert solve(time=NOON, heads={source: 70.0}, demands={far: 0.0}, settings={valve: 30.0}).head[
        source
    ] == pytest.approx(70)
    after = solve(time=NOON)
    assert (after.head[source], after.demand[far], after.setting[valve]) == pytest.approx((150, 0.015, 50))


def test_an_open_valve_still_regulates(drive):
    network, _, solve = drive(VALVE_LINE)
    assert solve(statuses={network.link("valve"): True}).head[network.node("outlet")] == pytest.approx(50)


def test_a_measured_pump_overrules_its_controls(drive):
    network, _, solve = drive(PUMPED_TANK)
    pump, low = network.link("pump"), {network.node("tank"): 1.0}
    assert solve(levels=low).flow[pump] > 0.02
    assert solve(levels=low, settings={pump: 0.0}).flow[pump] == 0
    assert solve(levels=low).flow[pump] > 0.02


def test_a_level_beyond_the_tank_is_held_at_its_rim(drive):
    network, _, solve = drive(PUMPED_TANK)
    assert solve(levels={network.node("tank"): 5.2}).head[network.node("tank")] == pytest.approx(35)


def test_inflow_that_only_fills_a_tank_does_not_scale_demand(drive):
    network, driven, solve = drive(PUMPED_TANK)
    solution = solve(settings={network.link("pump"): 1.0}, inflow=0.05)
    assert not driven.inflow_matched
    assert solution.demand[network.node("town")] == pytest.approx(0.01)


@pytest.mark.parametrize("when", ["TIME", "CLOCKTIME"])
@pytest.mark.parametrize(("hour", "setting"), [(7, 40), (21, 30), (31, 40)])
def test_the_timed_control_that_fired_last_holds(drive, when, hour, setting):
    network, _, solve = drive(VALVE_LINE + f"[CONTROLS]\nLINK valve 40 AT {when} 6\nLINK valve 30 AT {when} 20")
    assert solve(time=hour * 3600).head[network.node("outlet")] == pytest.approx(setting)


def test_a_throttle_valves_loss_coefficient_is_a_boundary(drive):
    network, _, solve = drive(VALVE_LINE.replace("PRV 50", "TCV 5"))
    head = solve(settings={network.link("valve"): 2000.0}).head
    velocity = 0.01 / (np.pi / 4 * 0.3**2)
    assert head[network.node("inlet")] - head[network.node("outlet")] == pytest.approx(
        2000 * velocity**2 / (2 * 9.81), rel=2e-3
    )


def test_demand_is_scaled_by_node_and_added_to_until_that_is_withdrawn(drive):
    network, _, solve = drive(VALVE_LINE + "[DEMANDS]\nfar 10 day\nfar 4")
    nodes = [network.node("middle"), network.node("far")]
    factors, outflows = np.ones(5), np.zeros(5)
    factors[nodes[1]], outflows[nodes[0]] = 2.0, 0.003
    changed = solve(time=NOON, node_factors=factors, outflows=outflows, demand_factor=0.5)
    assert changed.demand[nodes] == pytest.approx([0.0075 + 0.003, 0.019])
    assert solve().demand[nodes] == pytest.approx([0.005, 0.009])


def test_a_rule_still_acts_on_its_other_links_when_one_is_measured(drive):
    rule = (
        "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 1 AM\nTHEN VALVE valve SETTING IS 30\nAND PIPE spare STATUS IS CLOSED"
    )
    network, driven, _ = drive(VALVE_LINE + "[PIPES]\nspare middle far 1000 150 120\n" + rule)
    valve, spare = network.link("valve"), network.link("spare")
    list(driven.run([Boundaries(time, settings={valve: 42.0}) for time in (0, NOON)]))
    driven.advance(3600)
    solution = Solution.of(driven.project, driven.solve_again())
    assert (solution.setting[valve], solution.status[spare]) == (pytest.approx(42), 0)


def test_a_measurement_overrules_a_control_on_pressure(drive):
    network, driven, solve = drive(VALVE_LINE + "[CONTROLS]\nLINK valve 60 IF NODE far BELOW 45")
    valve = network.link("valve")
    driven.project.drops_cut_off_demand = True  # which makes the solver look at such controls too
    assert [solve(settings=known).setting[valve] for known in ({valve: 42.0}, {})] == pytest.approx([42, 60])


def test_rules_answer_a_measured_level_in_a_single_moment(drive):
    rule = "[RULES]\nRULE 1\nIF TANK tank LEVEL < 1\nTHEN PUMP pump STATUS IS OPEN\nELSE PUMP pump STATUS IS CLOSED\n"
    network, _, solve = drive(PUMPED_TANK.replace("LINK pump", ";") + rule)
    pump, tank = network.link("pump"), network.node("tank")
    assert [solve(time=3600, levels={tank: level}).status[pump] for level in (0.8, 3.0)] == [1, 0]


def test_timers_repeat_through_a_long_run(drive):
    network, driven, _ = drive(VALVE_LINE + "[CONTROLS]\nLINK valve 40 AT TIME 0\nLINK valve 30 AT TIME 20")
    moments = [Boundaries(hour * 3600) for hour in (21, 25, 45, 49, 24 * 400 + 1)]
    settings = [Solution.of(driven.project).setting[network.link("valve")] for _ in driven.run(moments[:-1])]
    assert settings == pytest.approx([30, 40, 30, 40])
    assert Solution.of(driven.project, driven.snapshot(moments[-1])).setting[network.link("valve")] == pytest.approx(40)
