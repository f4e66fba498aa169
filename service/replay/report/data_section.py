"""What the data were, and their gaps."""

from service.replay.report.charts import Axis, gap_bar
from service.replay.report.coverage import TagCoverage
from service.replay.report.record import ReportRecord
from service.replay.report.words import UNKNOWN, Words, number, percent
from service.report.markup import Content, Markup, table, tag

_MOST_TAGS = 16
_WORST_TAGS = 8  # that are shown of a longer list


def data_section(words: Words, record: ReportRecord) -> Markup:
    coverages = {name: each.coverage(record.start, record.end) for name, each in record.tags.items()}
    absent = [name for name, coverage in coverages.items() if not coverage.good]
    sampled = [name for name, coverage in coverages.items() if coverage.good]
    shown = sampled
    if len(shown) > _MOST_TAGS:
        shown = sorted(shown, key=lambda name: (coverages[name].share_covered, coverages[name].good))[:_WORST_TAGS]
    span = Axis(low=record.start, high=record.end, ticks=())
    headers = [
        words.say("Tag"),
        words.say("Samples"),
        words.say("Bad"),
        words.say("Interval"),
        words.say("Covered"),
        words.say("Timeline (gaps are dark)"),
        words.say("Longest gap"),
    ]
    extent = words.say(
        "{rows} rows over {span}, from {start} to {end} ({zone}).",
        rows=number(record.rows, 0),
        span=words.duration(record.end - record.start),
        start=words.moment(record.start),
        end=words.moment(record.end),
        zone=record.config.timezone,
    )
    notes = [
        words.say(
            "A gap is a time with no good sample that lasts over 15 minutes, and over three of the tag's usual "
            "intervals."
        )
    ]
    if len(shown) < len(sampled):
        notes += [" ", words.say("Of {count} tags, those with the least coverage are shown.", count=len(sampled))]
    if absent:
        notes += [" ", words.say("These tags have no good sample: {names}.", names=", ".join(absent))]
    rows = [_row(words, span, name, coverages[name]) for name in shown]
    title = words.say("The data")
    return tag("section", tag("h2", title), tag("p", extent), table(title, headers, rows), tag("p.note", notes))


def _row(words: Words, span: Axis, name: str, coverage: TagCoverage) -> list[Content]:
    longest = words.say("none")
    if coverage.gaps:
        gap = coverage.gaps[0]
        longest = words.say("{span} from {day}", span=words.duration(gap.length), day=words.day(gap.start))
    covered = percent(coverage.share_covered, 1)
    return [
        name,
        number(coverage.good, 0),
        number(coverage.bad, 0),
        UNKNOWN if coverage.usual_interval is None else words.duration(coverage.usual_interval),
        covered,
        gap_bar(span, [(gap.start, gap.length) for gap in coverage.gaps], covered),
        longest,
    ]
