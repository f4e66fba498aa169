from dataclasses import replace

import numpy as np
import pytest

from models.errors import InputError
from models.network import Network
from models.quality.definitions import RateMethod, RateOrigin
from models.quality.file_analysis import analyse_file
from models.quality.pausable import finish
from models.quality.tthm import TthmLaw
from models.readings import Quantity, Reading
from tests.support import surveys
from tests.support.epanet_quality import epanet_run, msx_run, with_sections
from tests.support.quality_networks import DAY, LINE, branches

BY_BLOCK = {"north": 0.6, "south": 1.5, "hill": 1.5, "island": 1.0}
SITES = ("north1", "north3", "south1", "south3")


def readings_of(truth, sites, noise=0.0, first=24):
    network, chlorine, random = Network.parse(truth), epanet_run(truth), np.random.default_rng(1)
    return [
        Reading(hour * 3600, site, Quantity.CHLORINE, chlorine[hour, network.node(site)] + random.normal(0, noise))
        for site in sites
        for hour in range(first, 73, 2)
    ]


def fitted(text, readings, method=RateMethod.AUTO, **options):
    return finish(analyse_file(Network.parse(text), readings, method, **options))


def rates_of(found):
    return {rate.name: rate.value * DAY for rate in found.chlorine.rates}


def test_block_rates_are_measured_borrowed_or_left_at_the_default():
    found = fitted(branches(), readings_of(branches(lambda block, _: BY_BLOCK[block]), SITES, 0.01))
    assert found.chlorine.method is RateMethod.BLOCK
    assert rates_of(found) == pytest.approx(BY_BLOCK | {"island": 0.5}, rel=0.06)
    assert {rate.name: (rate.origin, rate.borrowed_from) for rate in found.chlorine.rates} == {
        "north": (RateOrigin.MEASURED, []),
        "south": (RateOrigin.MEASURED, []),
        "hill": (RateOrigin.BORROWED, ["south"]),
        "island": (RateOrigin.DEFAULT, []),
    }
    assert found.chlorine.accuracy.mean_error == pytest.approx(0.008, abs=0.002)  # that of the noise alone


def test_leave_one_site_out_is_what_a_fit_without_that_site_gives():
    readings = readings_of(branches(lambda block, _: BY_BLOCK[block]), ("north3", "south3"))
    errors = []
    for site in ("north3", "south3"):
        others = fitted(branches(), [each for each in readings if each.id != site], RateMethod.BLOCK)
        modelled = others.results().chlorine[:, others.chemistry.network.node(site)]
        errors += [abs(modelled[round(each.time / 3600)] - each.value) for each in readings if each.id == site]
    assert fitted(branches(), readings, RateMethod.BLOCK).chlorine.left_out.mean_error == pytest.approx(
        np.mean(errors), 0.1
    )


def test_the_law_by_diameter_is_recovered_and_chosen():
    truth = branches(lambda _, diameter: np.exp(2.5 - 0.012 * diameter))
    found = fitted(branches(), readings_of(truth, (*SITES, "north2", "hill1", "hill3"), 0.005))
    assert found.chlorine.method is RateMethod.DIAMETER
    assert [rates_of(found)[f"{size} mm"] for size in (150, 250)] == pytest.approx(np.exp([0.7, -0.5]), rel=0.1)


def test_a_files_wall_rates_and_order_are_kept_and_scaled():
    def with_rates(bulk, wall):
        return with_sections(branches(), f"[REACTIONS]\nOrder Bulk 2\nGlobal Bulk {bulk}\nGlobal Wall {wall}")

    found = fitted(with_rates(-0.4, -0.02), readings_of(with_rates(-1.2, -0.08), (*SITES, "hill3")))
    assert np.abs(found.results().chlorine - epanet_run(with_rates(-1.2, -0.08))).mean() < 0.005


def test_decay_at_the_wall_is_found_where_the_file_has_none():
    truth = with_sections(branches(), "[REACTIONS]\nGlobal Bulk -0.4\nGlobal Wall -0.3")
    decay = fitted(branches(), readings_of(truth, (*SITES, "hill1", "hill3"))).chemistry.decay
    assert (decay.bulk[0] * DAY, decay.wall[0] * DAY) == pytest.approx((0.4, 0.3), rel=0.15)


def test_rates_are_given_at_20_degrees_and_the_source_follows_its_readings():
    truth = branches(lambda *_: 1.07**10).replace("plant 1\n", "plant 0.6\n")
    readings = [*readings_of(truth, (*SITES, "plant")), Reading(0, "works", Quantity.TEMPERATURE, 30)]
    assert rates_of(fitted(branches(), readings, RateMethod.UNIFORM)) == pytest.approx({"all": 1.0}, rel=0.02)


def test_the_dose_is_fitted_where_nothing_gives_it():
    found = fitted(
        branches().replace("plant 1\nspring 1\n", ""),
        readings_of(branches(lambda *_: 1.2).replace("plant 1\n", "plant 0.7\n"), SITES),
        RateMethod.UNIFORM,
    )
    assert (found.chlorine.dose, rates_of(found)["all"]) == pytest.approx((0.7, 1.2), rel=0.03)


def test_readings_with_chlorine_from_the_start_make_the_run_start_settled():
    later = readings_of(branches(lambda *_: 1.0), ("north3", "hill3"), first=48)
    found = fitted(branches(), [replace(each, time=each.time - 48 * 3600) for each in later], RateMethod.UNIFORM)
    assert found.run.starts_settled
    assert rates_of(found)["all"] == pytest.approx(1.0, rel=0.05)


