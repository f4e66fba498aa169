import pytest
from openpyxl import Workbook

from models.errors import InputError
from models.network import Network
from service.design.price_list import read_price_list
from service.design.problem_builder import build_problem
from service.design.problem_file import DesignOptions, read_request
from tests.support.designs import LINE, PRICE_LIST


def read(tmp_path, text):
    (tmp_path / "prices.csv").write_text(text, "utf-8")
    return read_price_list(tmp_path / "prices.csv")


@pytest.mark.parametrize(
    ("text", "diameter", "price", "currency"),
    [
        ("\ufeffDiameter (mm),Unit Cost (€/m)\r\n126.6,9.1\r\n", 0.1266, 9.1, "€"),
        ("Diameter (inches),Unit-Cost ($/ft)\n36,93.59\n\n", 0.9144, 93.59 / 0.3048, "$"),
        ("Prices 2026\n\nMaterial;Cost [EUR/m];DN [mm]\nPVC;1.200,5;126,6\n", 0.1266, 1200.5, "EUR"),
        ('Size (in.),Cost per linear foot\n"12""","$1,250.00"\n', 0.3048, 1250 / 0.3048, ""),
        ("diameter_m\tprice_per_km\n0.15\t35000\n", 0.15, 35, ""),
        ("Diameter,Cost\nmm,$/m\n# list of 2026\n150 mm,35 $/m\n", 0.15, 35, "$"),
        ("Diameter in mm,Cost ($/100 m)\n150,3500\n", 0.15, 35, "$"),
        ('口径（ｍｍ）,単価（円／ｍ）\n１５０,"35,000"\n', 0.15, 35000, "円"),
        ("Outer diameter (mm),Internal diameter (mm),Cost (£/m)\n125,113,7\n", 0.113, 7, "£"),
    ],
)
def test_a_price_list_is_read_in_the_units_of_its_header(tmp_path, text, diameter, price, currency):
    prices = read(tmp_path, text)
    assert [(size.diameter, size.price_per_m) for size in prices.sizes] == [pytest.approx((diameter, price))]
    assert prices.currency == currency


def test_a_workbook_reads_like_its_csv(tmp_path):
    workbook = Workbook()
    for row in (("Diameter (mm)", "Cost ($/m)"), (100, 20), (150, 35), (200, 55), (250, 80)):
        workbook.active.append(row)
    workbook.save(tmp_path / "prices.xlsx")
    assert read_price_list(tmp_path / "prices.xlsx") == read(tmp_path, PRICE_LIST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header names a diameter and a price"),
        ("Diameter,Cost ($/m)\n100,20\n", 'row 1: "Diameter" has no unit'),
        ("Diameter (mm),Cost\n100,20\n", "does not say what length"),
        ("Diameter (mm),Pipe ($/m),Laying ($/m)\n100,20,5\n", "more than one column could be the price"),
        ("Diameter (m),Cost ($/m)\n100,20\n", "row 2: 100 m is not a believable diameter"),
        (PRICE_LIST + "300,ask\n", 'row 6: "ask" is not a number'),
        (PRICE_LIST + "#N/A,5\n", 'row 6: "#N/A" is not a number'),
        (PRICE_LIST + "12 in,5\n", 'row 6: "12 in" is not a number'),
        (PRICE_LIST + "300,-5\n", 'row 6: "-5" is not a number of 0 or more'),
        (PRICE_LIST + "300,\n", "row 6: a diameter or price is missing"),
        (PRICE_LIST + "100,21\n", "row 6: the diameter 100 has two prices"),
        ("Diameter (mm);Cost ($/m)\n100;1,200\n", "could mean two things"),
    ],
)
def test_a_bad_price_list_says_where_and_why(tmp_path, text, message):
    with pytest.raises(InputError, match=f"prices.csv.*{message}"):
        read(tmp_path, text)


def built(tmp_path, text, **options):
    (tmp_path / "prices.csv").write_text(PRICE_LIST)
    (path := tmp_path / "problem.toml").write_text(f'catalog = "prices.csv"\nmin_pressure = "30 m"\n{text}')
    request = read_request(path, given := DesignOptions(**options))
    with given.locating_errors(path):
        return build_problem(Network.parse(LINE.replace("first", "1")), request)


def test_an_option_overrides_the_problem_file_and_an_id_may_be_a_number(tmp_path):
    problem = built(tmp_path, "fixed = [1]", min_pressure="100 ft").problem
    assert problem.pipes.tolist() == [1]
    assert problem.cases[0].least_pressure[:2] == pytest.approx([30.48, 30.48])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('max_velocty = "2 m/s"', {}, 'problem.toml.*max_velocty.*Did you mean "max_velocity"'),
        ("[cases.fire]\nfactor = 2", {}, 'problem.toml.*cases.fire.factor.*Did you mean "demand_factor"'),
        ('fixed = ["secnd"]', {}, 'problem.toml.*fixed: the network has no pipe "secnd". Did you mean "second"'),
        ('fixed = "*"', {}, "no pipe to size"),
        ('[cases.fire]\nextra_demand = { source = "1 L/s" }', {}, 'cases.fire.extra_demand: .* no junction "source"'),
        ('method = "powell"', {}, "method: a method can be chosen only for a cost law"),
        ("seed = x", {}, "problem.toml.*line 3"),
        ("", {"min_pressure": "30"}, '^--min-pressure: "30" has no unit'),
    ],
)
def test_a_bad_problem_says_where_and_why(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, text, **options)
