"""The metrics of leaks and night flows."""

from collections.abc import Iterator

from controllers.leakage import MeasuredLeakage
from service.api.backend import Backend
from service.results.leaks import OPEN_STATES, DetectorState, LeakKind, LeakReport, NightFlows

_LEAK = ("leak", "district")
LEAK_METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "leak_detector_watching": ((), "1 while leaks are being looked for: not in the first day, nor while paused."),
    "leak_districts_unwatched": ((), "Districts in which a new leak would not be seen now."),
    "leaks_open": (("kind",), "Leaks and wrong valves that are reported, and neither put right nor false."),
    "leak_flow_cubic_meters_per_second": (_LEAK, "The flow of each open leak."),
    "leak_lost_cubic_meters": (_LEAK, "The water that it has lost so far."),
    "leak_search_length_meters": (_LEAK, "The length of main in its search area."),
    "night_flow_cubic_meters_per_second": (("district",), "What each metered district took last night."),
    "leakage_measured": (("zone",), "1 once the water saved rests on the zone's measured leakage."),
    "leakage_share_ratio": (
        ("zone", "bound"),
        "That leakage over the mean flow: `value`, and `low` and `high` at 95%.",
    ),
}


def leak_samples(api: Backend) -> Iterator[tuple[str, tuple[str, ...], float | None]]:
    for name, zone in api.station.snapshot.zones.items():
        leakage = zone.decision.leakage if zone.decision else None
        yield "leakage_measured", (name,), isinstance(leakage, MeasuredLeakage)
        if isinstance(leakage, MeasuredLeakage):
            for bound, share in (
                ("value", leakage.share.value),
                ("low", leakage.share.low),
                ("high", leakage.share.high),
            ):
                yield "leakage_share_ratio", (name, bound), share
    if report := api.latest(LeakReport):
        yield "leak_detector_watching", (), report.document.state is DetectorState.WATCHING
        yield "leak_districts_unwatched", (), len(report.document.unwatched)
        leaks = [leak for leak in report.document.leaks if leak.state in OPEN_STATES]
        for kind in LeakKind:
            yield "leaks_open", (kind,), sum(leak.kind is kind for leak in leaks)
        for leak in leaks:
            labels = str(leak.id), leak.district
            yield "leak_flow_cubic_meters_per_second", labels, leak.flow_m3_s
            yield "leak_lost_cubic_meters", labels, leak.lost_m3
            yield "leak_search_length_meters", labels, leak.area.length_m
    if nights := api.latest(NightFlows):
        for district, flows in nights.document.districts.items():
            yield "night_flow_cubic_meters_per_second", (district,), flows[-1].flow_m3_s if flows else None
