"""Readings sorted into what drives the model at each moment, and what it is to be compared with."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indexes
from models.driven.boundaries import Boundaries
from models.driven.boundary_readings import BoundaryReadings
from models.epanet.codes import LinkKind, NodeKind
from models.errors import InputError, name_some
from models.network import Network
from models.observation.sensors import Sensor, SensorKind, Sensors
from models.readings import OF_HEAD, Quantity, Reading

STOPPED_FLOW = 0.05  # of a pump's greatest flow
_LEAST_PUMP_FLOW = 1e-4  # m³/s
_NOISE_PEAK = 4.0  # times the most that a stopped pump's meter reads backwards


@dataclass(frozen=True)
class Observations:
    moments: Sequence[Boundaries]
    sensors: Sensors
    values: Floats  # a row for each moment and a column for each sensor: heads in m, flows in m³/s, NaN for none
    sigmas: Floats  # NaN where not given
    run: Sequence[Boundaries] = ()  # every step up to the last moment, where a tank or a switch carries over
    doubts: Floats | None = None  # by moment and device: the deviation that a boundary in doubt adds

    def rows(self, chosen: Indexes) -> "Observations":
        moments = [self.moments[row] for row in chosen]
        doubts = None if self.doubts is None else self.doubts[chosen]
        return replace(self, moments=moments, values=self.values[chosen], sigmas=self.sigmas[chosen], doubts=doubts)

    def thinned(self, most: int) -> "Observations":
        """Spread over all of it, at uneven steps so that a daily rhythm cannot hide between them."""
        if len(self.moments) <= most:
            return self
        shifts = np.random.default_rng(0).random(most)
        return self.rows(np.unique(((np.arange(most) + shifts) * len(self.moments) / most).astype(np.intp)))


def gather(
    network: Network, readings: Iterable[Reading], *, fits_heads: bool = False
) -> tuple[Observations, list[str]]:
    """With a sentence for each kind of reading that cannot be used. A reservoir's head that is fitted is a sensor."""
    fitted_heads, rest = list[Reading](), list[Reading]()
    for reading in readings:
        is_head = fits_heads and reading.quantity is Quantity.HEAD
        is_fitted = is_head and network.node_kinds[network.node(reading.id)] == NodeKind.RESERVOIR
        (fitted_heads if is_fitted else rest).append(reading)
    boundaries = BoundaryReadings(network, rest)
    sensed, unused = _sensor_series(network, [*boundaries.others, *fitted_heads])
    if not sensed:
        cure = " ".join(["Give pressures, heads or flows.", *boundaries.unused, *unused])
        raise InputError("there is no reading to compare the model with", cure=cure)
    times = sorted({time for series in sensed.values() for time in series})
    every_time = sorted({*times, *(time for time in boundaries.times if time < times[-1])})
    at_time = dict(zip(every_time, boundaries.at(every_time), strict=True))
    inflows = {time: (inflow, np.nan) for time in times if (inflow := at_time[time].inflow) is not None}
    if inflows:
        sensed[Sensor(SensorKind.INFLOW)] = inflows
    sensors = Sensors(network, sorted(sensed))
    table = np.array([[sensed[sensor].get(time, (np.nan, np.nan)) for sensor in sensors.items] for time in times])
    values = table[..., 0]
    stopped_below = _stopped_below(sensors, values)
    for time, row in zip(times, values, strict=True):
        at_time[time] = with_pump_states(at_time[time], sensors, row, stopped_below)
    observations = Observations(
        moments=[at_time[time] for time in times],
        sensors=sensors,
        values=values,
        sigmas=table[..., 1],
        run=list(at_time.values()),
    )
    return observations, boundaries.unused + unused + boundaries.not_reaching(times)


def metered_pumps(sensors: Sensors) -> dict[int, int]:
    """The link of each sensor that is a pump's flow meter."""
    kinds = sensors.network.link_kinds
    meters = {column: it.place for column, it in enumerate(sensors.items) if it.kind is SensorKind.FLOW}
    return {column: link for column, link in meters.items() if kinds[link] == LinkKind.PUMP}


def with_pump_states(
    moment: Boundaries, sensors: Sensors, values: Floats, stopped_below: Mapping[int, float]
) -> Boundaries:
    """A meter on a pump also says whether it runs, where nothing else does. `stopped_below` is a flow by sensor."""
    running = {
        pump: bool(values[column] > least)
        for column, least in stopped_below.items()
        if (pump := sensors.items[column].place) not in moment.links and np.isfinite(values[column])
    }
    return replace(moment, statuses={**moment.statuses, **running}) if running else moment


def _stopped_below(sensors: Sensors, values: Floats) -> dict[int, float]:
    flows = {column: values[:, column] for column in metered_pumps(sensors)}
    return {
        column: max(STOPPED_FLOW * np.nanmax(each), -_NOISE_PEAK * np.nanmin(each), _LEAST_PUMP_FLOW)
        for column, each in flows.items()
    }


def _sensor_series(
    network: Network, readings: Iterable[Reading]
) -> tuple[dict[Sensor, dict[int, tuple[float, float]]], list[str]]:
    """Each sensor's value and sigma by time."""
    sensed: dict[Sensor, dict[int, tuple[float, float]]] = defaultdict(dict)
    not_hydraulic: dict[Quantity, dict[str, None]] = defaultdict(dict)  # ids, in order
    contradicted: Counter[str] = Counter()
    seen: dict[tuple[Sensor, Quantity, int], float] = {}
    for reading in readings:
        if reading.quantity is Quantity.FLOW:
            sensor, value = Sensor(SensorKind.FLOW, network.link(reading.id)), reading.value
        elif reading.quantity in OF_HEAD:
            sensor = Sensor(SensorKind.HEAD, network.node(reading.id))
            value = reading.value + (0.0 if reading.quantity is Quantity.HEAD else network.elevation[sensor.place])
        else:
            not_hydraulic[reading.quantity][reading.id] = None
            continue
        time = round(reading.time)
        if seen.setdefault((sensor, reading.quantity, time), value) != value:
            contradicted[reading.id] += 1
        sensed[sensor][time] = value, reading.sigma or np.nan
    unused = [
        f"Readings of {quantity} at {name_some(ids)} are not used: they say nothing of heads or flows."
        for quantity, ids in not_hydraulic.items()
    ]
    if contradicted:
        count = contradicted.total()
        unused.append(
            f"{count} readings at {name_some(contradicted)} are not used: later rows give other values for the same "
            "times."
        )
    return sensed, unused
