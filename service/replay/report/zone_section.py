"""A zone's part of the report: its pressures, the water saved, and suggested limits."""

from collections.abc import Iterator

from controllers.settings import DAY
from service.replay.report.charts import Axis
from service.replay.report.limits import ROOM, SuggestedLimits, suggest_limits
from service.replay.report.savings import savings_figure, savings_part
from service.replay.report.words import UNKNOWN, Words, percent, pressure
from service.replay.report.zone_charts import (
    ReportedZone,
    end_point_chart,
    head_loss_chart,
    mean_day_chart,
    outlet_chart,
)
from service.replay.report.zone_record import UNDER_TARGET, Pressures
from service.report.markup import Content, Markup, key_figure, prose, table, tag
from service.units import Unit

_NOTABLE_SHARE = 0.01  # of the time at a limit
_SHORT_RECORD = 6.5 * DAY  # s; less than this lacks some days of the week


def _sampled_ends(zone: ReportedZone) -> list[str]:
    return [name for name, end in zone.record.end_points.items() if end.pressures.recorded.trend.bins]


def _low_share(pressures: Pressures) -> float:
    return pressures.low_count / pressures.trend.whole().count


def zone_headline(words: Words, zone: ReportedZone) -> Markup:
    """The three figures that a manager asks for."""
    heading = tag("h3", words.say("Zone {name}", name=zone.name))
    shed = zone.summary["pressure_shed_m"]
    ends = [zone.record.end_points[name].pressures for name in _sampled_ends(zone)]
    if shed is None or not ends:
        return tag("div", heading, tag("p.warning", words.say("The record has too few good samples of this zone.")))
    was_low = max(_low_share(end.recorded) for end in ends)
    would_be_low = max(_low_share(end.controlled) for end in ends)
    figures = [
        key_figure(
            words.say("Pressure that could be shed") if shed >= 0 else words.say("Pressure that was lacking"),
            pressure(abs(shed), zone.pressure_unit),
            words.say("at the outlet, on average"),
        ),
        savings_figure(words, zone),
        key_figure(
            words.say("Time with low pressure"),
            f"{percent(was_low, 1)} → {percent(would_be_low, 1)}",
            words.say("as recorded → with Farpoint"),
        ),
    ]
    return tag("div", heading, tag("div.figures", figures))


def zone_section(words: Words, zone: ReportedZone, times: Axis) -> Markup:
    ends = _sampled_ends(zone)
    heading = tag("h2", words.say("Zone {name}", name=zone.name))
    if not ends:
        return tag("section", heading, tag("p", words.say("The record has too few good samples of this zone.")))
    small_charts = [mean_day_chart(words, zone), *(head_loss_chart(words, zone, name) for name in ends)]
    return tag(
        "section",
        heading,
        outlet_chart(words, zone, times),
        [end_point_chart(words, zone, name, times) for name in ends],
        _pressure_table(words, zone, ends),
        _pressure_notes(words, zone),
        tag("div.columns", small_charts),
        _prediction_note(words, zone),
        tag("div.whole", savings_part(words, zone)),
        tag("div.whole", _limits(words, zone)),
    )


def _pressure_table(words: Words, zone: ReportedZone, ends: list[str]) -> Markup:
    def row(place: str, case: str, pressures: Pressures, *, has_target: bool) -> list[Content]:
        whole = pressures.trend.whole()
        values = [pressure(value, zone.pressure_unit) for value in (whole.low, whole.mean, whole.high)]
        return [place, case, *values, percent(_low_share(pressures), 1) if has_target else ""]

    places = [(words.say("Outlet"), zone.record.outlet, False)]
    places += [(name, zone.record.end_points[name].pressures, True) for name in ends]
    rows = []
    for place, comparison, has_target in places:
        rows.append(row(place, words.say("As recorded"), comparison.recorded, has_target=has_target))
        rows.append(row(place, words.say("With Farpoint"), comparison.controlled, has_target=has_target))
    headers = [
        words.say("Place"),
        words.say("Case"),
        words.say("Lowest"),
        words.say("Mean"),
        words.say("Highest"),
        words.say("Time low"),
    ]
    return table(words.say("Zone {name}", name=zone.name), headers, rows)


