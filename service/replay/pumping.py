"""The pumps' scheduler over recorded history, and what its plan would have cost beside the record."""

from collections import Counter
from typing import Any

from controllers.pumping.rehearsal import Ledger, PumpUse, Rehearsal
from controllers.pumping.tariff import JOULES
from controllers.settings import HOUR, MINUTE
from models.errors import InputError
from service.alarms.definition import Condition
from service.config.station import Config
from service.control.pumping.driver import PumpingDriver
from service.control.pumping.state import PumpingState
from service.files.prices import PriceFile
from service.files.warnings import Warn
from service.replay.history import HistoryRow
from service.station.conditions.pumping import pumping_conditions
from service.worker.network_file import check_network
from service.worker.pumping.table import make_table


class PumpingReplay:
    def __init__(self, config: Config, warn: Warn, *, is_record: bool, has_rows: bool) -> None:
        """A record cannot answer the commands, as a plant on standard input can. Without rows, none are planned."""
        assert config.model is not None
        self._config, self._warn, self._has_rows = config, warn, has_rows
        self.driver = PumpingDriver(config, is_record=is_record)
        self.state: PumpingState = self.driver.state()
        controller = self.driver.controller
        try:
            controller.adopt(make_table(check_network(config.model), controller.settings))
        except InputError as error:
            raise error.located(config.model.network) from None
        assert controller.plant is not None
        self.plant = controller.plant
        self.rehearsal = Rehearsal(controller, self.plant) if is_record else None
        self.command_columns = tuple(f"command_{name}" for name in self.driver.pumping.pumps)
        path = self.driver.pumping.tariff.prices
        self._prices = PriceFile(path, config.zone_info) if path else None
        self._modes: Counter[str] = Counter()
        self._has_metered_power = False

    def take(self, row: HistoryRow, elapsed: float, *, is_zone_on_fire: bool) -> list[Condition]:
        if self._prices and self._prices.refresh():
            self.driver.take_prices(self._prices.prices)
            if self._prices.problem:
                self._warn(self._prices.problem)
        driver = self.driver
        driver.take(row.time, elapsed, row.samples, is_zone_on_fire=is_zone_on_fire)
        while self._has_rows and driver.controller.is_planning:
            driver.controller.work()
        self.state = driver.decide()
        self._modes[self.state.mode] += 1
        self._has_metered_power |= row.samples.get(driver.pumping.power or "") is not None
        if self.rehearsal:
            self.rehearsal.follow(row.time, driver.orders, has_power_meter=self._has_metered_power)
        return list(pumping_conditions(self._config, self.state))

    @property
    def false_levels(self) -> frozenset[str]:
        assert self._config.model is not None
        return self.state.failed_tags(self._config.model.levels)

    def cells(self) -> tuple[object, ...]:
        """The last row's mode, its findings, and each pump's command."""
        decision = self.state.decision
        assert decision is not None
        findings = dict.fromkeys(finding.fault.value for finding in decision.findings)
        return decision.mode, " ".join(findings) or None, *(pump.command for pump in decision.pumps)

    def summary(self) -> dict[str, Any]:
        return {"rows_by_mode": dict(self._modes), "comparison": self._comparison()}

    def _comparison(self) -> dict[str, Any] | None:
        rehearsal = self.rehearsal
        if rehearsal is None or rehearsal.lifted <= 0:
            return None
        recorded, planned = self._bill(rehearsal.recorded), self._bill(rehearsal.planned)
        # The water that the plan leaves in store, more or less, is valued at what a m³ cost in the record.
        water_price = recorded["energy_cost"] / rehearsal.lifted
        planned["stored_water_cost"] = -rehearsal.extra_water * water_price
        for bill in (recorded, planned):
            bill["cost"] = bill["energy_cost"] + bill["demand_cost"] + bill["stored_water_cost"]
        uses = zip(self.driver.pumping.pumps, rehearsal.uses, strict=True)
        return {
            "hours": rehearsal.recorded.account.seconds / HOUR,
            "power_is_metered": self._has_metered_power,
            "recorded": recorded,
            "planned": planned,
            "extra_water_m3": rehearsal.extra_water,
            "share_saved": 1 - planned["cost"] / recorded["cost"] if recorded["cost"] > 0 else None,
            "pumps": [self._use(name, use) for name, use in uses],
        }

    def _bill(self, ledger: Ledger) -> dict[str, Any]:
        pumping = self.driver.pumping
        return {
            "energy_kwh": ledger.account.energy / JOULES,
            "energy_cost": ledger.account.cost,
            "demand_cost": ledger.demand_cost(self.driver.controller.settings.demand_charge),
            "stored_water_cost": 0.0,
            "peak_kw": ledger.highest_peak / 1000,
            "minutes_under_reserve": ledger.seconds_under_reserve / MINUTE,
            "lowest_levels_m": dict(zip(pumping.tanks, ledger.lowest_levels.tolist(), strict=True)),
            "most_starts_in_a_day": dict(zip(pumping.pumps, ledger.most_starts.tolist(), strict=True)),
        }

    def _use(self, name: str, use: PumpUse) -> dict[str, Any]:
        """Without a power meter, a pump's true energy is not known."""
        is_known = self._has_metered_power and use.volume > 0
        return {
            "name": name,
            "hours": use.seconds / HOUR,
            "volume_m3": use.volume,
            "kwh_m3": use.energy / JOULES / use.volume if is_known else None,
            "curve_kwh_m3": use.curve_energy / JOULES / use.curve_volume if use.curve_volume > 0 else None,
        }
