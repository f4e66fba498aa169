"""What a user should know of a network file that opens: what was passed over, and what means two things."""

from collections import Counter

from models.epanet.lines import Line, Section, option, option_line

_METRIC_FLOWS = ("LPS", "LPM", "MLD", "CMH", "CMD", "SI")  # that EPANET 2.2 knows
_PRESSURE_UNITS = {"PSI": "psi", "KPA": "kPa", "METERS": "metres"}  # likewise
_PRESSURE_VALVES = ("PRV", "PSV", "PBV")
_LEAST_GRAVITY_EFFECT = 0.005  # relative: a quarter of a metre in 50
_PIPE_WORDS = 8  # as far as its status
_PIPE_STATUS = 7  # its place in the line


class FileWarnings:
    """One message for each kind, with the first line of that kind."""

    def __init__(self) -> None:
        self._first: dict[str, Line] = {}
        self._counts: Counter[str] = Counter()

    def add(self, line: Line, text: str) -> None:
        self._first.setdefault(text, line)
        self._counts[text] += 1

    def messages(self) -> tuple[str, ...]:
        messages = []
        for text, line in self._first.items():
            more = self._counts[text] - 1
            others = f" and {more} more like it" if more else ""
            messages.append(f'Line {line.number} ("{line.shown}"){others}: {text}.')
        return tuple(messages)


def note_version_differences(lines: list[Line], warnings: FileWarnings) -> None:
    """For a file that EPANET 2.2 and 2.3 both open, and solve differently."""
    is_metric = option(lines, "UNIT").startswith(_METRIC_FLOWS)
    has_emitters = any(line.words for line in lines if line.section is Section.EMITTERS)
    pressure_line = option_line(lines, "PRESSURE", tuple(_PRESSURE_UNITS))
    unit = "metres" if is_metric else "psi"
    if pressure_line:
        unit = next(name for key, name in _PRESSURE_UNITS.items() if pressure_line.keyword(1).startswith(key))
        older_metric_unit = "kPa" if unit == "kPa" else "metres"
        older_unit = older_metric_unit if is_metric else "psi"
        if unit != older_unit:
            newer = f"Farpoint and EPANET 2.3 read valve settings and other pressures in {unit}"
            warnings.add(
                pressure_line,
                f"{newer}, but EPANET 2.2 reads them in {older_unit}. If you mean {older_unit}, remove the line",
            )
        elif unit == "kPa" and has_emitters:
            warnings.add(
                pressure_line,
                "Farpoint and EPANET 2.3 read emitter coefficients as the flow at 1 m, but EPANET 2.2 as the flow "
                "at 1 kPa",
            )
    if unit == "metres" and (has_emitters or _has_pressure_settings(lines)):
        _note_specific_gravity(lines, warnings)
    for line in lines:
        if line.section is Section.PUMPS:
            _note_power(line, warnings)
        elif line.section is Section.PIPES and _has_word_after_status(line):
            warnings.add(
                line,
                "Farpoint and EPANET 2.3 read this pipe's status, but EPANET 2.2 ignores it, because an extra word "
                "follows it",
            )


def _has_word_after_status(line: Line) -> bool:
    return len(line.words) > _PIPE_WORDS and not line.keyword(_PIPE_STATUS).startswith("OPEN")


def _has_pressure_settings(lines: list[Line]) -> bool:
    has_valves = any(line.keyword(4).startswith(_PRESSURE_VALVES) for line in lines if line.section is Section.VALVES)
    has_rules = any(line.keyword(3).startswith("PRESSURE") for line in lines if line.section is Section.RULES)
    junctions = {line.words[0] for line in lines if line.words and line.section is Section.JUNCTIONS}
    has_controls = any(junctions.intersection(line.words[5:6]) for line in lines if _is_node_control(line))
    return has_valves or has_rules or has_controls or option_line(lines, "DEMAND", ("MODEL",)) is not None


def _is_node_control(line: Line) -> bool:
    return line.section is Section.CONTROLS and line.keyword(6).startswith(("ABOVE", "BELOW"))


def _note_specific_gravity(lines: list[Line], warnings: FileWarnings) -> None:
    line = option_line(lines, "SPEC")
    try:
        gravity = float(line.words[2]) if line else 1.0
    except (IndexError, ValueError):
        return
    if line and abs(gravity - 1) > _LEAST_GRAVITY_EFFECT:
        newer = "Farpoint and EPANET 2.3 read pressures in metres of a liquid with this specific gravity"
        warnings.add(line, f"{newer}, but EPANET 2.2 reads them in metres of water")


def _note_power(line: Line, warnings: FileWarnings) -> None:
    keywords = {line.keyword(place)[:4] for place in range(3, len(line.words) - 1, 2)}
    if {"POWE", "HEAD"} <= keywords:
        warnings.add(
            line,
            "Farpoint and EPANET 2.3 use this pump's curve, but EPANET 2.2 uses its power. Keep either HEAD or POWER",
        )
