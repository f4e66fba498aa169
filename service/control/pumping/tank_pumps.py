"""The step of the pumps that fill tanks in the service: decided, told in events, and saved for the next start."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from controllers.modes import Mode
from controllers.pumping.table import PumpTable
from controllers.stored import DAMAGE, State
from service.clock import Clock
from service.config.pumping import PUMPING
from service.config.station import Config
from service.control.fault_log import FaultLog
from service.control.pumping.driver import PumpingDriver
from service.control.pumping.event_log import PumpingEventLog
from service.control.pumping.operator_settings import PumpingRequests
from service.control.pumping.state import PumpingState
from service.control.writer import ZoneWrites
from service.events import Severity
from service.plc.readings import Reading
from service.results.pumping import TABLE_KEY, PricesDocument, PumpTableDocument
from service.store.recorder import Recorder

log = logging.getLogger(__name__)

_REQUESTS_KEY = "pumping orders"
_DUTY_KEY = "pumping duty"
_LEARNED_KEY = "pumping learned"
_PRICES_KEY = "pumping prices"
_SAVE_GAP = 900.0  # station s. A pump's start or stop is saved at once.


class _Table(NamedTuple):
    network: str  # the fingerprint of its file
    table: PumpTable


class TankPumps:
    """For the control loop's thread, except `offer_table` and `offer_prices`. The constructor reads the saved state.

    The table and the prices are saved here too, so that the pumps are scheduled after a start even with no worker.
    """

    def __init__(self, config: Config, clock: Clock, recorder: Recorder, faults: FaultLog) -> None:
        self._clock, self._recorder, self._faults = clock, recorder, faults
        self.driver = PumpingDriver(config)
        self._pumping = self.driver.pumping
        self._events = PumpingEventLog(recorder, faults)
        self._offered_table: _Table | None = None
        self._offered_prices: PricesDocument | None = None
        self._table: _Table | None = None  # These two are the ones in use.
        self._prices: PricesDocument | None = None
        self._learned: State | None = recorder.load_state(_LEARNED_KEY, self._pumping.learned_identity)
        self._stepped_at: float | None = None
        self._saved_at = clock.monotonic()
        self._saved_duty: tuple[tuple[bool, bool], ...] = ()  # by pump: whether it ran, and whether it was told to
        self.state = self.driver.state()
        self._restore()

    def _restore(self) -> None:
        """Each part is restored by itself, so that damage to one costs no other."""
        now, driver = self._clock.now(), self.driver
        for key, identity in (
            (_REQUESTS_KEY, ""),
            (_DUTY_KEY, ""),
            (TABLE_KEY, self._pumping.table_identity),
            (_PRICES_KEY, str(self._pumping.tariff.prices)),
        ):
            try:
                if (stored := self._recorder.load_state(key, identity)) is None:
                    continue
                if key == _REQUESTS_KEY:
                    self.order(PumpingRequests.restored(self._pumping, stored, now))
                elif key == _DUTY_KEY:
                    driver.controller.restore(stored, max(now - stored["time"], 0.0))
                elif key == TABLE_KEY:
                    self._offered_table = _Table(stored["network"], PumpTableDocument(**stored).table())
                else:
                    self._offered_prices = PricesDocument(**stored)
            except DAMAGE:
                log.exception('The saved state "%s" cannot be used, so pump scheduling starts without it', key)

    def offer_table(self, document: PumpTableDocument) -> None:
        self._recorder.save_state(TABLE_KEY, self._pumping.table_identity, document.model_dump())
        self._offered_table = _Table(document.network, document.table())

    def offer_prices(self, document: PricesDocument) -> None:
        """A file that cannot be read leaves the prices that are known."""
        if document.problem and not document.rows and self._offered_prices:
            document = self._offered_prices.model_copy(update={"problem": document.problem})
        self._recorder.save_state(_PRICES_KEY, str(self._pumping.tariff.prices), document.model_dump())
        self._offered_prices = document

    @property
    def is_planning(self) -> bool:
        return self.driver.controller.is_planning

    def work(self) -> None:
        """Does a piece of the plan that is being made, of about a millisecond."""
        try:
            self.driver.controller.work()
        except Exception as error:  # Whatever it is, the loop must go on.
            self._start_afresh(error)

    def step(self, now: float, readings: Mapping[str, Reading] | None, *, is_zone_on_fire: bool) -> ZoneWrites:
        """`readings` is None without a link."""
        moment, driver = self._clock.monotonic(), self.driver
        elapsed = 0.0 if self._stepped_at is None else moment - self._stepped_at
        self._stepped_at, before = moment, driver.requests
        values = None if readings is None else {name: reading.value for name, reading in readings.items()}
        is_shadow = before.mode is Mode.SHADOW
        try:
            self._take_offers()
            driver.take(now, elapsed, values, is_zone_on_fire=is_zone_on_fire)
            state = driver.decide()
        except Exception as error:  # Whatever it is, the heartbeat stops for this cycle, and the loop goes on.
            self._start_afresh(error)
            return ZoneWrites(PUMPING, is_shadow, {}, is_healthy=False)
        self.state = replace(state, prices_problem=self._prices.problem if self._prices else None)
        self._events.tell(self.state, before, self._pumping.fire.tag, is_linked=readings is not None)
        if (before.fire_flag, bool(before.fire_left)) != (driver.requests.fire_flag, bool(driver.requests.fire_left)):
            self.order(driver.requests)
        self._save_if_due(moment, state)
        return ZoneWrites(PUMPING, is_shadow, driver.writes(state), is_healthy=state.is_healthy)

    def _take_offers(self) -> None:
        if (offered := self._offered_table) is not self._table and offered is not None:
            if self._table is None or offered.network != self._table.network:
                self._adopt(offered)
            self._table = offered
        if (prices := self._offered_prices) is not self._prices and prices is not None:
            self._prices = prices
            self.driver.take_prices(prices.prices())

    def _adopt(self, offered: _Table) -> None:
        learned, self._learned = self._learned, None
        try:
            is_same = learned is not None and learned["network"] == offered.network
            self.driver.controller.adopt(offered.table, learned["plant"] if learned and is_same else None)
        except DAMAGE:
            log.exception("What pump scheduling had learned cannot be used, so it learns afresh")
            self.driver.controller.adopt(offered.table)

    def order(self, requests: PumpingRequests) -> None:
        self.driver.requests = requests
        self.state = replace(self.state, requests=requests)
        self._recorder.save_state(_REQUESTS_KEY, "", requests.state(self._pumping, self._clock.now()))

    def reset_learning(self) -> None:
        """The pumps' starts and the accounts stay."""
        if self._table is not None:
            self.driver.controller.adopt(self._table.table)
        self.save()

    def _start_afresh(self, error: Exception) -> None:
        log.exception("The scheduler of the pumps failed")
        message = f"Pump scheduling failed ({error}). It starts again, with nothing learned."
        self._faults.note("controller_restarted", PUMPING, message, Severity.CRITICAL, {"error": str(error)})
        self.driver.controller.drop_table()
        self._table = None

    def _save_if_due(self, moment: float, state: PumpingState) -> None:
        pumps = state.decision.pumps if state.decision else ()
        duty = tuple((bool(pump.speed), bool(pump.command) and state.mode is Mode.AUTO) for pump in pumps)
        if moment - self._saved_at >= _SAVE_GAP or duty != self._saved_duty:
            self.save()
        if duty != self._saved_duty:
            self._saved_duty = duty
            self._recorder.flush()

    def save(self) -> None:
        self._saved_at, controller = self._clock.monotonic(), self.driver.controller
        self._recorder.save_state(_DUTY_KEY, "", {"time": self._clock.now(), **controller.state()})
        if self._table and controller.plant:
            learned = {"network": self._table.network, "plant": controller.plant.state()}
            self._recorder.save_state(_LEARNED_KEY, self._pumping.learned_identity, learned)
