"""The metrics of leaks and night flows."""

from collections.abc import Iterator

from controllers.leakage import MeasuredLeakage
from service.api.backend import Backend
from service.results.leaks import OPEN_STATES, DetectorState, LeakKind, LeakReport, NightFlows

_LEAK = ("leak", "district")
LEAK_METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "leak_detector_watching": (
        (),
        "1 while leak detection is running. It is 0 in the first day, and while detection is paused.",
    ),
    "leak_districts_unwatched": ((), "The number of districts in which a new leak would not be seen now."),
    "leaks_open": (
        ("kind",),
        "The number of reported leaks and misplaced valves that are neither repaired nor marked as false.",
    ),
    "leak_flow_cubic_meters_per_second": (_LEAK, "The flow of each open leak."),
    "leak_lost_cubic_meters": (_LEAK, "The water that each open leak has lost so far."),
    "leak_search_length_meters": (_LEAK, "The length of main in each open leak's search area."),
    "night_flow_cubic_meters_per_second": (("district",), "The flow into each metered district last night."),
    "leakage_measured": (
        ("zone",),
        "1 once the estimate of water saved uses the zone's measured leakage, and not an assumed share.",
    ),
    "leakage_share_ratio": (
        ("zone", "bound"),
        "The zone's measured leakage as a share of its mean flow. The bounds `low` and `high` give the 95% interval "
        "of `value`.",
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
