"""The water that a zone would have saved: by its measured leakage where there is one, or else by the assumed."""

from collections.abc import Iterator

from controllers.leakage import Unknown
from service.replay.report.words import Words, flow, number, percent, significant
from service.replay.report.zone_charts import ReportedZone
from service.report.markup import Content, Markup, key_figure, table, tag
from service.results.leakage import Leakage, LeakageFigures

_OTHER_LEAKAGE_SHARES = (0.05, 0.30)  # a tight network's, and a poor one's
_YEAR_DAYS = 365


def savings_figure(words: Words, zone: ReportedZone) -> Markup:
    """For a zone that has a pressure shed."""
    shed = zone.summary["pressure_shed_m"]
    if measured := _leakage_of(zone).measured:
        saved = shed * measured.per_metre_m3_d
        basis = words.say(
            "{low} to {high}, from measured leakage",
            low=_in_a_year(abs(shed) * measured.per_metre_low_m3_d),
            high=_in_a_year(abs(shed) * measured.per_metre_high_m3_d),
        )
    else:
        saved = zone.summary["leakage_saved_m3_d"]
        basis = words.say("assuming {share} leakage", share=percent(zone.summary["assumed_leakage_share"]))
    label = words.say("Water that would be saved") if saved >= 0 else words.say("Leakage that would be added")
    return key_figure(label, words.say("{volume} m³ a year", volume=_in_a_year(abs(saved))), basis)


def savings_part(words: Words, zone: ReportedZone) -> Iterator[Content]:
    if zone.summary["leakage_saved_m3_d"] is None:
        return
    yield tag("h3", words.say("Water saved in {name}", name=zone.name))
    leakage = _leakage_of(zone)
    if leakage.measured:
        yield from _measured_savings(words, zone, leakage.measured)
    else:
        yield from _assumed_savings(words, zone)
        yield tag("p.note", _why_assumed(words, leakage.not_known or Unknown.TOO_UNCERTAIN))


def _leakage_of(zone: ReportedZone) -> Leakage:
    return Leakage.model_validate(zone.summary["leakage"])


def _rounded(volume: float) -> str:
    """In m³, to two figures, but no finer than a tenth."""
    return number(volume, 1) if abs(volume) < 1 else significant(volume, 2)


def _in_a_year(in_a_day: float) -> str:
    return _rounded(in_a_day * _YEAR_DAYS)


def _volumes(in_a_day: float) -> list[str]:
    return [f"{_rounded(in_a_day)} m³", f"{_in_a_year(in_a_day)} m³"]


def _assumed_savings(words: Words, zone: ReportedZone) -> Iterator[Content]:
    saved = zone.summary["leakage_saved_m3_d"]
    assumed = zone.summary["assumed_leakage_share"]
    share_of_flow = zone.summary["share_of_flow_saved"]

    def row(share: float) -> list[Content]:
        scale = share / assumed if assumed else 0.0  # the saving is in proportion to the leakage
        figures = [*_volumes(scale * saved), percent(share_of_flow and scale * share_of_flow, 1)]
        if share != assumed:
            return [percent(share), *figures]
        return [tag("b", cell) for cell in (words.say("{share} (assumed)", share=percent(share)), *figures)]

    headers = [words.say("If leakage is"), words.say("A day"), words.say("A year"), words.say("Of the flow")]
    mean_flow = zone.record.flow.mean if zone.record.flow.count else None
    assumptions = words.say(
        "This is an estimate, not a measurement. It takes leakage as a share of the mean flow of {flow}, following "
        "the zone's mean pressure to the power {exponent}, and a year like this record. Customers' own use is taken "
        "as unchanged, and fewer bursts are not counted.",
        flow=flow(mean_flow, zone.flow_unit),
        exponent=f"{zone.summary['assumed_leakage_exponent']:g}",
    )
    shares = {assumed, *_OTHER_LEAKAGE_SHARES} if assumed else {assumed}
    yield table(words.say("Water saved"), headers, map(row, sorted(shares)))
    yield tag("p.note", assumptions)


def _why_assumed(words: Words, reason: Unknown) -> str:
    reasons = {
        Unknown.TOO_FEW_NIGHTS: words.say("Leakage could not be measured: the record has fewer than ten nights."),
        Unknown.PRESSURE_NOT_VARIED: words.say(
            "Leakage could not be measured: the pressure was much the same every night."
        ),
        Unknown.TOO_UNCERTAIN: words.say("Leakage could not be measured: the night flow varies too much."),
    }
    return reasons[reason]


def _measured_savings(words: Words, zone: ReportedZone, measured: LeakageFigures) -> Iterator[Content]:
    def cells(case: str, per_metre: float) -> list[str]:
        return [case, f"{_rounded(per_metre)} m³", *_volumes(per_metre * zone.summary["pressure_shed_m"])]

    rows: list[list[Content]] = [
        [*cells(words.say("Low (95%)"), measured.per_metre_low_m3_d)],
        [tag("b", cell) for cell in cells(words.say("Best estimate"), measured.per_metre_m3_d)],
        [*cells(words.say("High (95%)"), measured.per_metre_high_m3_d)],
    ]
    headers = [words.say("Case"), words.say("A day, for each metre"), words.say("A day"), words.say("A year")]
    assumptions = words.say(
        "Measured from {nights} nights at different pressures, leakage is {share} of the flow ({low} to {high}). The "
        "saving assumes that each metre shed saves as much as the last, and a year like this record. Fewer bursts are "
        "not counted.",
        nights=measured.nights,
        share=percent(measured.share),
        low=percent(measured.share_low),
        high=percent(measured.share_high),
    )
    yield table(words.say("Water saved"), headers, rows)
    yield tag("p.note", assumptions)
