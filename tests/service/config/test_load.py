import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.errors import InputError
from service.config.load import in_settings, load_config
from service.files.toml import place_of

STATION = """cycle = "60 s"  # 制御周期
[tags]
flow = { unit = "m3/h" }
outlet = { unit = "MPa" }
"高台" = { unit = "MPa" }
setpoint = { unit = "MPa" }
[zones.east]
mode = "auto"
flow = [
  "flow",
]
outlet_pressure = "outlet"
setpoint = "setpoint"
elevation = "62 m"
minimum = "0.15 MPa"
maximum = "0.74 MPa"
fallback = "0.45 MPa"
max_rise = "5 m/min"
max_fall = "2 m/min"
[zones.east.end_points.hilltop]
pressure = "高台"
elevation = "71 m"
target = "0.25 MPa"
[model]
network = "town.inp"
interval = "5 min"
heads = { R1 = "outlet" }
"""
LINES = STATION.splitlines()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("config") / "station.toml"


def load(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return load_config(path)


def refusal(path, text):
    with pytest.raises(InputError) as caught:
        load(path, text)
    assert caught.value.file == str(path)
    assert caught.value.cure
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp932"])
def test_it_reads_the_same_however_it_was_saved(path, encoding):
    typed = STATION.replace("\n", "\r\n").replace(" = ", "\u3000= ")
    assert load(path, typed, encoding) == load(path, STATION)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_rise", "max_rize", 'line 18, zones.east.max_rize: there is no such key. Did you mean "max_rise"'),
        ("target", "traget", 'line 23, zones.east.end_points.hilltop.traget: .* "target"'),
        ('"高台" = { unit', '"高台" = { units', 'line 5, tags."高台".units: .* "unit"'),
        ("[model]", "[modle]", 'line 24, modle: .* "model"'),
        ("[model]", '[model]\ntimezone = "UTC"', "line 25, model.timezone: .* belongs at the top"),
        ('minimum = "0.15 MPa"\n', "", r"line 7, zones.east.minimum: this is missing. Add it under \[zones.east\]"),
        ('"62 m"', "62", 'line 14, zones.east.elevation: "62" has no unit'),
        ('"62 m"', "62 m", "line 14: this is not TOML .* in quotes"),
        ('"62 m"', "“62 m”", "line 14: .* straight quotes"),
        ('"town.inp"', r'"C:\models\town.inp"', "line 25: .* forward slashes"),
        ('"town.inp"', "3", "line 25, model.network: this must be a path"),
        ('"5 min"', '"10 ms"', "line 26, model.interval: this is too small. Make it at least 1000 ms"),
        ('"auto"', '"atuo"', 'line 8, zones.east.mode: .* "auto"'),
        ('  "flow",', '  "flwo",', r'line 9, zones.east.flow\[1\]: there is no tag "flwo". Did you mean "flow"'),
        ("[model]", "[tags]", "line 24: this key or table is given twice"),
        (STATION, "", r"tags: this is missing. Add a table \[tags\]"),
    ],
)
def test_a_fault_names_its_line_key_and_cure(path, old, new, message):
    assert re.search(message, refusal(path, STATION.replace(old, new)))


@pytest.mark.parametrize(
    "table",
    [
        '[opcua]\nendpoint = "opc.tcp://127.0.0.1:4840"\npassword = "hunter2"',
        "[opcua]\npassword = hunter2",
        '[http]\ntokens = { night = "hunter2" }',
        '[http.tokens.night]\ntoken = "hunter2"',
    ],
)
def test_a_secret_is_never_shown(path, table):
    assert "hunter2" not in refusal(path, STATION + table)


@pytest.mark.parametrize("place", ["model.heads.R1", "[model] heads.R1"])
def test_a_fault_found_later_gets_its_line(path, place):
    load(path, STATION)
    error = in_settings(path, InputError('the network has no node "R1"', place=place))
    assert (error.file, error.place) == (str(path), "line 27, model.heads.R1")


def test_lines_are_found_in_arrays_of_tables_and_after_long_text():
    text = 'note = """\n[[sizes]]\n"""\n[[sizes]]\nprice = 1\n[[sizes]]\nprice = 2\n'
    assert place_of(("sizes", 1, "price"), text) == "line 7, sizes[2].price"


SETTINGS = [number for number, line in enumerate(LINES) if re.match(r'\w+ = "', line)]
VALUES = st.sampled_from(["1", "-1.5", "nan", "true", "[]", "[1]", "{}", "{ a = 1 }", '""', "2026-06-01", '"1e400 m"'])


@given(st.sampled_from(SETTINGS), VALUES | st.text(st.characters(codec="utf-8"), max_size=12).map('"{}"'.format))
def test_any_value_is_taken_or_refused_with_a_place(path, number, value):
    lines = [*LINES[:number], f"{LINES[number].split()[0]} = {value}", *LINES[number + 1 :]]
    try:
        assert load(path, "\n".join(lines)).zones
    except InputError as error:
        assert (error.file, error.place[:5], bool(error.cure)) == (str(path), "line ", True)


@given(st.sampled_from(SETTINGS), st.integers(0, 3))
def test_any_doubled_letter_in_a_key_gets_the_right_key(path, number, at):
    line = LINES[number]
    message = refusal(path, "\n".join([*LINES[:number], line[: at + 1] + line[at:], *LINES[number + 1 :]]))
    assert f"line {number + 1}, " in message
    assert f'Did you mean "{line.split()[0]}"' in message


@given(st.integers(0, len(STATION)), st.integers(0, 40))
def test_a_file_with_any_piece_lost_never_crashes(path, start, length):
    with suppress(InputError):
        assert load(path, STATION[:start] + STATION[start + length :]).cycle > 0
