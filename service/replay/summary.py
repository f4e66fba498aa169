"""A replay's summary, in lines for the terminal."""

from collections.abc import Iterator
from typing import Any

from controllers.settings import MINUTE
from service.results.leakage import Leakage
from service.station.conditions.zones import WELL_UNDER

_MOST_EPISODES = 50  # that are printed


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{_rows(summary['rows'])}, from {summary['start']} to {summary['end']}."
    for zone in summary["zones"]:
        yield f"\nZone {zone['name']}"
        for end in zone["end_points"]:
            yield from _end_point_lines(end, zone["exponent"])
        yield from _saving_lines(zone)
        for finding in zone["findings"]:
            yield f"  in {_rows(finding['rows'])} from {finding['first_seen']}: {finding['message']}"
    if summary["pumping"] and summary["pumping"]["comparison"]:
        yield from _pumping_lines(summary["pumping"]["comparison"])
    yield from _alarm_lines(summary["alarms"], summary["alarms_left_out"])


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"


def _end_point_lines(end: dict[str, Any], exponent: float) -> Iterator[str]:
    name = end["name"]
    if end["resistance"] is None:
        yield f"  resistance to {name}: unknown, for want of samples"
    else:
        offset = "" if end["offset_m"] is None else f", offset {end['offset_m']:+.2f} m"
        deviation = float(f"{end['resistance_deviation']:.2g}")  # two digits, but 120 and not 1.2e+02
        fitted = f"{end['resistance']:.4g} ± {deviation:g} m/(m3/s)^{exponent:g}"
        yield f"  resistance to {name}: {fitted}{offset}"
    if end["delay_s"]:
        yield f"  samples from {name} are {end['delay_s'] / MINUTE:.3g} min late"
    if end["low_pressure_samples"]:
        lasted = f"over {WELL_UNDER:g} m under its target for about {end['low_pressure_minutes']:.0f} min"
        yield f"  low pressure at {name}: {lasted}, and {end['lowest_pressure_m']:.1f} m at {end['lowest_pressure_at']}"


def _saving_lines(zone: dict[str, Any]) -> Iterator[str]:
    if zone["prediction_error_m"] is not None:
        yield f"  mean error in predicting the next end pressure: {zone['prediction_error_m']:.2f} m"
    if zone["pressure_shed_m"] is None:
        return
    short = "" if zone["pressure_shed_m"] >= 0 else ": the recorded outlet was too low for the target"
    yield f"  pressure that could be shed: {zone['pressure_shed_m']:.1f} m on average{short}"
    share = "" if zone["share_of_flow_saved"] is None else f", {zone['share_of_flow_saved']:.1%} of the flow"
    yield f"  estimated leakage saved: {zone['leakage_saved_m3_d']:.1f} m3/d{share}"
    leakage = Leakage.model_validate(zone["leakage"])
    yield f"    {leakage.sentence()}"
    assuming = "until leakage was measured, assuming" if leakage.measured else "assuming"
    yield (
        f"    {assuming} that leakage is {zone['assumed_leakage_share']:.0%} of the flow, and follows "
        f"pressure to the power {zone['assumed_leakage_exponent']:g}"
    )


def _pumping_lines(comparison: dict[str, Any]) -> Iterator[str]:
    yield f"\nPumping, over {comparison['hours']:.0f} h"
    for key, lead in (("recorded", "the record cost"), ("planned", "the plan would have cost")):
        bill = comparison[key]
        under = f"{bill['minutes_under_reserve']:.0f} min with a tank under its reserve"
        yield f"  {lead} {bill['cost']:,.2f}, for {bill['energy_kwh']:,.0f} kWh and {under}"
    if comparison["share_saved"] is not None:
        share = comparison["share_saved"]
        yield f"  that saves {share:.1%}, with the same demand and the same water left in store"
    if not comparison["power_is_metered"]:
        yield "  the record has no power readings, so both costs are worked out from the network file's efficiencies"
    for pump in comparison["pumps"]:
        if pump["kwh_m3"] and pump["curve_kwh_m3"]:
            yield f"  {pump['name']} took {pump['kwh_m3']:.3f} kWh/m3, where its curve gives {pump['curve_kwh_m3']:.3f}"


def _alarm_lines(episodes: list[dict[str, Any]], left_out: int) -> Iterator[str]:
    count = len(episodes) + left_out
    yield f"\nAlarms: {count or 'none'}"
    for episode in episodes[:_MOST_EPISODES]:
        yield f"  {episode['raised_at']} to {episode['cleared_at'] or 'the end'}: {episode['message']}"
    if count > _MOST_EPISODES:
        yield f"  and {count - _MOST_EPISODES} more; see the alarms column of the CSV, or --json"
