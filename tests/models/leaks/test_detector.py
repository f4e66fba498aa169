"""The detector's parts, on two days of the leaking town's hours."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from models.leaks import diagnosis as diagnosis_module
from models.leaks.bins import Record, period_edges
from models.leaks.detector import Detector
from models.leaks.diagnosis import Diagnosis
from models.leaks.faults import Fault, Kind
from models.leaks.fit import Fit
from models.leaks.gaps import Silent, values_that_feel
from models.leaks.location import review_leak
from models.leaks.operating_point import UnsolvedError
from models.leaks.proposals import propose
from tests.support.leaking_town import DAY, HOUR, MONDAY, Happenings, Hole, Watched

START = MONDAY + 1.5 * DAY
HOLE = Hole("p5-5a", 0.007, 1.5 * DAY)


def lived(folder, **options):
    """Yields the detector with its first day's fit, and with hours that it has not searched."""
    with closing(Watched(folder, is_controlled=False, **options)) as watched, pytest.MonkeyPatch.context() as patch:
        watched.run_until(1.4)
        with patch.context() as unsearched:
            unsearched.setattr(Detector, "update", lambda _: False)
            watched.run_until(2)
        yield watched.runner.stages[0]._parts.detector, watched.town


@pytest.fixture(scope="module")
def burst(tmp_path_factory):
    yield from lived(tmp_path_factory.mktemp("burst"), holes=[HOLE])


@pytest.fixture(scope="module")
def shut(tmp_path_factory):
    yield from lived(tmp_path_factory.mktemp("shut"), happenings=Happenings(switched=[(1.5 * DAY, 9 * DAY, "p4-3a")]))


def fault(kind, place, size):
    sizes, times = (size, size), (START, START + 12 * HOUR)
    return Fault(1, kind, place, START, START + 4 * HOUR, is_sudden=True, times=times, sizes=sizes, flows=sizes)


def setup_with(detector, faults):
    """Gives bins that are cut at the faults' start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(detector, "faults", faults)
        return detector._setup(Record(detector.hours), None)


def diagnosis_of(detector, known, upheld=None):
    return Diagnosis(setup_with(detector, [known]), [known], detector.candidates, lambda: 2, upheld or {})


def test_the_watch_finds_the_hour_in_which_a_burst_began(burst):
    detector, _ = burst
    onset = detector.watch.onset(detector.hours, -np.inf)
    assert (onset.time, onset.is_ripe) == (START, True)
    assert detector.watch.onset(detector.hours[:35], -np.inf) is None


def test_a_fit_sizes_a_leak_and_its_evidence_is_the_normal_density(burst):
    detector, town = burst
    leak = fault(Kind.LEAK, detector.model.network.link(HOLE.pipe), 0.003)
    setup = setup_with(detector, [leak])
    fit, without = Fit(setup, [leak]), Fit(setup, [])
    assert fit.fault(1).flows[-1] == pytest.approx(town.flows[0], rel=0.15)
    assert fit.misfit_since(START) < 2 < without.misfit_since(START)
    units = np.sqrt(np.diag(without.covariance.matrix))
    density = multivariate_normal(cov=without.covariance.matrix / np.outer(units, units), allow_singular=True)
    constant = len(units) / 2 * np.log(2 * np.pi) - np.log(units).sum()
    assert without.evidence == pytest.approx(density.logpdf(without.residual / units) + constant, abs=0.01)


def test_a_leak_is_proposed_and_is_moved_from_a_wrong_pipe(burst):
    detector, _ = burst
    network = detector.model.network
    wrong = fault(Kind.LEAK, network.link("p1-1a"), 0.007)
    setup = setup_with(detector, [wrong])
    best = propose(Fit(setup, []), detector.candidates, replace(wrong, id=0), [START], [START])[0].fault
    assert (best.kind, best.start, best.is_sudden) == (Kind.LEAK, START, True)
    fit = Fit(setup, [wrong])
    assert network.link(HOLE.pipe) in list(review_leak(fit, detector.candidates, fit.fault(1)).leak.chances)[:4]


def test_a_shift_that_proves_to_be_a_valve_keeps_nothing_of_its_sizes(shut):
    detector, _ = shut
    diagnosis = diagnosis_of(detector, fault(Kind.SHIFT, 3, -0.5))
    diagnosis.review(diagnosis.fit.fault(1), is_reported=False)
    (valve,) = diagnosis.fit.faults
    assert (valve.kind, valve.size_at(START + HOUR)) == (Kind.VALVE, 0.0)
    assert detector.model.network.link("p4-3a") in valve.chances


def test_a_leak_that_meters_uphold_stays_in_the_fit_and_in_its_district(shut):
    detector, _ = shut
    hill = np.array([name.startswith("q") for name in detector.model.network.link_ids])
    leak = fault(Kind.LEAK, int(hill.argmax()), 0.002)
    for upheld, kept in (({}, 0), ({1: hill}, 1)):
        diagnosis = diagnosis_of(detector, leak, upheld)
        diagnosis.review(diagnosis.fit.fault(1), is_reported=False)
        assert [hill[it.place] for it in diagnosis.fit.faults] == [True] * kept


def test_a_trial_that_cannot_be_solved_costs_that_trial_alone(burst, monkeypatch):
    def unsolved(*_):
        raise UnsolvedError

    detector, _ = burst
    diagnosis = diagnosis_of(detector, fault(Kind.LEAK, detector.model.network.link(HOLE.pipe), 0.007))
    monkeypatch.setattr(diagnosis_module, "review_leak", unsolved)
    diagnosis.review(diagnosis.fit.fault(1), is_reported=False)
    assert [it.id for it in diagnosis.fit.faults] == [1]


def test_the_hill_does_not_feel_a_silent_valve_below_its_tower(burst):
    detector, _ = burst
    model, load = detector.model, detector.watch._means.load_of(detector.hours[-1])
    network, names = model.network, np.array(model.error_names[: len(model.sensors.nodes)])
    by_valve = values_that_feel(model, load.boundaries, Silent(links=(network.link("valve"),)))
    by_tower = values_that_feel(model, load.boundaries, Silent(nodes=(network.node("tower"),)))
    assert names[~by_valve[: len(names)]].tolist() == ["h5"]
    assert "h5" in names[by_tower[: len(names)]]
    assert by_tower[model.tank_values].all()


def test_periods_are_cut_at_a_change_and_at_ages_that_are_not_near_one(burst):
    record = Record(burst[0].hours)
    assert period_edges(record, []).tolist() == [record.start, record.end - DAY, record.end]
    cut = record.end - DAY + HOUR
    assert period_edges(record, [cut, record.end + DAY]).tolist() == [record.start, cut, record.end]


def test_updates_that_fail_leave_the_fit_as_it_was(tmp_path, monkeypatch):
    for detector, _ in lived(tmp_path, holes=[HOLE]):
        prior, watch, resistance = detector.prior, detector.watch, detector.resistance.copy()
        with monkeypatch.context() as patch:
            patch.setattr(Fit, "_solve", lambda _: 1 / 0)
            for _ in range(30):
                with pytest.raises(ZeroDivisionError):
                    detector.update()
                assert (detector.prior is prior, detector.watch is watch) == (True, True)
        assert (detector.resistance == resistance).all()
        assert np.isfinite(detector.hours[-1].residual).any()
        assert detector.update()
        assert detector.is_current(MONDAY + 2 * DAY)
