"""The PLC's side of the handshake, as its tags show it: the grant of remote control, and its heartbeat."""

from collections.abc import Mapping

from service.config.handshake import HandshakeConfig

_SHORTEST_TIMEOUT = 5.0  # s, so that a fast cycle does not outrun the PLC's counter
_MISSED_BEATS = 2.5  # cycles


class Handshake:
    def __init__(self, keys: HandshakeConfig, cycle: float, working_setpoint: str | None = None) -> None:
        self.is_granted = True
        self.is_stalled = False
        self.has_been_granted = False
        self.has_seen_a_beat = False
        self.has_seen_working_setpoint = False
        self._keys, self._cycle, self._working_setpoint = keys, cycle, working_setpoint
        self._timeout = keys.plc_heartbeat_timeout or max(_MISSED_BEATS * cycle, _SHORTEST_TIMEOUT)
        self._beat: float | None = None
        self._beat_age = 0.0
        self._has_polled = False

    def take(self, elapsed: float, values: Mapping[str, float | None], *, is_linked: bool) -> None:
        keys = self._keys
        if keys.remote_enable and keys.remote_enable in values:
            self.is_granted = bool(values[keys.remote_enable])
            self.has_been_granted |= self.is_granted
        if self._working_setpoint and values.get(self._working_setpoint):
            self.has_seen_working_setpoint = True
        if not is_linked or not keys.plc_heartbeat or not (keys.plc_heartbeat in values or self._has_polled):
            return
        self._has_polled = True
        beat = values.get(keys.plc_heartbeat)
        if beat is None or beat == self._beat:
            self._beat_age += min(elapsed, self._cycle)
        else:
            self.has_seen_a_beat |= self._beat is not None
            self._beat, self._beat_age = beat, 0.0
        self.is_stalled = self._beat_age > self._timeout
