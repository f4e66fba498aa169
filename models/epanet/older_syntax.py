"""What EPANET 2.0 or 2.2 accepts and 2.3 refuses, put into 2.3's words with the older meaning.

Only the words of a line change. Its text stays the user's, for messages and for the files that are written.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import count

from models.epanet.file_warnings import FileWarnings
from models.epanet.lines import EMPTY, LINK_SECTIONS, NODE_SECTIONS, Line, Section, option, plain_spelling

_SMOOTH = "1e-9"  # a roughness height or a Manning's n that loses as little as 0, which the engine refuses
_SHUT_PIPE_ROUGHNESS = "1"  # any Hazen-Williams C will do for a pipe that carries nothing
_NUDGE = 1e-9  # relative; parts two points of a curve that have the same x
# The place of a line's optional pattern, and the first place of its optional numbers.
_PATTERN_PLACE = {Section.JUNCTIONS: 3, Section.RESERVOIRS: 2, Section.DEMANDS: 2, Section.SOURCES: 3}
_FIRST_NUMBER_PLACE = {Section.JUNCTIONS: 1, Section.TANKS: 1, Section.PIPES: 6, Section.VALVES: 5}
_SHORT_KEYWORD = 4  # letters; EPANET 2.0 reads no further
_LONG_KEYWORDS = ("DEMAND", "DRAINTIME", "FILLTIME", "POWER", "PRESSURE", "SETTING", "SYSTEM")
_CONDITIONS = ("IF", "AND", "OR")
# Places in a line.
_PIPE_ROUGHNESS = 5
_VALVE_MINOR_LOSS = 6
_TANK_LOWEST_LEVEL = 3
_TANK_LEAST_VOLUME = 6
_TANK_CURVE = 7
_TANK_OVERFLOW = 8


def upgrade(lines: list[Line], warnings: FileWarnings) -> None:
    """Changes nothing in a file that EPANET 2.3 opens as it is."""
    _Upgrade(lines, warnings).run()


class _Upgrade:
    def __init__(self, lines: list[Line], warnings: FileWarnings) -> None:
        self._lines = lines
        self._warnings = warnings
        self._nodes = self._ids(*NODE_SECTIONS)
        self._links = self._ids(*LINK_SECTIONS)
        self._curves = self._ids(Section.CURVES)
        self._is_hazen_williams = not option(lines, "HEADL").startswith(("D-W", "C-M"))
        self._curve_names = (name for number in count(1) if (name := f"pump-curve-{number}") not in self._curves)
        self._added: list[Line] = []

    def run(self) -> None:
        by_section: dict[Section, Callable[[Line], None]] = {
            Section.TANKS: self._tank,
            Section.PIPES: self._pipe,
            Section.PUMPS: self._pump,
            Section.VALVES: self._valve,
            Section.DEMANDS: self._demand,
            Section.STATUS: self._status,
            Section.QUALITY: self._quality,
            Section.MIXING: self._mixing,
            Section.TAGS: self._tag,
            Section.ENERGY: _energy,
            Section.OPTIONS: _option,
            Section.RULES: _rule,
        }
        for line in self._lines:
            if EMPTY in line.words:
                _fill_empty_words(line)
            if line.words and line.section in by_section:
                by_section[line.section](line)
        self._mend_curves()
        self._lines += self._added

    def _ids(self, *sections: Section) -> set[str]:
        return {line.words[0] for line in self._lines if line.words and line.section in sections}

    def _pass_over(self, line: Line, reason: str) -> None:
        self._warnings.add(line, f"the line is ignored, because {reason}")
        line.words = []

    def _pass_over_unless_in(self, ids: set[str], line: Line, place: int, kind: str) -> None:
        if not _is_among(line.words[place], ids):
            self._pass_over(line, f"[{line.section}] names a {kind} that the network does not have")

    def _zero_if_negative(self, line: Line, place: int, what: str) -> None:
        if _number(line, place) < 0:
            self._warnings.add(line, f"a negative {what} is taken as 0")
            line.words[place] = "0"

    def _tank(self, line: Line) -> None:
        self._zero_if_negative(line, _TANK_LOWEST_LEVEL, "minimum level")
        self._zero_if_negative(line, _TANK_LEAST_VOLUME, "minimum volume")
        if len(line.words) > _TANK_OVERFLOW and not line.keyword(_TANK_OVERFLOW).startswith(("YES", "NO")):
            self._warnings.add(line, "the word after the tank's volume curve is not YES or NO, so it is ignored")
            del line.words[_TANK_OVERFLOW:]

    def _pipe(self, line: Line) -> None:
        if _number(line, _PIPE_ROUGHNESS) != 0:
            return
        if not self._is_hazen_williams:
            self._warnings.add(line, "a roughness of 0 is taken as perfectly smooth")
            line.words[_PIPE_ROUGHNESS] = _SMOOTH
        elif line.keyword(-1).startswith("CLOSED"):
            self._warnings.add(line, "a closed pipe has a roughness of 0, and will carry almost nothing if it opens")
            line.words[_PIPE_ROUGHNESS] = _SHUT_PIPE_ROUGHNESS

    def _valve(self, line: Line) -> None:
        self._zero_if_negative(line, _VALVE_MINOR_LOSS, "minor loss")

    def _pump(self, line: Line) -> None:
        """EPANET 1 gave a power; a head and its flow; or a shutoff head and two more heads with their flows."""
        ends, numbers = line.words[:3], line.words[3:]
        if not numbers or not all(_is_number(word) for word in numbers):
            for place in range(3, len(line.words), 2):
                _lengthen_keyword(line, place)
        elif len(numbers) == 1:
            line.words = [*ends, "POWER", *numbers]
        elif len(numbers) == 2:
            head, flow = numbers
            line.words = [*ends, "HEAD", self._add_curve(line, [(flow, head)])]
        elif len(numbers) >= 5:
            shutoff, design_head, design_flow, last_head, last_flow = numbers[:5]
            points = [("0", shutoff), (design_flow, design_head), (last_flow, last_head)]
            line.words = [*ends, "HEAD", self._add_curve(line, points)]

    def _add_curve(self, line: Line, points: list[tuple[str, str]]) -> str:
        name = next(self._curve_names)
        self._added += [Line(line.number, Section.CURVES, line.text, [name, *point]) for point in points]
        return name

    def _demand(self, line: Line) -> None:
        if line.keyword(0).startswith("MULT") and not _is_among(line.words[0], self._nodes):
            line.section = Section.OPTIONS
            line.words = ["Demand", "Multiplier", *line.words[1:2]]

    def _status(self, line: Line) -> None:
        if len(line.words) == 2:  # with more words, it names a range of ids
            self._pass_over_unless_in(self._links, line, 0, "link")

    def _quality(self, line: Line) -> None:
        if len(line.words) > 1:
            self._zero_if_negative(line, min(len(line.words) - 1, 2), "initial quality")
        if len(line.words) == 2:
            self._pass_over_unless_in(self._nodes, line, 0, "node")

    def _mixing(self, line: Line) -> None:
        if len(line.words) > 1:
            self._pass_over_unless_in(self._nodes, line, 0, "node")

    def _tag(self, line: Line) -> None:
        if len(line.words) < 3:
            line.words = []  # an empty tag
        elif line.keyword(0).startswith("NODE"):
            self._pass_over_unless_in(self._nodes, line, 1, "node")
        elif line.keyword(0).startswith("LINK"):
            self._pass_over_unless_in(self._links, line, 1, "link")

    def _mend_curves(self) -> None:
        """EPANET 2.2 does not ask that x rises. That does no harm in an upright step, or in a curve not in use."""
        users = (Section.PUMPS, Section.VALVES, Section.TANKS)
        in_use = {word for line in self._lines if line.section in users for word in line.words[3:]}
        points = defaultdict(list)
        for line in self._lines:
            if line.section is Section.CURVES and len(line.words) > 2 and _is_number(line.words[1]):
                points[line.words[0]].append(line)
        for name, (first, *others) in points.items():
            last_written = last_taken = _number(first, 1)
            for line in others:
                x = _number(line, 1)
                if x > last_taken:
                    last_written = last_taken = x
                elif name not in in_use:
                    self._pass_over(line, "its x value does not rise, and the hydraulics do not use this curve")
                elif x == last_written:
                    last_taken += _NUDGE * max(abs(x), 1.0)
                    line.words[1] = repr(last_taken)


def _fill_empty_words(line: Line) -> None:
    """An empty name means none, and an empty number 0."""
    words, section = line.words, line.section
    if section in _PATTERN_PLACE and line.keyword(_PATTERN_PLACE[section]) == EMPTY:
        del words[_PATTERN_PLACE[section] :]
    if section is Section.TANKS and line.keyword(_TANK_CURVE) == EMPTY:
        words[_TANK_CURVE] = "*"
    if section is Section.PUMPS and (place := words.index(EMPTY)) > 3 and line.keyword(place - 1).startswith("PATT"):
        del words[place - 1 : place + 1]
    if section in _FIRST_NUMBER_PLACE:
        first = _FIRST_NUMBER_PLACE[section]
        words[first:] = ["0" if word == EMPTY else word for word in words[first:]]


def _energy(line: Line) -> None:
    """Nothing is computed from prices or their patterns."""
    keyword_place = 1 if line.keyword(0).startswith("GLOB") else 2  # after a pump's id
    names_no_pattern = len(line.words) == keyword_place + 1 and line.keyword(-1).startswith("PATT")
    is_price = line.keyword(-2).startswith(("PRICE", "CHARGE"))
    if names_no_pattern or (is_price and _number(line, -1) < 0):
        line.words = []


def _option(line: Line) -> None:
    _lengthen_keyword(line, 0)


def _rule(line: Line) -> None:
    clause = line.keyword(0)
    if clause.startswith("RULE"):
        del line.words[2:]  # the rest of a label with spaces
    elif clause in _CONDITIONS:
        _lengthen_keyword(line, 1)
        is_of_system = line.keyword(1).startswith("SYSTEM")  # which has no id before its quantity
        _lengthen_keyword(line, 2 if is_of_system else 3)


def _lengthen_keyword(line: Line, place: int) -> None:
    word = line.keyword(place)
    for keyword in _LONG_KEYWORDS:
        if word[:_SHORT_KEYWORD] == keyword[:_SHORT_KEYWORD] and not word.startswith(keyword):
            line.words[place] = keyword


def _number(line: Line, place: int) -> float:
    """NaN where the line has no number."""
    try:
        return float(line.words[place])
    except (IndexError, ValueError):
        return float("nan")


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _is_among(word: str, ids: set[str]) -> bool:
    return word in ids or plain_spelling(word) in ids
