"""The pumps that fill tanks, from tags to decision: the handshake and the operators' requests around the controller."""

from collections.abc import Mapping
from dataclasses import replace

from controllers.modes import Mode
from controllers.pumping.controller import PumpingController
from controllers.pumping.signals import PumpingDecision, PumpingOrders, PumpingReadings
from controllers.pumping.tariff import MarketPrices
from service.config.station import Config
from service.control.pumping.operator_settings import PumpingRequests
from service.control.pumping.state import PumpingState
from service.control.pumping.station_calendar import StationCalendar
from service.control.zones.handshake import Handshake


class PumpingDriver:
    """Each step is `take`, and then `decide`. In between, the controller's plan may be worked at."""

    def __init__(self, config: Config, *, is_record: bool = False) -> None:
        assert config.model is not None and config.pumping is not None
        self.pumping, self._model = config.pumping, config.model
        settings, tariff = self.pumping.settings(config.cycle), self.pumping.tariff.scheduled()
        self.controller = PumpingController(settings, tariff, StationCalendar(config.zone_info), is_record=is_record)
        self.handshake = Handshake(self.pumping, config.cycle)
        self.requests = PumpingRequests(Mode(self.pumping.mode))
        self.orders = PumpingOrders(is_auto=False, available=[True] * len(self.pumping.pumps))
        self._states: dict[str, float | None] = {}  # by tag. A record may give a pump's state only when it changes.
        self._time: float | None = None

    def take_prices(self, market: MarketPrices) -> None:
        self.controller.tariff = replace(self.controller.tariff, market=market)

    def take(
        self, time: float, elapsed: float, values: Mapping[str, float | None] | None, *, is_zone_on_fire: bool = False
    ) -> None:
        """`values` are in SI units, and None without a link. A tag with None has failed."""
        self._time = time
        self.handshake.take(elapsed, values or {}, is_linked=values is not None)
        is_live = values is not None and not self.handshake.is_stalled
        values = values if values and is_live else {}
        self._follow_fire(elapsed, values)
        self._states = self._states | dict(values) if is_live else {}
        pumping, model = self.pumping, self._model
        inflows = [values.get(tag) for tag in model.inflow]
        readings = PumpingReadings(
            time=time,
            elapsed=elapsed,
            levels=[values.get(model.levels[name]) for name in pumping.tanks],
            speeds=[self._states.get(model.pumps[name]) for name in pumping.pumps],
            inflow=None if None in inflows else sum(flow or 0.0 for flow in inflows),
            power=values.get(pumping.power) if pumping.power else None,
            is_live=is_live,
        )
        self.orders = PumpingOrders(
            is_auto=self.requests.mode is Mode.AUTO and self.handshake.is_granted,
            available=[self._is_available(name) for name in pumping.pumps],
            is_fire=is_zone_on_fire or self.requests.fire_left > 0,
        )
        self.controller.take(readings, self.orders)

    def _is_available(self, pump: str) -> bool:
        """A flag that cannot be read takes no pump away: a pump that then does not start is found out."""
        flag = self.pumping.pumps[pump].available
        return pump not in self.requests.out_of_service and (flag is None or self._states.get(flag) != 0)

    def _follow_fire(self, elapsed: float, values: Mapping[str, float | None]) -> None:
        """The tag acts by its edges, so that one that is stuck on cannot keep the override alive."""
        requests, fire = self.requests, self.pumping.fire
        if requests.fire_left:
            requests = replace(requests, fire_left=max(requests.fire_left - elapsed, 0.0))
        flag, actor = values.get(fire.tag) if fire.tag else None, f"tag {fire.tag}"
        if flag is not None and bool(flag) != requests.fire_flag:
            requests = replace(requests, fire_flag=bool(flag))
            if flag or requests.fire_actor == actor:
                requests = replace(requests, fire_left=fire.lasts if flag else 0.0, fire_actor=actor)
        self.requests = requests

    def decide(self) -> PumpingState:
        return self.state(self.controller.decide())

    def state(self, decision: PumpingDecision | None = None) -> PumpingState:
        controller = self.controller
        return PumpingState(
            requests=self.requests,
            spending=controller.days.spending(),
            peak=controller.peak.peak,
            time=self._time if decision else None,
            decision=decision,
            plan=controller.scheduler.current if controller.scheduler else None,
            is_fire=self.orders.is_fire,
            is_granted=self.handshake.is_granted,
            is_stalled=self.handshake.is_stalled,
        )

    def writes(self, state: PumpingState) -> dict[str, float]:
        """By tag."""
        if (decision := state.decision) is None or decision.mode is not Mode.AUTO:
            return {}
        return {str(self.pumping.pumps[pump.name].command): pump.command or 0.0 for pump in decision.pumps}