def _pressure_notes(words: Words, zone: ReportedZone) -> Iterator[Content]:
    method = words.say(
        "The charts' lines are means, and their shading runs from the lowest to the highest. An end pressure with "
        "Farpoint is an estimate: the recorded one, raised or lowered by as much as the outlet would have been. That "
        "assumes the same flow, and a valve that follows its setpoint. Only a trial in auto can prove it."
    )
    low = words.say("Low means more than {gap} under the target.", gap=pressure(UNDER_TARGET, zone.pressure_unit))
    yield tag("p.note", low, " ", method)
    if zone.config.mode == "manual":
        yield tag("p.warning", words.say("This zone is set to manual mode, so its setpoint did not follow the flow."))
    held = {
        "minimum": words.say("The configured minimum held the setpoint up for {share} of the time.", share="{}"),
        "maximum": words.say("The configured maximum held the setpoint down for {share} of the time.", share="{}"),
    }
    for limit, sentence in held.items():
        share = zone.record.seconds_by_limit[limit] / (zone.record.seconds or 1.0)
        if share >= _NOTABLE_SHARE:
            yield tag("p.warning", sentence.format(percent(share)))


def _prediction_note(words: Words, zone: ReportedZone) -> Content:
    if (error := zone.summary["prediction_error_m"]) is None:
        return None
    sentence = words.say(
        "Farpoint predicted each end pressure one sample ahead, from the flow, the outlet pressure and the earlier "
        "samples. The mean error was {error}.",
        error=pressure(error, zone.pressure_unit, 1),
    )
    return tag("p", sentence)


def _limits(words: Words, zone: ReportedZone) -> Iterator[Content]:
    title = words.say("Suggested limits for {name}", name=zone.name)
    yield tag("h3", title)
    if (limits := suggest_limits(zone.config, zone.record, zone.pressure_unit)) is None:
        yield tag("p", words.say("A suggestion needs at least a whole day of good samples."))
        return
    headers = [words.say("Key"), words.say("Configured"), words.say("Suggested"), words.say("Why")]
    yield table(title, headers, _limit_rows(words, zone, limits))
    if zone.config.fallback < limits.most_need - UNDER_TARGET:
        too_low = words.say("The configured fallback is under what the zone needed at peak demand, margin included.")
        yield tag("p.warning", too_low)
    highest = zone.record.outlet.recorded.trend.whole().high
    if limits.maximum > highest:
        caution = words.say(
            "The recorded outlet pressure never went above {highest}. Check that the mains can take the suggested "
            "maximum.",
            highest=pressure(highest, zone.pressure_unit),
        )
        yield tag("p.warning", caution)
    if zone.record.needs.total < _SHORT_RECORD:
        yield tag("p.warning", words.say("The record is shorter than a week, so it may lack the week's peak."))
    yield tag(
        "p.note",
        words.say("The suggestions are rounded. Raise the fallback if the record lacks the year's highest demand."),
    )


def _rate(metres_a_second: float | None, unit: Unit) -> str:
    return UNKNOWN if metres_a_second is None else f"{pressure(60 * metres_a_second, unit)}/min"


def _limit_rows(words: Words, zone: ReportedZone, limits: SuggestedLimits) -> Iterator[list[Content]]:
    config, unit = zone.config, zone.pressure_unit
    room, least, most = (pressure(value, unit) for value in (ROOM, limits.least_need, limits.most_need))
    reasons = {
        "minimum": words.say(
            "{room} under {need}, the lowest outlet pressure that the zone needed.", room=room, need=least
        ),
        "fallback": words.say("{room} over {need}, which was enough for 99.9% of the time.", room=room, need=most),
        "maximum": words.say("The fallback, plus {fire} for a fire.", fire=pressure(config.fire.raise_by, unit)),
    }
    for key, reason in reasons.items():
        configured, suggested = getattr(config, key), getattr(limits, key)
        yield [tag("code", key), pressure(configured, unit), tag("b", pressure(suggested, unit)), prose(reason)]
    rate_reasons = {
        "max_rise": words.say("At least twice as fast as the needed pressure rose, and fast enough for a hydrant."),
        "max_fall": words.say("At least twice as fast as the needed pressure fell."),
    }
    for key, reason in rate_reasons.items():
        configured, suggested = getattr(config, key), getattr(limits, key)
        why = (
            words.say("The samples are too far apart to show how fast the needed pressure changes.")
            if suggested is None
            else reason
        )
        yield [tag("code", key), _rate(configured, unit), tag("b", _rate(suggested, unit)), prose(why)]
