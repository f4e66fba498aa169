import numpy as np
import pytest

from models.clock import HOUR
from models.network import Network
from models.quality import file_analysis
from models.quality.chemistry import Chemistry
from models.quality.file_analysis import analyse_file
from models.quality.fitting import trials
from models.quality.pausable import finish
from models.readings import Quantity, Reading
from tests.support.epanet_quality import epanet_run, with_sections
from tests.support.quality_networks import DAY, LINE, branches


@pytest.mark.parametrize(
    ("option", "milligrams"),
    [
        ("Chemical ug/L", 0.9),
        ("Chemical Chlorine ug/L ; free", 0.9),
        ("Chlorine µg/L", 0.9),
        ("Free Chlorine (ppb)", 0.9),
        ("Chemical mg/L", 900),
        ("Chemical", 900),
    ],
)
def test_the_unit_of_the_files_chemical_is_heeded(option, milligrams):
    network = Network.parse(with_sections(LINE, f"[QUALITY]\nplant 900\n[OPTIONS]\nQuality {option}"))
    assert Chemistry.of_file(network).sources[network.node("plant")].strength == pytest.approx(milligrams)


def test_a_run_too_long_to_hold_is_solved_again_with_the_same_results(monkeypatch):
    monkeypatch.setattr(file_analysis, "_MOST_VALUES_KEPT", 2000)
    text = branches(lambda *_: 1.0)
    analysis = finish(analyse_file(Network.parse(text), keep_flows=False))
    assert len(analysis.run.periods) < 12
    assert analysis.results().chlorine == pytest.approx(epanet_run(text), abs=1e-4)


def test_a_file_of_one_moment_takes_the_mean_of_the_measured_flows():
    readings = [Reading(hour * HOUR, "*", Quantity.DEMAND, flow) for hour, flow in ((9, 0.004), (15, 0.006))]
    network = Network.parse(LINE)
    age = finish(analyse_file(network, readings)).results().age
    assert age[0, network.node("far")] == pytest.approx(6 * HOUR, rel=1e-3)


def test_rough_runs_lead_to_the_rates_that_exact_ones_do(monkeypatch):
    truth_text = branches(lambda block, _: 0.6 if block == "north" else 2.5)
    network, truth = Network.parse(branches()), epanet_run(truth_text)
    readings = [
        Reading(hour * HOUR, site, Quantity.CHLORINE, truth[hour, network.node(site)])
        for site in ("north3", "south3", "hill3")
        for hour in range(24, 73)
    ]
    monkeypatch.setattr(trials, "_LARGE", 0)
    fit = finish(analyse_file(network, readings))
    rates = {rate.name: rate.value * DAY for rate in fit.chlorine.rates}
    assert [rates[block] for block in ("north", "south", "hill")] == pytest.approx([0.6, 2.5, 2.5], rel=0.03)
    modelled = fit.results().chlorine
    errors = [abs(modelled[round(each.time / HOUR), network.node(each.id)] - each.value) for each in readings]
    assert fit.chlorine.accuracy.mean_error == pytest.approx(np.mean(errors), abs=5e-4)
