"""The configured tags over one connection: polled in SI units, and written in the PLC's own types."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from asyncua.ua.ua_binary import variant_to_binary

from models.errors import InputError
from service.plc.background import BackgroundReader
from service.plc.bindings import Binding, Bindings
from service.plc.connector import Connector
from service.plc.descriptions import Access
from service.plc.encoding import Value, content
from service.plc.errors import LinkCause, LinkError, refusal
from service.plc.identity import Identities
from service.plc.numbers import NumberType
from service.plc.read_plan import ReadPlan
from service.plc.readings import Converter, Reading
from service.plc.second_session import SecondSession, answers_at_once
from service.plc.server_state import (
    REDUNDANCY,
    SERVICE_LEVEL,
    TIME,
    check_running,
    check_service_level,
    clock_skew,
    default_minimum_level,
)
from service.plc.session import NAMESPACES, STATE, Session
from service.plc.statuses import WriteOutcome, is_good, write_outcome
from service.plc.tag_table import TagTable

Listener = Callable[[Mapping[str, Reading]], None]

_LOOK_UP_GAP = 1.0  # s between looks at tags that are missing or failing, as during a program download
_SERVER_CHECK_GAP = 2.0  # s between looks at the server's state and clock, however long the cycle
_LONGEST_REFUSAL = 30.0  # s for which the server may refuse every read, before a new session is tried
_SHORTEST_HOLD = 30.0  # s for which a slow end pressure's last answer stands, or three cycles
_SIGNIFICANT_DIGITS = 12  # drops the noise of converting a limit to SI and back
_SERVER_ITEMS = (STATE, SERVICE_LEVEL)
_SLOW = "it is slow to answer, or is being tested for slowness"


class Plc:
    """`poll` reads what a cycle needs. The other tags' readings go to `listener` whenever they come."""

    def __init__(
        self,
        connector: Connector,
        session: Session,
        tags: TagTable,
        plan: ReadPlan,
        identities: Identities,
        listener: Listener,
    ) -> None:
        self._connector, self._tags, self._plan, self._listener = connector, tags, plan, listener
        self.session = session
        self.bindings = Bindings(tags, identities)
        self._converter = Converter(tags)
        self.second_session = SecondSession(connector)
        self._background = BackgroundReader(
            tags, plan, self.bindings, self.second_session, lambda: self.session, self._from_background
        )
        self._late_readings: dict[str, tuple[float, Reading]] = {}  # of a cycle's tags, with when they came
        self._usual_duration = 0.0  # s, of the last poll's request
        self._default_minimum_level = 0
        self.service_level: object = None  # as last read
        self._served_at = time.monotonic()
        self._raw_limits: dict[tuple[str, float, float], tuple[float, float]] = {}

    @property
    def clock_skew(self) -> float | None:
        return self._converter.clock_skew

    async def start(self) -> None:
        await self._check_server(self.session, longest_refusal=0.0)
        try:
            await self.bindings.refresh(self.session, self._plan.in_cycle, _LOOK_UP_GAP)
        except LinkError as error:
            self._suspect_tags(error)
            raise

    async def watch(self) -> None:
        """Runs until the connection fails, and raises why."""
        while self.session.failure is None:
            session = self.session
            with suppress(TimeoutError):
                async with asyncio.timeout(_SERVER_CHECK_GAP):
                    await session.ended.wait()
            if session is self.session and not session.is_busy:
                try:
                    await self._check_server(session, _LONGEST_REFUSAL)
                except LinkError as error:
                    session.fail(error)
        raise self.session.failure

    async def close(self) -> None:
        self.session.fail(ConnectionError())
        await self._background.stop()
        await asyncio.gather(self.second_session.close(), self._connector.close(self.session))

    async def poll(self) -> dict[str, Reading]:
        """A reading for each of the controlling tags."""
        bindings, plan = self.bindings, self._plan
        for _ in range(2):  # again if the namespaces have moved, which a download can do without ending the session
            await bindings.refresh(self.session, plan.in_cycle, _LOOK_UP_GAP)
            names, values = await self._read_in_time()
            if all(name in values or name in bindings.unbound for name in names):
                break
        await bindings.confirm(self.session, names)
        readings = self._readings(names, values)
        if len(readings) < len(self._tags.controlling):
            readings |= {name: self._late_reading(name) for name in self._tags.controlling if name not in readings}
        return readings

    def read_the_rest(self) -> None:
        """Starts a round of the tags that `poll` leaves out, and does not wait for it."""
        self._background.start_round()

    def written_type(self, name: str) -> NumberType:
        """Raises InputError if the tag cannot be written."""
        binding = self._binding(name)
        index = self._tags.settings[name].index
        if Access.WRITE not in binding.access:
            problem, cure = "the server does not allow writing it", "Give this client write access on the PLC."
        elif binding.type is None:
            problem, cure = "it holds no number, so its type cannot be told", "Have the PLC write a number to it once."
        elif binding.is_array and index is None:
            problem, cure = "it is an array", "Give the tag an index, counted from 0."
        elif index is not None and not binding.takes_index_range:
            problem = (
                f"the server does not give element {index} of the array separately, so writing that element could "
                "overwrite the rest"
            )
            cure = "Check the index, or give the value a variable of its own on the PLC."
        else:
            return binding.type
        self.bindings.doubt(name)
        raise InputError(problem, cure=cure)

    def to_raw(self, name: str, value: float, low: float, high: float) -> float:
        """The number to send for an SI value, which is within the SI limits even after rounding."""
        tag, kind = self._tags.settings[name], self.written_type(name)
        if (limits := self._raw_limits.get((name, low, high))) is None:
            ends = [float(f"{tag.to_raw(limit):.{_SIGNIFICANT_DIGITS}g}") for limit in (low, high)]
            limits = self._raw_limits[name, low, high] = min(ends), max(ends)
        if (raw := kind.nearest(tag.to_raw(value), *limits)) is None:
            problem = f"its type, {kind.name}, cannot hold {tag.to_raw(value):g} within the limits"
            raise InputError(problem, cure="Correct the tag's unit and scale, or its type on the PLC.")
        return raw

    async def write(self, raws: Mapping[str, float]) -> dict[str, int]:
        """Returns each tag's status. The writes are neither ordered nor atomic."""
        items = []
        for name, raw in raws.items():
            variant = self.written_type(name).encode(raw, as_element=self._tags.settings[name].index is not None)
            items.append(self.bindings.bound[name].write_item + variant_to_binary(variant))
        statuses = dict(zip(raws, await self.session.write(items), strict=True))
        for name, status in statuses.items():
            if status and write_outcome(status) is WriteOutcome.REFUSED:
                self.bindings.doubt(name)
        return statuses

    def _binding(self, name: str) -> Binding:
        if name not in self._plan.in_cycle:
            raise InputError(_SLOW, cure="Check the server's link to its device.")
        if name not in self.bindings.bound:
            raise self._why_unbound(name).located()
        return self.bindings.bound[name]

    def _why_unbound(self, name: str) -> InputError:
        changing = InputError("the server's nodes are changing", cure="Let the program download finish.")
        return self.bindings.unbound.get(name, changing)

    async def _read_in_time(self) -> tuple[Sequence[str], dict[str, Value]]:
        """The tags that were asked for, and their values. Leaves out tags until the rest answer in time."""
        while True:
            names, started = self._plan.in_cycle, time.monotonic()
            try:
                answer = await self._read_unless_late(names)
            except LinkError as error:
                if self.second_session.is_refused:
                    self._suspect_tags(error)
                raise
            if answer is not None:
                break
            self._plan.cycle_was_late()
        self._usual_duration = time.monotonic() - started
        values, (state, service_level) = answer
        self._check_in_service(state, service_level)
        return names, values

    async def _read_unless_late(self, names: Sequence[str]) -> tuple[dict[str, Value], list[Value]] | None:
        """None if the request is late while the server answers others. `session` is then one that is free."""
        plan, loop = self._plan, asyncio.get_running_loop()
        first_wait = min(max(plan.shortest_wait, 2 * self._usual_duration), plan.longest_wait)
        deadline = loop.time() + (first_wait if plan.cycle_has_end_pressures else plan.longest_wait)
        waiting = asyncio.timeout(None)
        searches: list[asyncio.Task[Session | None]] = []  # a task costs time, so a prompt cycle makes none

        async def end_the_wait() -> Session | None:
            if (free := await self._free_session()) is not None:
                waiting.reschedule(deadline)
            return free

        def start_search() -> None:
            if names:
                searches.append(loop.create_task(end_the_wait()))

        timer = loop.call_later(first_wait, start_search)
        try:
            async with waiting:
                return await self.bindings.read(self.session, names, also=_SERVER_ITEMS)
        except TimeoutError:
            self._move_to(searches[0].result() or self.session)
            return None
        finally:
            timer.cancel()
            for search in searches:
                search.cancel()

    def _move_to(self, free: Session) -> None:
        """The session that is held up becomes the second one."""
        if free is not self.session:
            self.second_session.replace(self.session)
            free.set_timeout(self._connector.settings.timeout)
            self.session = free

    def _suspect_tags(self, error: LinkError) -> None:
        """Where it could not be told whether a tag or the link was silent, the next connection tries with fewer."""
        if error.cause is LinkCause.NO_ANSWER:
            self._plan.cycle_was_late()

    async def _free_session(self) -> Session | None:
        if await answers_at_once(self.session):
            return self.session
        await self._background.stop()
        return await self.second_session.get_idle()

    async def _check_server(self, session: Session, longest_refusal: float) -> None:
        items = [*_SERVER_ITEMS, REDUNDANCY, TIME, NAMESPACES]
        state, service_level, redundancy, now, namespaces = await session.read(items)
        if (minimum := default_minimum_level(redundancy)) is not None:  # one failed read must not let a standby in
            self._default_minimum_level = minimum
        self._check_in_service(state, service_level)
        if is_good(namespaces.status):
            self._served_at = time.monotonic()
            self._converter.clock_skew = clock_skew(now)
        elif time.monotonic() - self._served_at >= longest_refusal:
            raise refusal(namespaces.status)

    def _check_in_service(self, state: Value, service_level: Value) -> None:
        check_running(state)
        self.service_level = content(service_level)
        configured = self._connector.settings.minimum_service_level
        check_service_level(service_level, self._default_minimum_level if configured is None else configured)

    def _readings(self, names: Sequence[str], values: Mapping[str, Value]) -> dict[str, Reading]:
        readings = {}
        for name in names:
            if name in values and name in self.bindings.bound:
                readings[name] = self._converter.reading(name, values[name])
            else:
                readings[name] = Reading(fault=str(self._why_unbound(name)))
        return readings

    def _from_background(self, names: Sequence[str], values: dict[str, Value]) -> None:
        readings = self._readings(names, values)
        for name in self._tags.controlling & readings.keys():
            self._late_readings[name] = time.monotonic(), readings.pop(name)
        if readings:
            self._listener(readings)

    def _late_reading(self, name: str) -> Reading:
        """The controller allows for a late end pressure. It takes any other value to be of this moment."""
        if name in self._late_readings:
            came, reading = self._late_readings[name]
            is_recent = time.monotonic() - came <= max(3 * self._plan.cycle, _SHORTEST_HOLD)
            if is_recent and (name in self._tags.end_pressures or reading.fault):
                return reading
        return Reading(fault=_SLOW)
