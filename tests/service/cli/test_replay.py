import csv
import json
import math
import random
import subprocess
import sys
from datetime import UTC, datetime
from fractions import Fraction

import pytest

from tests.support.line_station import CONFIG, MONDAY

RESISTANCE = 9000.0


def write_station(folder, zone_keys=""):
    text = CONFIG.split("[model]")[0].replace('"kPa"', '"m"').replace("[zones.line]\n", f"[zones.line]\n{zone_keys}\n")
    (folder / "station.toml").write_text(text.replace('"5 m/min"', '"500 m/min"').replace('"2 m/min"', '"500 m/min"'))


def history(minutes):
    """At a fixed outlet of 55 m, with the end pressure every third minute."""
    noise = random.Random(1)
    for minute in range(minutes):
        flow = 20 - 10 * math.cos(math.tau * minute / 1440)
        end = 45 - RESISTANCE * (flow / 1000) ** 1.85 + noise.gauss(0, 0.05)
        time = datetime.fromtimestamp(MONDAY + 60 * minute, UTC).isoformat()
        yield time, round(flow * noise.gauss(1, 0.005), 3), 55.0, "" if minute % 3 else round(end, 3)


def table(rows):
    return "time,flow,outlet,far\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_the_published_law_is_its_equations(tmp_path, farpoint):
    write_station(tmp_path, 'law = "published"\nmode = "auto"')
    rows = list(history(400))
    answers = csv.DictReader(farpoint("replay", "station.toml", "-", stdin=table(rows)).stdout.splitlines())
    r, p, s2, c, filtered = Fraction(0), Fraction(10**20), 1, -10, None
    for (_, flow, outlet, end), answer in zip(rows, answers, strict=True):
        x = Fraction((flow / 1000) ** 1.85)
        if r:
            assert float(answer["predicted_end_pressure_m"]) == pytest.approx(outlet - float(r * x) + c, abs=1e-7)
        if end != "":
            p -= p**2 * x**2 / (s2 + p * x**2)
            r = Fraction(float(r + p * x * (Fraction(outlet - end + c) - x * r) / s2))
        filtered = flow if filtered is None else filtered + (flow - filtered) / 3
        assert float(answer["resistance"]) == pytest.approx(float(r), rel=1e-9)
        assert float(answer["setpoint_m"]) == pytest.approx(25 + float(r) * (filtered / 1000) ** 1.85 - c, abs=1e-7)


def test_a_record_ends_with_what_it_is_worth(tmp_path, farpoint):
    write_station(tmp_path)
    (tmp_path / "history.csv").write_text(table(rows := list(history(2880))))
    summary = json.loads(farpoint("replay", "station.toml", "history.csv", "--json", "--plot", "plot.png").stdout)
    (zone,) = summary["zones"]
    shed = sum(20 - RESISTANCE * (row[1] / 1000) ** 1.85 for row in rows) / len(rows)
    assert zone["end_points"][0]["resistance"] == pytest.approx(RESISTANCE, rel=0.02)
    assert zone["pressure_shed_m"] == pytest.approx(shed, abs=0.1)
    assert zone["prediction_error_m"] < 0.12
    assert zone["share_of_flow_saved"] == pytest.approx(0.15 * (1 - (1 - shed / 46.5) ** 1.15), rel=0.12)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    result = farpoint("replay", "station.toml", "history.csv")
    assert len(result.stdout.splitlines()) == 2881
    assert "assuming that leakage is 15% of the flow" in result.stderr


def test_each_row_from_a_pipe_is_answered_before_the_next_is_read(tmp_path):
    write_station(tmp_path)
    command = [sys.executable, "-m", "service", "replay", "station.toml", "-"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1
    ) as process:
        header, *lines = table(history(3)).splitlines(keepends=True)
        process.stdin.write(header)
        answers = csv.DictReader(process.stdout)
        for line in lines:
            process.stdin.write(line)
            assert next(answers)["time"] == line.split(",")[0]
    assert process.returncode == 0


def test_a_missing_column_is_named_and_nothing_is_printed(tmp_path, farpoint):
    write_station(tmp_path)
    result = farpoint("replay", "station.toml", "-", stdin="time,flow,outlet\n2026-06-01 00:00,1,2\n", status=2)
    assert (result.stdout, "no column for far" in result.stderr) == ("", True)


def test_one_row_is_counted_in_the_singular(tmp_path, farpoint):
    write_station(tmp_path)
    summary = farpoint("replay", "station.toml", "-", stdin=table(history(1))).stderr
    assert summary.startswith("1 row, from ")
