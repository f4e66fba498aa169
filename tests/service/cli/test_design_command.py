import json

import pytest

from service.files.network import read_network
from tests.support.designs import EXAMPLE, LINE, PRICE_LIST, lowest_pressures

PLAIN = ("design", "line.inp", "--catalog", "prices.csv", "--min-pressure", "30 m")


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    (tmp_path / "line.inp").write_text(LINE)
    (tmp_path / "prices.csv").write_text(PRICE_LIST)


def test_a_network_and_a_price_list_give_a_sized_file(farpoint, tmp_path):
    printed = farpoint(*PLAIN, "--out", "sized.inp").stdout
    assert "Cost 125,000 $ for 2 pipes, verified by EPANET." in printed
    written = (tmp_path / "sized.inp").read_text()
    assert written == LINE.replace("1000 0.0001", "1000 200").replace("2000 0.0001", "2000 150")
    assert lowest_pressures(written)["far"] >= 30


def test_an_infeasible_problem_writes_nothing(farpoint, tmp_path):
    assert "cannot be served: far" in farpoint(*PLAIN[:-1], "47.8 m", "--out", "sized.inp", status=2).stderr
    assert not (tmp_path / "sized.inp").exists()


def test_an_input_is_never_overwritten(farpoint, tmp_path):
    assert "overwrite an input" in farpoint(*PLAIN, "--out", "line.inp", status=2).stderr
    assert (tmp_path / "line.inp").read_text() == LINE


@pytest.mark.slow
def test_the_two_town_example_saves_both_towns_money(farpoint, tmp_path):
    options = ("--out", "towns.inp", "--report", "towns.html", "--time-limit", "10 s", "--json")
    result = json.loads(
        farpoint("design", EXAMPLE / "network.inp", "--problem", EXAMPLE / "problem.toml", *options).stdout
    )
    for split in result["joint"]["splits"]:
        assert sum(share["amount"] for share in split["shares"]) == pytest.approx(result["cost"])
    assert result["joint"]["saving"] > 0
    for name, junctions in (("towns", 20), ("towns-Westfield", 9), ("towns-Eastbrook", 11)):
        pressures = lowest_pressures(read_network(tmp_path / f"{name}.inp").text)
        assert sum(pressure >= 25 for pressure in pressures.values()) == junctions
    assert f"{result['cost']:,.0f} €" in (tmp_path / "towns.html").read_text("utf-8")
