"""`farpoint quality` under measured boundaries, with saved fits, and at its limits."""

import json

import numpy as np
import pytest

from models.network import Network
from tests.support.epanet_quality import epanet_run, with_sections
from tests.support.quality_networks import LINE, branches

HEADER = "time,id,quantity,value,unit"


def true_town(dose=1.0):
    town = branches(lambda block, _: 0.6 if block == "north" else 1.5)
    return town.replace("plant 1\n", f"plant {dose}\n")


def chlorine_table(text, sites):
    network, truth = Network.parse(text), epanet_run(text)
    rows = [f"{h},{site},chlorine,{truth[h, network.node(site)]},mg/L" for site in sites for h in range(30, 72)]
    return "\n".join([HEADER, *rows])


def test_a_measured_demand_ages_the_water_and_what_cannot_be_used_is_named(farpoint, tmp_path):
    (tmp_path / "line.inp").write_text(with_sections(LINE, "[TIMES]\nDuration 72"))
    rows = [f"{hour},*,demand,1,L/s" for hour in range(0, 73, 6)]  # a tenth of the file's
    rows += [
        "0,far,pressure,40,m",
        "0,plant,demand,-1,L/s",
        "0,first,setting,1,",
        "0,far,age,3,h",
        "99,plant,head,50,m",
    ]
    (tmp_path / "readings.csv").write_text("\n".join([HEADER, *rows]))
    summary = json.loads(farpoint("quality", "line.inp", "--readings", "readings.csv", "--json").stdout)
    assert summary["oldest_water"] == {"node": "far", "age_h": pytest.approx(30, abs=0.1)}
    for named in (
        "pressure at far",
        "demand at plant",
        "setting at first",
        "age at far",
        "settings or demands at 99 h",
    ):
        assert any(named in warning for warning in summary["warnings"]), summary["warnings"]


def test_a_saved_fit_is_used_again_and_scored_on_new_readings(farpoint, tmp_path):
    (tmp_path / "town.inp").write_text(branches())
    (tmp_path / "spring.csv").write_text(chlorine_table(true_town(), ("north3", "south3")))
    fitting = ("quality", "town.inp", "--readings", "spring.csv", "--save-fit", "fit.json", "--json")
    fitted = json.loads(farpoint(*fitting).stdout)

    # Other sites, another dose, and a network that has since gained a pipe.
    (tmp_path / "grown.inp").write_text(branches() + "[JUNCTIONS]\nnew 0 0\n[PIPES]\nspur fork new 10 100 120")
    sites = ("plant", "north2", "hill2")
    (tmp_path / "summer.csv").write_text(chlorine_table(true_town(0.7), sites))
    (tmp_path / "faster.csv").write_text(chlorine_table(branches(lambda *_: 3.0), sites))
    summer, faster = (
        json.loads(farpoint("quality", "grown.inp", "--use-fit", "fit.json", "--readings", name, "--json").stdout)
        for name in ("summer.csv", "faster.csv")
    )
    assert summer["chlorine"]["rates"] == faster["chlorine"]["rates"] == fitted["chlorine"]["rates"]
    assert summer["chlorine"]["accuracy"]["count"] == 84
    assert summer["chlorine"]["accuracy"]["mean_error_mg_l"] < 0.01
    assert faster["chlorine"]["accuracy"]["mean_error_mg_l"] > 0.1
    assert any("no rate for spur" in warning for warning in summer["warnings"])

    (tmp_path / "line.inp").write_text(LINE)
    assert (
        "only 0 of the network's 3 pipes" in farpoint("quality", "line.inp", "--use-fit", "fit.json", status=2).stderr
    )


@pytest.mark.parametrize(
    ("sections", "arguments", "message"),
    [
        ("[TIMES]\nDuration 100000", (), "outside the limit of"),
        ("", ("--save-fit", "fit.json"), "nothing was fitted"),
        ("", ("--use-fit", "line.inp"), "not a saved water-quality fit"),
    ],
)
def test_what_cannot_be_done_is_refused(farpoint, tmp_path, sections, arguments, message):
    (tmp_path / "line.inp").write_text(with_sections(LINE, sections))
    assert message in farpoint("quality", "line.inp", *arguments, status=2).stderr
    assert not (tmp_path / "fit.json").exists()


def test_the_least_dose_at_the_works_is_respected(farpoint, tmp_path):
    (tmp_path / "line.inp").write_text(with_sections(LINE, "[QUALITY]\nplant 0.3\n[REACTIONS]\nGlobal Bulk -8"))
    dose = json.loads(farpoint("quality", "line.inp", "--advise", "--min-dose", "0.6 mg/L", "--json").stdout)["dose"]
    assert (dose["lowest_mg_l"], dose["advised_mg_l"]) == (pytest.approx(0.1 * np.e, abs=0.002), 0.6)
    assert (dose["bound"], dose["extrapolated"]) == ("minimum_dose", ["lowest", "highest", "target", "advised"])


@pytest.mark.parametrize(("hours", "is_warned"), [(26, True), (28, False)])
def test_a_run_too_short_for_chlorine_to_arrive_says_so(farpoint, tmp_path, hours, is_warned):
    """The water takes 3 h to the far customer, and the summary is of the last 24."""
    (tmp_path / "line.inp").write_text(with_sections(LINE, f"[TIMES]\nDuration {hours}"))
    summary = json.loads(farpoint("quality", "line.inp", "--dose", "1 mg/L", "--json").stdout)
    assert any("that water is still at far" in warning for warning in summary["warnings"]) == is_warned
