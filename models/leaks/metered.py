"""The districts' balances beside the fit: a rise in a district's use is a leak, whatever the fit makes of it.

The meters say that there is a leak, how large it is and when it has gone. The fit says where it is. It may overrule
the meters only with another cause for what they read: a known leak, an open valve, or a meter that has shifted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.clock import DAY, HOUR
from models.leaks.balance.district import LONGEST_DRAW, MOST_OF_IT, DistrictBalance, Rise, lacks
from models.leaks.balance.record import LONGEST_RECORD, QUARTER
from models.leaks.balance.steps import BEYOND_DOUBT, Flow
from models.leaks.detector import Detector
from models.leaks.faults import Fault, Kind
from models.leaks.schedule import SURE
from models.observation.districts import Districts

_SAME_START = 12 * HOUR  # s by which the fit and a balance may differ on the start of one change
_LEAST_SHARE = 0.2  # of a leak's chance, for it to count as being in a district
_INTERVAL = 2.0  # deviations on each side of a flow
_FRESH = 4 * DAY  # s for which a district's rise is taken to be one leak's, although other leaks run there


@dataclass(frozen=True)
class MeteredLeak:
    """A leak of the detector's, as its district's meters have it."""

    district: int
    start: float  # s since 1970
    flow: float  # m³/s
    deviation: float
    measured: float  # the time at which the balance last gave that flow


class Balances:
    def __init__(self, detector: Detector, districts: Districts, balances: Mapping[int, DistrictBalance]) -> None:
        """`balances` has those of the districts that meters enclose, by their numbers."""
        self._detector, self._districts, self.balances = detector, districts, balances
        self._district_of_link = districts.of_node[detector.model.network.link_junctions[0]]
        # These two outlive a restart.
        self.leaks: dict[int, MeteredLeak] = {}  # by id
        self.accounted: dict[int, list[float]] = {district: [] for district in balances}  # the times of known rises

        self.draws: dict[int, Rise] = {}  # by district: a rise that has not lasted long enough to be a leak
        self._followed = -math.inf  # the hour in which the leaks' flows were last measured

    def update(self, now: float) -> bool:
        """Returns whether a leak has begun or ended."""
        for district, balance in self.balances.items():
            self.accounted[district] = [it for it in self.accounted[district] if now - LONGEST_RECORD < it <= now]
            balance.move_to(now, self.accounted[district])
        has_changed = self._follow_leaks(now)
        drawn, self.draws = self.draws, {}
        for district, balance in self.balances.items():
            suspected = [it.start for it in self._leaks_in(district) if it.is_running and it.is_sudden]
            suspected += [drawn[district].start] if district in drawn else []
            if (rise := balance.rise(suspected)) is None:
                continue
            is_explained = self._is_transfer(district, rise) or self._is_known_fault(district, rise, now)
            if rise.is_leak:
                has_changed = True
                self.accounted[district].append(rise.start if rise.is_sudden else now)
                if not is_explained:
                    self._report(district, rise, now)
            elif not is_explained:
                self.draws[district] = rise
        return has_changed

    def denies(self, fault: Fault) -> bool:
        """Tells whether every district that a leak may be in plainly lacks its flow."""
        if fault.kind is not Kind.LEAK or not fault.flows:
            return False
        # A balance sizes a step mostly by its edge, and the fit knows a leak's start only to the hour.
        starts = np.arange(fault.start - HOUR, fault.start + HOUR + QUARTER, QUARTER).tolist()
        for district in self._districts_of(fault):
            has_one_ended = any(fault.start - _SAME_START < it.end < math.inf for it in self._leaks_in(district))
            if has_one_ended or district not in self.balances:
                return False
            if not all(lacks(self.balances[district].change_since(start), fault.flows[-1]) for start in starts):
                return False
        return True

    def as_measured(self, fault: Fault, now: float) -> Fault:
        """Gives a leak with the meters' flow in place of the fit's, where the two disagree."""
        metered = self.leaks.get(fault.id)
        if metered is None or abs(fault.flows[-1] - metered.flow) <= _INTERVAL * metered.deviation:
            return fault
        if fault.is_running and now - metered.measured > DAY:
            return fault
        flows = (metered.flow if fault.is_sudden else 0.0, metered.flow)
        times = (fault.start, min(now, fault.end))
        return replace(fault, times=times, sizes=flows, flows=flows, size_deviation=metered.deviation)

    def _follow_leaks(self, now: float) -> bool:
        """Measures each leak again once an hour. Returns whether one has ended."""
        if now // HOUR == self._followed:
            return False
        self._followed, detector, has_ended = now // HOUR, self._detector, False
        running = {it.id: it for it in detector.faults if it.is_running}
        self.leaks = {number: it for number, it in self.leaks.items() if number in running}
        upheld = {}
        for number, leak in self.leaks.items():
            balance = self.balances[leak.district]
            others = [it for it in self._leaks_in(leak.district) if it.id != number and it.end > leak.start]
            others = [it for it in others if it.id in detector.reported]
            if (end := balance.end_of(leak.start, leak.flow)) is not None:
                if not (others and detector.is_current(now)):  # else the fit tells which of them has ended
                    end = max(end // HOUR * HOUR, running[number].start + HOUR)
                    detector.revise(replace(self.as_measured(running[number], now), end=end))
                    has_ended = True
                continue
            # The balance has only the sum of the flows of leaks that came or went after this one began.
            is_alone = not any(it.start > leak.start or not it.is_running for it in others)
            change = balance.change_since(leak.start) if is_alone else None
            if change is not None and change.is_plain_rise:
                self.leaks[number] = replace(leak, flow=change.value, deviation=change.deviation, measured=now)
            if (not others or now - leak.start < _FRESH) and not balance.may_have_ended(leak.start, leak.flow):
                upheld[number] = self._district_of_link == leak.district
        detector.upheld = upheld
        return has_ended

    def _is_transfer(self, district: int, rise: Rise) -> bool:
        """What one district gains and another loses has passed an open valve, or a meter that reads wrong."""
        changes = (it.change_since(rise.start) for other, it in self.balances.items() if other != district)
        return any(it is not None and _is_opposite(it, rise.flow) for it in changes)

    def _is_known_fault(self, district: int, rise: Rise, now: float) -> bool:
        """Tells whether the fit has reported leaks that account for a rise, or has another cause for it."""
        detector, before = self._detector, rise.compared_with - _SAME_START
        border = detector.model.meter_errors([link for link, _ in self._districts.meters[district]])
        for fault in (it for it in detector.faults if it.is_running and it.start >= before):
            if (
                fault.kind is Kind.SHIFT
                and fault.place in border
                and self._misread(fault) > MOST_OF_IT * rise.flow.value
            ):
                return True
            if fault.kind is Kind.VALVE and fault.id in detector.reported and self._is_on_border(fault, district):
                return True
        reported = [it for it in self._leaks_in(district) if it.is_running and it.id in detector.reported]
        if rise.compared_with < rise.start and any(it.is_growing for it in reported):
            return True
        unclaimed = [it for it in reported if it.id not in self.leaks]
        if sum(it.size_at(now) - it.size_at(before) for it in unclaimed) < MOST_OF_IT * rise.flow.value:
            return False
        if rise.is_leak and len(new := [it for it in unclaimed if it.start >= before]) == 1:
            self._uphold(new[0].id, district, rise, now)
        return True

    def _misread(self, shift: Fault) -> float:
        watch = self._detector.watch
        return watch.flow_misread(shift, self._detector.hours[-1]) if watch and shift.confidence >= SURE else 0.0

    def _report(self, district: int, rise: Rise, now: float) -> None:
        """A leak that the fit only suspects there is this one, and keeps its number."""
        detector, start, flow = self._detector, rise.start // HOUR * HOUR, rise.flow.value
        pipes = self._district_of_link == district
        if not pipes[detector.candidates.pipes].any():
            return
        suspected = [it for it in self._leaks_in(district) if it.is_running and it.id not in detector.reported]
        same = min(suspected, key=lambda it: abs(it.sizes[-1] - flow), default=None)
        flows = (flow if rise.is_sudden else 0.0, flow)
        chances = detector.candidates.within(pipes).chances()
        leak = Fault(
            id=same.id if same else detector.new_id(),
            kind=Kind.LEAK,
            place=next(iter(chances)),
            start=start,
            detected=now // HOUR * HOUR,
            is_sudden=rise.is_sudden,
            is_growing=not rise.is_sudden,
            times=(start, now // HOUR * HOUR),
            sizes=flows,
            flows=flows,
            size_deviation=rise.flow.deviation,
            chances=chances,
        )
        if same is not None and same.sizes[-1] > MOST_OF_IT * flow and _agree_on_start(same, rise):
            leak = same
        if detector.add_metered(leak, pipes, [link for link, _ in self._districts.meters[district]], now):
            self._uphold(leak.id, district, rise, now)

    def _uphold(self, number: int, district: int, rise: Rise, now: float) -> None:
        self.leaks[number] = MeteredLeak(district, rise.start, *rise.flow, measured=now)
        detector = self._detector
        detector.upheld[number] = is_inside = self._district_of_link == district
        leak = next(it for it in detector.faults if it.id == number)
        inside = {pipe: chance for pipe, chance in leak.chances.items() if is_inside[pipe]}
        if inside and len(inside) < len(leak.chances):
            total = sum(inside.values())
            if leak.place not in inside:
                leak = replace(leak, place=max(inside, key=inside.__getitem__), pressure=None)
            detector.revise(replace(leak, chances={pipe: it / total for pipe, it in inside.items()}))

    def _leaks_in(self, district: int) -> list[Fault]:
        return [it for it in self._detector.faults if it.kind is Kind.LEAK and district in self._districts_of(it)]

    def _districts_of(self, leak: Fault) -> list[int]:
        chances = leak.chances or {leak.place: 1.0}
        shares = np.bincount(self._district_of_link[list(chances)], list(chances.values()))
        return np.flatnonzero(shares >= min(_LEAST_SHARE, shares.max())).tolist()

    def _is_on_border(self, valve: Fault, district: int) -> bool:
        ends = self._districts.of_node[self._detector.model.network.link_junctions[:, valve.place]]
        return bool((ends == district).sum() == 1)


def _is_opposite(change: Flow, rise: Flow) -> bool:
    is_plain = change.value < -BEYOND_DOUBT * change.deviation
    return is_plain and MOST_OF_IT < -change.value / rise.value < 1 / MOST_OF_IT


def _agree_on_start(leak: Fault, rise: Rise) -> bool:
    return not rise.is_sudden or (leak.is_sudden and abs(leak.start - rise.start) < LONGEST_DRAW)
