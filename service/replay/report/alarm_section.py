"""The alarms that would have risen."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from controllers.settings import DAY
from service.alarms.definition import Priority
from service.replay.report.words import Words, significant
from service.report.markup import Content, Markup, prose, table, tag

Episode = dict[str, Any]  # as `replay --json` gives it

_MOST_LISTED = 20
_SIGNS = {Priority.HIGH: "▲", Priority.MEDIUM: "◆", Priority.LOW: "●"}
_WEEK = 7 * DAY


def alarm_section(words: Words, episodes: Sequence[Episode], start: float, end: float) -> Markup:
    heading = tag("h2", words.say("Alarms that would have risen"))
    if not episodes:
        return tag("section", heading, tag("p", words.say("None.")))
    return tag("section", heading, _counts(words, episodes, end - start), _listing(words, episodes, end))


def _counts(words: Words, episodes: Sequence[Episode], span: float) -> Markup:
    counts = Counter(episode["priority"] for episode in episodes)
    sentence = words.say(
        "Alarms in all: {count}. To act on at once: {high}. Within the shift: {medium}. For the day staff: {low}.",
        count=len(episodes),
        high=counts[Priority.HIGH],
        medium=counts[Priority.MEDIUM],
        low=counts[Priority.LOW],
    )
    rate = (
        words.say("That is {count} alarms a week.", count=significant(len(episodes) * _WEEK / span, 2))
        if span >= _WEEK
        else None
    )
    origin = words.say(
        "The alarms come from the readings as recorded, and not from the pressures that Farpoint would have held."
    )
    return tag("p", sentence, " ", rate, " ", origin)


def _of_each_kind(gravest_first: Sequence[Episode]) -> list[Episode]:
    """The kinds take turns, so that an alarm that rose every day does not crowd out one that rose once."""
    seen: Counter[tuple[str, str]] = Counter()
    turns = []
    for episode in gravest_first:
        kind = episode["code"], episode["subject"]
        turns.append((seen[kind], episode))
        seen[kind] += 1
    turns.sort(key=lambda turn: turn[0])
    return [episode for _, episode in turns[:_MOST_LISTED]]


def _listing(words: Words, episodes: Sequence[Episode], record_end: float) -> Iterator[Content]:
    def start_of(episode: Episode) -> float:
        return datetime.fromisoformat(episode["raised_at"]).timestamp()

    def length_of(episode: Episode) -> float:
        end = datetime.fromisoformat(episode["cleared_at"]).timestamp() if episode["cleared_at"] else record_end
        return end - start_of(episode)

    def row(episode: Episode) -> list[Content]:
        priority, length = Priority(episode["priority"]), words.duration(length_of(episode))
        happened = words.alarm(episode["code"], episode["subject"], episode["parameters"], episode["message"])
        return [
            words.moment(start_of(episode)),
            length if episode["cleared_at"] else words.say("{span}, to the end", span=length),
            tag(f"span.{priority}", f"{_SIGNS[priority]} {words.term(priority)}"),
            prose(happened),
        ]

    ranks = list(Priority)
    gravest = sorted(episodes, key=lambda episode: (ranks.index(episode["priority"]), -length_of(episode)))
    headers = [words.say("Raised"), words.say("Lasted"), words.say("Priority"), words.say("What happened")]
    rows = map(row, sorted(_of_each_kind(gravest), key=start_of))
    yield table(words.say("Alarms that would have risen"), headers, rows)
    if len(episodes) > _MOST_LISTED:
        note = words.say(
            "The table shows only {count} alarms: the longest of each kind. --json lists them all.", count=_MOST_LISTED
        )
        yield tag("p.note", note)
