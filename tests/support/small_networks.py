"""Networks small enough to work out by hand."""

# A reservoir, a valve, and two customers in a row: 10 L/s each, times 0.5 before noon and 1.5 after.
VALVE_LINE = """
[JUNCTIONS]
inlet 0 0
outlet 0 0
middle 5 10 day
far 10 10 day
[RESERVOIRS]
source 100
[PIPES]
trunk source inlet 100 300 120
first outlet middle 1000 200 120
second middle far 1000 150 120
[VALVES]
valve inlet outlet 300 PRV 50
[PATTERNS]
day 0.5 1.5
[TIMES]
Duration 24
Pattern Timestep 12
[OPTIONS]
Units LPS
Accuracy 0.00001
[COORDINATES]
source 0 0
far 30 40
"""

# A pump fills a tank of 100 m² between 2 m and 4 m, from which the town draws a steady 10 L/s.
PUMPED_TANK = """
[JUNCTIONS]
delivery 0 0
town 0 10
[RESERVOIRS]
well 0
[TANKS]
tank 30 3 0 5 11.28379 0
[PIPES]
rising delivery tank 100 300 120
main tank town 100 300 120
[PUMPS]
pump well delivery HEAD curve
[CURVES]
curve 30 33
[STATUS]
pump closed
[CONTROLS]
LINK pump OPEN IF NODE tank BELOW 2
LINK pump CLOSED IF NODE tank ABOVE 4
[TIMES]
Duration 24
[OPTIONS]
Units LPS
"""


def hazen_williams_loss(flow, length, diameter, roughness):
    """Metres, by the textbook's SI formula."""
    return 10.667 * length * flow**1.852 / (roughness**1.852 * diameter**4.871)


def far_pressure(outlet, demand):
    """In VALVE_LINE, with `demand` m³/s at each customer."""
    return outlet - 10 - hazen_williams_loss(2 * demand, 1000, 0.2, 120) - hazen_williams_loss(demand, 1000, 0.15, 120)
