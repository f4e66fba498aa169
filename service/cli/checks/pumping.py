"""Checks of `[pumping]`: against the network file, the file of prices, and the PLC's tags."""

import time
from collections.abc import Iterator, Mapping
from datetime import datetime

import numpy as np

from controllers.pumping.table import PumpTable
from controllers.settings import HOUR
from models.errors import InputError, name_some
from service.cli.checks.result import CheckResult, Outcome
from service.config.pumping import PUMPING, PumpingConfig
from service.config.station import Config
from service.files.prices import read_prices
from service.plc.client import Plc
from service.plc.readings import Reading

_FAR_BEYOND = 1.5  # times a tank's maximum: a level that high is in the wrong unit, or is not from the floor
_FASTEST = 1.2  # A relative speed above this is in per cent, hertz or revolutions.


def check_pumping_files(config: Config) -> Iterator[CheckResult]:
    if config.pumping is None or config.model is None:
        return
    from service.worker.network_file import check_network  # These bring SciPy and EPANET.
    from service.worker.pumping.table import make_table

    pumping = config.pumping
    try:
        table = make_table(check_network(config.model), pumping.settings(config.cycle))
    except InputError as error:
        yield CheckResult(PUMPING, Outcome.FAILED, str(error.located(config.model.network)))
    else:
        yield from _what_pumps_do(pumping, table)
    if pumping.tariff.prices is not None:
        yield _prices(config, pumping)


def _what_pumps_do(pumping: PumpingConfig, table: PumpTable) -> Iterator[CheckResult]:
    for name, feeds in zip(pumping.pumps, table.feeds, strict=True):
        tanks = name_some(tank for tank, is_fed in zip(pumping.tanks, feeds, strict=True) if is_fed)
        yield CheckResult(f"pump {name}", Outcome.OK, f"In the network file it fills {tanks}.")
    for name, is_fed in zip(pumping.tanks, table.feeds.sum(axis=0).tolist(), strict=True):
        if not is_fed:
            message = (
                "None of the scheduled pumps fills this tank, so Farpoint cannot refill it when it runs low. The "
                "plan can only avoid draining it."
            )
            yield CheckResult(f"tank {name}", Outcome.WARNING, message)
    full = table.fills_at(np.array([tank.maximum for tank in pumping.tanks.values()]))
    best = float(table.split(table.terms(full, table.file_demand.max()) @ table.by_set).pressure.max())
    if best < pumping.minimum_pressure:
        message = (
            f"At peak demand, even with full tanks, the lowest customer gets at most {best:.1f} m in the network "
            "file. Lower minimum_pressure, or the plan will pump for a pressure that it cannot reach."
        )
        yield CheckResult(PUMPING, Outcome.WARNING, message)


def _prices(config: Config, pumping: PumpingConfig) -> CheckResult:
    path, now = pumping.tariff.prices, time.time()
    assert path is not None
    try:
        market = read_prices(path, config.zone_info)
    except InputError as error:
        return CheckResult("prices", Outcome.FAILED, str(error))
    if np.isnan(market.at(np.array([now, now + HOUR]))).any():
        return CheckResult(
            "prices", Outcome.WARNING, f"{path.name} has no price for the coming hour. Bring it up to date."
        )
    until = datetime.fromtimestamp(market.ends[-1], config.zone_info)
    price = market.at(np.array([now]))[0]
    return CheckResult(
        "prices", Outcome.OK, f"A kWh costs {price:.4g} now. Prices are known until {until:%Y-%m-%d %H:%M}."
    )


def check_pumping_tags(config: Config, plc: Plc, readings: Mapping[str, Reading]) -> Iterator[CheckResult]:
    if (pumping := config.pumping) is None or (model := config.model) is None:
        return
    yield CheckResult(PUMPING, Outcome.OK, f"It starts in {pumping.mode} mode, unless an operator has changed that.")
    values = {name: reading.value for name, reading in readings.items()}
    if pumping.heartbeat is None:
        message = "It has no heartbeat tag, so if Farpoint stops, the PLC cannot tell and keeps the last commands."
        yield CheckResult(PUMPING, Outcome.WARNING, message)
    if pumping.remote_enable and values.get(pumping.remote_enable) == 0:
        yield CheckResult(PUMPING, Outcome.WARNING, "The PLC does not grant remote control at present.")
    for name, tank in pumping.tanks.items():
        if (level := values.get(model.levels[name]) or 0.0) > _FAR_BEYOND * tank.maximum:
            message = f"Its level reads {level:.2f} m, far over its maximum. Check the tag's unit, and its zero."
            yield CheckResult(f"tank {name}", Outcome.FAILED, message)
    for name, pump in pumping.pumps.items():
        if (speed := values.get(model.pumps[name]) or 0.0) > _FASTEST:
            message = f'Its speed reads {speed:g}, where 1 is full speed. Give the tag unit = "%", or a scale.'
            yield CheckResult(f"pump {name}", Outcome.FAILED, message)
        tag, binding = config.tags[pump.command], plc.bindings.bound.get(pump.command)
        is_coarse = (
            binding and binding.type and binding.type.is_whole and abs(tag.scale * tag.parsed_unit.factor) > 0.05
        )
        if pump.minimum_speed < 1 and is_coarse:
            message = (
                "Its command tag holds only whole numbers, so it cannot carry a speed between 0 and 1. Give the tag "
                'unit = "%", or a scale.'
            )
            yield CheckResult(f"pump {name}", Outcome.FAILED, message)