def test_bad_monitors_are_reported_and_do_not_bend_the_fit():
    faults = {"north2": lambda value: 1.2, "south2": lambda value: 0.55, "hill2": lambda value: value - 0.3}
    readings = readings_of(branches(lambda *_: 1.5), (*SITES, "hill1", "hill3", *faults), 0.01)
    readings = [replace(each, value=faults.get(each.id, float)(each.value)) for each in readings]
    stub = "[JUNCTIONS]\nstub 0 0\n[PIPES]\nstub fork stub 50 100 120"
    found = fitted(with_sections(branches(), stub), [*readings, Reading(9e4, "stub", Quantity.CHLORINE, 0.3)])
    reasons = {found.chemistry.network.node_ids[node]: str(why) for node, why in found.chlorine.not_fitted.items()}
    assert reasons == {
        "north2": "It reads 0.20 mg/L above its source.",
        "south2": "It is stuck at 0.55 mg/L.",
        "hill2": "It reads 0.30 mg/L less than the other monitors imply.",
        "stub": "It has no travel time: no water flows to it in the model.",
    }
    assert [rates_of(found)[block] for block in ("north", "south", "hill")] == pytest.approx([1.5] * 3, rel=0.05)


def test_a_steady_model_gives_okutanis_rate_from_monthly_samples():
    readings = []
    for month, (dose, temperature) in enumerate([(0.6, 10), (0.8, 20), (1.0, 30)]):
        at_the_end = dose * np.exp(-4 * 1.07 ** (temperature - 20) * 3 / 24)
        values = (
            ("plant", Quantity.CHLORINE, dose),
            ("far", Quantity.CHLORINE, at_the_end),
            ("far", Quantity.TEMPERATURE, temperature),
        )
        readings += [Reading(month * 30 * DAY, *each) for each in values]
    assert rates_of(fitted(LINE, readings)) == pytest.approx({"all": 4.0}, rel=0.01)


def test_unusable_readings_are_named():
    bad = [Reading(-3600, "north3", Quantity.CHLORINE, 0.5), Reading(3600, "north3", Quantity.CHLORINE, -999)]
    found = fitted(branches(), [*bad, Reading(9e4, "hill3", Quantity.TTHM, 30)])
    assert (found.chlorine.accuracy, found.tthm.is_fitted) == (None, False)
    assert [warning.split(":")[-1] for warning in found.warnings[:2]] == [" north3 at -1 h.", " north3 at 1 h."]
    assert "needs 3 samples" in found.warnings[2]
    with pytest.raises(InputError, match="the readings hold no water quality"):
        fitted(branches(), [Reading(0, "fork", Quantity.PRESSURE, 30)])


@pytest.mark.parametrize("order", [1, 2])
def test_tthm_fitted_to_samples_predicts_the_other_nodes(tmp_path, order):
    text = with_sections(branches(), "[REACTIONS]\nGlobal Bulk -0.5")
    network, law = Network.parse(text), TthmLaw(potential=70, at_source=18, rate=0.12 / 3600, order=order)
    truth = msx_run(
        text, tmp_path, sources={"plant": 1, "spring": 1}, decay_per_day=0.5, law=law, hours=72, node_count=15
    )
    samples = [
        Reading(hour * 3600, site, Quantity.TTHM, truth[hour - 1, network.node(site)])
        for site in ("plant", "north1", "south3", "hill3")
        for hour in (31, 44, 62)
    ]
    found = fitted(text, samples)
    assert np.abs(found.results().tthm[25:] - truth[24:]).mean() < 0.5
    assert {"at_source", "rate"} <= set(found.tthm.parameters) - {"temperature_factor", "ph_factor"}
    assert "temperature_factor" not in found.tthm.parameters


def test_samples_across_seasons_give_the_effects_of_temperature_and_ph():
    readings = []
    for month, (temperature, ph) in enumerate([(8, 7.0), (14, 8.0), (20, 7.2), (28, 7.8), (25, 6.9), (11, 8.2)]):
        rate = 0.15 * 1.08 ** (temperature - 20) * 1.8 ** (ph - 7.5)
        values = [
            (node, Quantity.TTHM, 90 - 85 * np.exp(-rate * hours))
            for node, hours in (("plant", 0), ("near", 1), ("far", 3))
        ]
        values += [("far", Quantity.TEMPERATURE, temperature), ("far", Quantity.PH, ph)]
        readings += [Reading(month * 30 * DAY, *each) for each in values]
    law = fitted(LINE, readings, dose=1.0).tthm.law
    assert (law.temperature_factor, law.ph_factor) == (pytest.approx(1.08, abs=0.005), pytest.approx(1.8, abs=0.1))


def test_the_fairfield_survey(reference_data):
    fit = fitted(*surveys.fairfield(reference_data)).chlorine
    assert fit.accuracy.count == fit.left_out.count == 141
    assert max(fit.accuracy.mean_error, fit.left_out.mean_error) <= 0.14
    assert min(fit.accuracy.correlation, fit.left_out.correlation) >= 0.92


def test_the_net2_fluoride_study(reference_data):
    text, readings = surveys.net2_fluoride(reference_data)
    network = Network.parse(text)
    epanet = epanet_run(with_sections(text, "[TIMES]\nReport Timestep 0:05"))
    errors = [abs(epanet[round(each.time / 300), network.node(each.id)] - each.value) for each in readings]
    accuracy = fitted(text, readings, RateMethod.FILE).chlorine.accuracy
    assert (accuracy.count, accuracy.mean_error) == (len(readings), pytest.approx(np.mean(errors), abs=0.005))


@pytest.mark.slow
def test_hidden_block_rates_on_l_town(reference_data):
    text, readings, truth = surveys.hidden_blocks(reference_data, seed=1)
    assert np.abs(fitted(text, readings).results().chlorine - truth)[48:].mean() <= 0.03
