"""The EPANET 2.3 toolkit's numeric codes. Comments give the unit in which `Project` takes and returns each."""

from enum import IntEnum


class NodeValue(IntEnum):
    ELEVATION = 0  # m; a reservoir's head
    BASE_DEMAND = 1  # m³/s, the first demand category
    PATTERN = 2
    EMITTER = 3  # m³/s at 1 m of pressure
    INITIAL_QUALITY = 4
    SOURCE_QUALITY = 5
    SOURCE_PATTERN = 6
    SOURCE_TYPE = 7
    TANK_LEVEL = 8  # m
    DEMAND = 9  # m³/s, with emitter flow and leakage; negative where water enters
    HEAD = 10  # m
    PRESSURE = 11  # m
    QUALITY = 12  # mg/L or ug/L, h, or %
    MIX_MODEL = 15
    TANK_DIAMETER = 17  # m
    MINIMUM_VOLUME = 18  # in the file's unit
    VOLUME_CURVE = 19
    MINIMUM_LEVEL = 20  # m
    MAXIMUM_LEVEL = 21  # m
    TANK_BULK_RATE = 23  # 1/day at first order, negative for decay
    TANK_VOLUME = 24  # m³
    MAXIMUM_VOLUME = 25  # in the file's unit
    EMITTER_FLOW = 29  # m³/s
    LEAKAGE_FLOW = 30  # m³/s
    DELIVERED_DEMAND = 31  # m³/s, consumers alone
    FULL_DEMAND = 32  # m³/s that consumers ask for


class LinkValue(IntEnum):
    DIAMETER = 0  # m
    LENGTH = 1  # m
    ROUGHNESS = 2  # C, Manning's n, or Darcy-Weisbach height in m
    MINOR_LOSS = 3
    INITIAL_STATUS = 4  # 0 closed, 1 open, 2 a valve that regulates
    INITIAL_SETTING = 5  # as SETTING
    BULK_RATE = 6  # 1/day at first order, negative for decay
    WALL_RATE = 7  # m/day at first order, mass/m²/day at zero order
    FLOW = 8  # m³/s
    VELOCITY = 9  # m/s
    HEAD_LOSS = 10  # m
    STATUS = 11  # 0 closed, 1 open, 2 a valve that regulates
    SETTING = 12  # a pipe's roughness, a pump's speed, or a valve's m, m³/s or loss coefficient
    POWER = 13  # kW
    QUALITY = 14
    PATTERN = 15
    PUMP_STATE = 16
    PUMP_POWER = 18  # hp or kW, as in the file
    PUMP_CURVE = 19
    VALVE_CURVE = 24


class TimeValue(IntEnum):
    """All in seconds."""

    DURATION = 0
    HYDRAULIC_STEP = 1
    QUALITY_STEP = 2
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    REPORT_START = 6
    RULE_STEP = 7
    START_CLOCK = 10
    HYDRAULIC_TIME = 11
    QUALITY_TIME = 12


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    QUALITY_TOLERANCE = 2
    EMITTER_EXPONENT = 3
    DEMAND_MULTIPLIER = 4
    HEAD_LOSS_FORMULA = 7
    SPECIFIC_GRAVITY = 12
    VISCOSITY = 13  # relative to water at 20 °C
    EXTRA_TRIALS = 14  # -1 stops an unbalanced run
    DIFFUSIVITY = 18  # relative to chlorine at 20 °C
    BULK_ORDER = 19
    WALL_ORDER = 20
    TANK_ORDER = 21
    LIMITING_CONCENTRATION = 22
    DEFAULT_PATTERN = 23
    PRESSURE_UNITS = 25


class Count(IntEnum):
    NODES = 0
    TANKS_AND_RESERVOIRS = 1
    LINKS = 2
    PATTERNS = 3
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class NodeKind(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Formula(IntEnum):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    MANNING = 2
