"""Charts as SVG. Lines stretch with the page while the text keeps its size, so one drawing serves paper and phone."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import Literal

from controllers.settings import DAY, HOUR
from service.replay.report.series import Envelope
from service.replay.report.words import Words, number
from service.report.markup import Content, Markup, tag

Point = tuple[float, float]
Style = Literal["recorded", "computed", "reference"]

_SIZE = 1000  # of the drawing's own coordinates, both ways
_MOST_TICKS = 5
_HEADROOM = 0.06  # of the values' range, above and below them
_TIME_STEPS = (60, 300, 900, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, 7 * DAY, 14 * DAY, 28 * DAY, 91 * DAY)
_GAP_STEPS = 3  # usual steps with no value, before a line is broken


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low or 1.0)


@dataclass(frozen=True)
class Layer:
    """Each piece is a line, the outline of a band, or a set of dots."""

    shape: Literal["line", "band", "dots"]
    style: Style
    pieces: Sequence[Sequence[Point]]
    label: str | None = None


def value_axis(values: Iterable[float], *, least_span: float = 0.0, from_zero: bool = False) -> Axis:
    known = [*values] or [0.0]
    low, high = min(known), max(known)
    room = max((least_span - (high - low)) / 2, _HEADROOM * (high - low)) or 1.0
    low, high = (0.0 if from_zero and low >= 0 else low - room), high + room
    decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
    step = next(size * decade for size in (1, 2, 5, 10, 20) if (high - low) / (size * decade) <= _MOST_TICKS + 1)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    ticks = [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return Axis(low=low, high=high, ticks=[(tick, number(tick, decimals)) for tick in ticks])


def time_axis(words: Words, start: float, end: float) -> Axis:
    """Ticks fall on round times of the station's clock."""
    span = end - start
    step = next(
        (step for step in _TIME_STEPS if span / step < _MOST_TICKS + 1), math.ceil(span / DAY / _MOST_TICKS) * DAY
    )
    midnight = datetime.fromtimestamp(start, words.zone).replace(hour=0, minute=0, second=0, microsecond=0)
    ticks = []
    while (time := midnight.timestamp()) <= end:
        if time >= start:
            is_midnight = words.clock(time) == "00:00"
            ticks.append((time, words.day(time, has_year=span > 365 * DAY) if is_midnight else words.clock(time)))
        midnight += timedelta(seconds=step)
    return Axis(low=start, high=end, ticks=ticks)


def envelope_layers(envelope: Envelope, factor: float, style: Style, label: str) -> list[Layer]:
    """The mean as a line, in a band from the least to the most. Both are broken at a gap. `factor` is the unit's."""
    lines, bands = [], []
    for run in _unbroken(list(envelope.bins)):
        bins = [((number + 0.5) * envelope.width, envelope.bins[number]) for number in run]
        lines.append([(time, each.mean / factor) for time, each in bins])
        tops = [(time, each.high / factor) for time, each in bins]
        bands.append([*tops, *((time, each.low / factor) for time, each in reversed(bins))])
    return [Layer("band", style, bands), Layer("line", style, lines, label)]


def _unbroken(numbers: list[int]) -> Iterator[list[int]]:
    usual_step = median([later - earlier for earlier, later in pairwise(numbers)] or [1])
    run: list[int] = []
    for each in numbers:
        if run and each - run[-1] > _GAP_STEPS * usual_step:
            yield run
            run = []
        run.append(each)
    if run:
        yield run


def values_of(layers: Iterable[Layer]) -> Iterator[float]:
    return (y for layer in layers for piece in layer.pieces for _, y in piece)


def chart(title: str, x: Axis, y: Axis, layers: Sequence[Layer], x_title: str | None = None) -> Markup:
    bands_first = sorted(layers, key=lambda layer: layer.shape != "band")
    shapes = [tag(f"path.{layer.shape}.{layer.style}", d=_path(layer, x, y)) for layer in bands_first]
    stretched = tag("svg", shapes, viewBox=f"0 0 {_SIZE} {_SIZE}", preserveAspectRatio="none")
    plot = tag("svg.plot", _grid(x, y), stretched, role="img", aria_label=title)
    keys = [tag("span", tag(f"i.{layer.shape}.{layer.style}"), layer.label) for layer in layers if layer.label]
    under_axis = x_title and tag("div.x-title", x_title)
    return tag("figure", tag("figcaption", title), tag("div.frame", plot), under_axis, tag("div.legend", keys))


def _grid(x: Axis, y: Axis) -> Iterator[Content]:
    for value, text in y.ticks:
        place = f"{100 * (1 - y.share(value)):.2f}%"
        yield tag("line.grid", x1=0, x2="100%", y1=place, y2=place)
        yield tag("text.y", text, x=-6, y=place, dy=4)
    for value, text in x.ticks:
        place = f"{100 * x.share(value):.2f}%"
        yield tag("line.grid", x1=place, x2=place, y1=0, y2="100%")
        yield tag("text.x", text, x=place, y="100%", dy=15)


def _path(layer: Layer, x: Axis, y: Axis) -> str:
    drawn = []
    for piece in layer.pieces:
        points = [f"{_SIZE * x.share(across):.1f} {_SIZE * (1 - y.share(up)):.0f}" for across, up in piece]
        if layer.shape == "dots" or len(points) == 1:
            drawn += [f"M{point}h.01" for point in points]  # a round cap on next to nothing is a dot
        elif points:
            drawn.append("M" + "L".join(points) + "Z" * (layer.shape == "band"))
    return "".join(drawn)


def gap_bar(axis: Axis, gaps: Iterable[Point], label: str) -> Markup:
    """The record from end to end, with each gap, a start and a length, cut out of it."""
    holes = [
        tag("rect.gap", x=f"{100 * axis.share(start):.2f}%", width=f"{_width(axis, length):.2f}%", height="100%")
        for start, length in gaps
    ]
    return tag("svg.coverage", tag("rect", width="100%", height="100%"), holes, role="img", aria_label=label)


def _width(axis: Axis, length: float) -> float:
    """In per cent, and enough to be seen."""
    return max(100 * axis.share(axis.low + length), 0.4)


def interval_bar(axis: Axis, low: float, estimate: float, high: float, reference: float, label: str) -> Markup:
    def place(value: float) -> str:
        return f"{100 * axis.share(value):.1f}%"

    marks = [
        tag("line.grid", x1=0, x2="100%", y1="50%", y2="50%"),
        tag("line.range", x1=place(low), x2=place(high), y1="50%", y2="50%"),
        tag("line.mark", x1=place(reference), x2=place(reference), y1=0, y2="100%"),
        tag("circle", cx=place(estimate), cy="50%", r=3),
    ]
    return tag("svg.interval", marks, role="img", aria_label=label)
