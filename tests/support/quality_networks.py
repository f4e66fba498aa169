"""Small networks for water quality."""

import math

from models.hydraulics import WarningLog
from models.network import Network
from models.quality.flows import file_flows

DAY = 86400

# Water takes one hour in `first`, and two more in `second`.
LINE = f"""
[JUNCTIONS]
near 0 5
far 0 5
stub 0 0
[RESERVOIRS]
plant 50
[PIPES]
first plant near {36 / (math.pi / 4 * 0.2**2)} 200 120
second near far {36 / (math.pi / 4 * 0.2**2)} 200 120
dead far stub 100 100 120
[TIMES]
Quality Timestep 0:01
[OPTIONS]
Units LPS
"""

# Two sources, loops, parallel pipes and an inflow at a junction.
LOOPS = """
[JUNCTIONS]
a 0 4
b 0 6
c 0 3
d 0 9
e 0 5
well 0 -3
[RESERVOIRS]
east 60
west 59.9
[PIPES]
1 east a 900 250 120
2 a b 700 150 120
3 a c 500 200 120
4 c b 400 100 120
5 b d 800 150 120
6 d c 1200 150 120
7 west c 1500 200 120
8 d e 600 100 120
9 d e 900 100 120
10 well b 300 100 120
[TIMES]
Quality Timestep 0:00:20
[OPTIONS]
Units LPS
Accuracy 0.000001
Tolerance 0.0001
"""

# A pump sends water round a ring, from which a little is drawn.
RING = """
[JUNCTIONS]
a 0 0
b 0 0
c 0 2
[RESERVOIRS]
plant 50
[PIPES]
feed plant a 300 100 120
out b c 300 150 120
back c a 300 150 120
[PUMPS]
pump a b HEAD curve
[CURVES]
curve 10 2
[TIMES]
Quality Timestep 0:00:10
[OPTIONS]
Units LPS
Tolerance 0.0001
"""

# As much flows into the tank as out of it.
THROUGH_TANK = """
[JUNCTIONS]
works 0 -10
town 0 10
[TANKS]
tank 30 4 0 8 10 0
[PIPES]
in works tank 500 200 120
out tank town 800 200 120
[TIMES]
Quality Timestep 0:00:20
[OPTIONS]
Units LPS
Tolerance 0.0001
"""


def branches(rates_per_day=None):
    """A trunk with the branches `north`, `south` and, beyond south, `hill`; and `island`, with a source of its own.

    Pipes are tagged by branch. Each branch's nodes are numbered from 1 to 3.
    """
    starts = {"north": "fork", "south": "fork", "hill": "south3", "island": "spring"}
    junctions, pipes, tags, rates = ["fork 0 0"], ["trunk plant fork 200 300 120"], ["LINK trunk north"], []
    if rates_per_day:
        rates.append(f"Bulk trunk {-rates_per_day('north', 300)}")
    for branch, start in starts.items():
        for number, diameter in ((1, 250), (2, 200), (3, 150)):
            name = f"{branch}{number}"
            junctions.append(f"{name} 0 2 daily")
            pipes.append(f"{name} {start} {name} 900 {diameter} 120")
            tags.append(f"LINK {name} {branch}")
            if rates_per_day:
                rates.append(f"Bulk {name} {-rates_per_day(branch, diameter)}")
            start = name
    sections = {"JUNCTIONS": junctions, "RESERVOIRS": ["plant 50", "spring 50"], "PIPES": pipes, "TAGS": tags}
    sections |= {"REACTIONS": rates, "PATTERNS": ["daily 0.5 1.4 1.2 0.9"], "QUALITY": ["plant 1", "spring 1"]}
    sections["TIMES"] = ["Duration 72", "Pattern Timestep 6", "Quality Timestep 0:05"]
    sections["OPTIONS"] = ["Units LPS", "Quality Chlorine mg/L", "Tolerance 0.002"]
    return "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())


def first_step(text):
    network = Network.parse(text)
    with network.open() as project:
        return network, next(file_flows(network, project, WarningLog(network)))
