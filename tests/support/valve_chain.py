"""A valve that feeds a chain of six customers, so that every pressure and flow can be worked out by hand."""

import numpy as np

from service.config.load import load_config
from tests.support.small_networks import hazen_williams_loss

LOGGERS = ("n1", "n2", "n3", "n4", "n6")  # n5 has none
HOURLY = 1 + 0.5 * np.sin(2 * np.pi * (np.arange(24) - 9) / 24)
USE, LENGTH, DIAMETER, ROUGHNESS = 0.002, 300, 0.15, 110  # of each customer and pipe; the file has a C of 120


def write_station(folder, pushed=(), extra=""):
    nodes = ["out", *(f"n{number}" for number in range(1, 7))]
    sections = {
        "RESERVOIRS": ["works 100"],
        "JUNCTIONS": ["in 0", "out 0", *(f"{node} 0 {1000 * USE} day" for node in nodes[1:])],
        "PIPES": [
            "trunk works in 100 200 120",
            *(f"p{k + 1} {nodes[k]} {nodes[k + 1]} {LENGTH} {1000 * DIAMETER} 120" for k in range(6)),
        ],
        "VALVES": ["valve in out 150 PRV 50"],
        "PATTERNS": ["day " + " ".join(map(str, HOURLY))],
        "TIMES": ["Duration 24", "Quality Timestep 0:15"],
        "OPTIONS": ["Units LPS"],
    }
    (folder / "town.inp").write_text("".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items()))
    units = {"inflow": "m3/s", "meter": "m3/s", "outlet": "m"} | dict.fromkeys(LOGGERS, "m")
    tags = "".join(
        f'{tag} = {{ unit = "{unit}"{", pushed = true" * (tag in pushed)} }}\n' for tag, unit in units.items()
    )
    pressures = ", ".join(f'{node} = "{node}"' for node in LOGGERS)
    (folder / "station.toml").write_text(
        f'cycle = "1 min"\n[tags]\n{tags}[model]\nnetwork = "town.inp"\ninterval = "1 h"\ninflow = "inflow"\n'
        f'valves = {{ valve = "outlet" }}\nflows = {{ p4 = "meter" }}\npressures = {{ {pressures} }}\n{extra}'
    )
    return load_config(folder / "station.toml")


def truth(seconds):
    """Gives every tag's true value, and n5's pressure, at these seconds from a midnight."""
    use = 1.1 * USE * HOURLY[(seconds // 3600 % 24).astype(int)]
    values = {"inflow": 6 * use, "meter": 3 * use, "outlet": 44 + 400 * use}
    head = values["outlet"]
    for number in range(1, 7):
        head = head - hazen_williams_loss((7 - number) * use, LENGTH, DIAMETER, ROUGHNESS)
        values[f"n{number}"] = head
    return values


def measured(seconds, seed=0):
    random, values = np.random.default_rng(seed), truth(seconds)
    flows = {tag: values[tag] * random.normal(1, 0.005, len(seconds)) for tag in ("inflow", "meter")}
    return flows | {tag: values[tag] + random.normal(0, 0.02, len(seconds)) for tag in ("outlet", *LOGGERS)}
