"""Driven by any of EPANET's own results, from any time, the model gives EPANET's heads."""

import numpy as np
import pytest

from models.design.loading import LoadedNetwork
from models.design.prices import Catalog
from models.design.problem import LoadCase, SizingProblem
from models.driven.boundaries import Boundaries, DrivenProject
from models.driven.boundary_readings import BoundaryReadings
from models.hydraulics import Solution
from models.quality.file_analysis import analyse_file
from models.quality.pausable import finish
from tests.support.epanet_quality import epanet_run
from tests.support.random_networks import HOUR, HOURS, random_case

TOLERANCE = 0.01  # m
SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 30))]


@pytest.mark.parametrize("seed", SEEDS)
def test_runs_and_single_moments_agree(seed):
    case = random_case(seed)
    times, readings = case.subset(seed)
    moments = BoundaryReadings(case.network, readings).at(times)
    for solve_each in (
        lambda driven: driven.run(moments),
        lambda driven: map(driven.snapshot, moments),
        lambda driven: (driven.run_to(moment, HOUR) for moment in moments),
    ):
        with case.network.open() as project:
            for time, _ in zip(times, solve_each(DrivenProject(case.network, project)), strict=True):
                assert case.head_error(time, Solution.of(project).head) < TOLERANCE


@pytest.mark.parametrize("seed", SEEDS)
def test_a_run_that_is_cut_into_pieces_keeps_to_epanets_steps(seed):
    case, solved = random_case(seed), []
    with case.network.open() as project:
        driven = DrivenProject(case.network, project)
        driven.snapshot(Boundaries())
        while driven.time < HOURS * HOUR:
            driven.hold(500)
            if driven.is_due:
                driven.solve_again()
                solved.append(driven.time)
                assert case.head_error(driven.time, Solution.of(project).head) < TOLERANCE
    assert solved == list(case.steps)[1:]


@pytest.mark.parametrize("seed", SEEDS)
def test_water_quality_runs_on_epanets_flows(seed):
    """Flows fix every head loss, and they are all that water quality takes from the hydraulics."""
    case = random_case(seed)
    _, readings = case.subset(seed)
    analysis = finish(analyse_file(case.network, readings))
    steps = {period.step.time: period.step for period in analysis.run.periods}
    for time, solution in case.steps.items():
        assert steps[time].flow == pytest.approx(solution.flow, abs=2e-5)
        assert steps[time].levels == pytest.approx(case.levels(time), abs=TOLERANCE)
    age_errors = np.abs(analysis.results().age / HOUR - epanet_run(case.network.text))
    assert np.percentile(age_errors, 95) < 0.1


@pytest.mark.parametrize("seed", SEEDS)
def test_a_load_case_is_epanets_run_with_the_fire_added_at_its_time(seed):
    case, time = random_case(seed), (7 * seed % HOURS) * HOUR
    network, fire = case.network, 0.005
    with network.open() as project:
        project.add_pattern("fire", [1.0])
        project.start_hydraulics()
        now = 0
        while now < time:
            project.solve()
            now += project.advance()
        project.call("adddemand", network.node("c") + 1, fire / project.units.flow, "fire", "")
        expected = Solution.of(project, project.solve()).head

    load = LoadCase("fire", np.zeros(len(expected)), extra_demand={network.node("c"): fire}, time=time)
    pipes = np.array([network.link("feed")])
    catalog = Catalog.of(network.diameter[pipes], np.ones(1))
    loaded = LoadedNetwork(
        SizingProblem(network, catalog, (load,), pipes, np.zeros(1, bool), ~network.is_junction), load
    )
    with loaded.project:
        for diameter in (0.5, network.diameter[pipes[0]]):  # nothing of the first design may linger
            loaded.build(np.array([diameter]))
            list(loaded.steps())
        assert Solution.of(loaded.project).head == pytest.approx(expected, abs=TOLERANCE)
