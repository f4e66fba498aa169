"""Watches the link, the tags and the clocks, for the snapshot and for events that name each fault's cause."""

import time
from collections.abc import Mapping

from service.clock import Clock
from service.control.fault_log import FaultKind, FaultLog
from service.control.snapshot import LinkState, TagState
from service.events import Severity
from service.plc.expiry import CLIENT_CERTIFICATE, SERVER_CERTIFICATE
from service.plc.link import Link
from service.plc.readings import Reading

MOST_SKEW = 60.0  # s between the PLC's clock and this box's
_SMALLEST_STEP = 2.0  # s, of the wall clock
_LOOK_GAP = 1.0  # real s between looks at clocks and certificates, however short the cycle

TAG_FAULT = FaultKind("tag_fault", Severity.WARNING, "tag_recovered", 'Tag "{}" has a good value again.')
_LINK = FaultKind("link_lost", Severity.CRITICAL, "link_restored", "The PLC is connected again.")
_SKEW = FaultKind("clock_skew", Severity.WARNING, "clocks_agree", "The PLC's clock agrees with this box's again.")
_EXPIRY = FaultKind("certificate_expiring", Severity.WARNING, "certificate_renewed", "The {} has been renewed.")
_NOT_CONNECTED = "the PLC is not connected"
_NOT_READ = "it has not answered yet"


def skew_warning(skew: float | None) -> str | None:
    if skew is None or abs(skew) <= MOST_SKEW:
        return None
    way = "ahead of" if skew > 0 else "behind"
    return f"The PLC's clock is {abs(skew):.0f} s {way} this box's. Set both from one time server."


def log_tag_fault(fault_log: FaultLog, name: str, fault: str | None) -> None:
    if fault is None:
        fault_log.update(TAG_FAULT, name, None)
    else:
        fault_log.update(TAG_FAULT, name, f'Tag "{name}" is not used: {fault.rstrip(".")}.', {"reason": fault})


class LinkMonitor:
    def __init__(self, link: Link, fault_log: FaultLog, clock: Clock) -> None:
        self._link, self._fault_log, self._clock = link, fault_log, clock
        self.link_state = LinkState(connected=False, reason="connecting", since=clock.now())
        self.tags = {name: TagState(value=None, fault=_NOT_CONNECTED, time=None) for name in link.tags.addresses}
        self.connections = 0
        self._wall_offset = clock.now() - clock.monotonic()
        self._looked_at = time.monotonic()

    def link_changed(self) -> bool:
        """Returns whether it has gone up or down, rather than failed once more."""
        was_connected = self.link_state.connected
        self._look_at_link()
        is_connected = self.link_state.connected
        if is_connected == was_connected:
            return False
        fault = _NOT_READ if is_connected else _NOT_CONNECTED
        self.tags = {name: TagState(value=None, fault=fault, time=tag.time) for name, tag in self.tags.items()}
        if is_connected:
            self.connections += 1
            if self.connections == 1:
                endpoint = self._link.settings.endpoint
                message = f"Connected to {endpoint}."
                self._fault_log.note("link_connected", "link", message, parameters={"endpoint": endpoint})
        return True

    def cycle_started(self) -> None:
        self._look_at_wall_clock()
        has_changed = self.link_state.connected != (self._link.plc is not None)
        if has_changed or time.monotonic() - self._looked_at >= _LOOK_GAP:
            self.link_changed()

    def note_readings(self, now: float, readings: Mapping[str, Reading]) -> None:
        for name, reading in readings.items():
            log_tag_fault(self._fault_log, name, reading.fault)
            last_good = self.tags[name].time if reading.fault else now
            self.tags[name] = TagState(reading.value, reading.fault, last_good)

    def _look_at_link(self) -> None:
        link, before = self._link, self.link_state
        self._looked_at = time.monotonic()
        is_connected = link.plc is not None
        expires = {expiry.subject: expiry.time for expiry in link.expiries}
        days_left = {expiry.subject: days for expiry in link.expiries if (days := expiry.days_left) is not None}
        self.link_state = LinkState(
            connected=is_connected,
            reason=None if is_connected else str(link.failure or before.reason),
            since=before.since if is_connected == before.connected else self._clock.now(),
            clock_skew=link.plc.clock_skew if link.plc else None,
            client_certificate_expires=expires.get(CLIENT_CERTIFICATE),
            server_certificate_expires=expires.get(SERVER_CERTIFICATE),
            expiring=days_left,
            slow_tags=tuple(link.plan.slow),
            cause=link.failure.cause.value if link.failure else None,
        )
        self._log_link()

    def _log_link(self) -> None:
        link, state, update = self._link, self.link_state, self._fault_log.update
        endpoint = link.settings.endpoint
        lost = f"No link to {endpoint}: {link.failure}" if link.failure else None
        update(_LINK, "link", lost, {"endpoint": endpoint, "reason": state.reason, "cause": state.cause})
        if state.connected:
            update(_SKEW, "link", skew_warning(state.clock_skew), {"skew_s": state.clock_skew})
        for expiry in link.expiries:
            update(_EXPIRY, expiry.subject, expiry.warning, {"days": expiry.days_left})

    def _look_at_wall_clock(self) -> None:
        offset = self._clock.now() - self._clock.monotonic()
        step = offset - self._wall_offset
        self._wall_offset = offset
        if abs(self._clock.real_seconds(step)) > _SMALLEST_STEP:
            way = "forward" if step > 0 else "back"
            message = (
                f"This box's clock was set {way} by {abs(step):.0f} s. Control cycles and rate limits are not affected."
            )
            self._fault_log.note("clock_stepped", "clock", message, Severity.WARNING, {"step_s": step})
