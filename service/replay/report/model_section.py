"""The model's part of the report: its fit, and the leaks on a map."""

import math
from collections.abc import Iterator

from service.config.station import Config
from service.replay.report.charts import Axis, chart, envelope_layers, interval_bar, value_axis, values_of
from service.replay.report.leak_map import leak_map
from service.replay.report.model_record import ModelRecord, SensorRecord
from service.replay.report.words import UNKNOWN, Words, flow, percent, pressure, significant
from service.report.markup import Content, Markup, key_figure, prose, table, tag
from service.report.network_map import NetworkMap
from service.results.calibration import ParameterReport
from service.results.hydraulics import SensorCondition
from service.results.leaks import OPEN_STATES, Leak, LeakKind, LeakState
from service.units import parse_unit

_MOST_LOGGERS = 10  # listed, the worst first
_MOST_PARAMETERS = 14
_POOR_FIT = 2.0  # m of error at the loggers, far more than a leak moves them
_DOUBTED_STATES = (SensorCondition.SHIFTED, SensorCondition.SUSPECT, SensorCondition.FAILED)


class ModelSection:
    def __init__(self, config: Config, record: ModelRecord) -> None:
        assert config.model is not None
        self._record = record
        self._map = NetworkMap(record.network)
        self._leaks = sorted(record.leaks.values(), key=lambda leak: leak.id)
        pressure_tags = [*config.model.pressures.values()]
        flow_tags = [*config.model.inflow, *config.model.flows.values()]
        self._pressure_unit = config.tags[pressure_tags[0]].parsed_unit if pressure_tags else parse_unit("m")
        self._flow_unit = config.tags[flow_tags[0]].parsed_unit if flow_tags else parse_unit("L/s")

    def headline(self, words: Words) -> Markup:
        loggers = self._record.loggers.values()
        count = sum(logger.count for logger in loggers)
        error = math.sqrt(sum(logger.squared_errors for logger in loggers) / count) if count else None
        leaks = [leak for leak in self._leaks if not leak.is_valve and leak.state is not LeakState.FALSE]
        running = [leak.flow_m3_s or 0.0 for leak in leaks if leak.state in OPEN_STATES]
        figures = [
            key_figure(
                words.say("Error at the loggers"),
                pressure(error, self._pressure_unit, 1),
                words.say("each logger predicted from the others"),
            ),
            key_figure(
                words.say("Leaks reported"),
                str(len(leaks)),
                words.say("still running at the end: {count}", count=len(running)),
            ),
            key_figure(
                words.say("Water lost to these leaks"),
                f"{significant(sum(leak.lost_m3 or 0.0 for leak in leaks), 2)} m³",
                words.say("at the end, {flow}", flow=flow(sum(running), self._flow_unit)),
            ),
        ]
        parts = [tag("h3", words.say("The network model")), tag("div.figures", figures)]
        if error is not None and error > _POOR_FIT:
            caution = words.say(
                "The model fits the loggers poorly, so do not rely on what it says of leaks. Check the tags' units, "
                "the loggers' elevations and the network file."
            )
            parts.append(tag("p.warning", caution))
        return tag("div", parts)

    def sections(self, words: Words, times: Axis, warnings: list[str]) -> Iterator[Content]:
        yield tag("section", tag("h2", words.say("Leaks")), self._leak_map(words), self._leak_table(words))
        yield tag(
            "section",
            tag("h2", words.say("The model's fit")),
            tag("p", words.say("The replay gave these warnings.")) if warnings else None,
            [tag("p.warning", warning, lang="en") for warning in warnings],
            self._error_chart(words, times),
            tag("div.whole", self._logger_table(words)),
            tag("div.whole", self._parameter_table(words)),
        )

    def _leak_map(self, words: Words) -> Markup:
        if not self._map.has_coordinates:
            return tag("p", words.say("The network file has no coordinates, so there is no map."))
        loggers = {node: _is_doubted(logger) for node, logger in self._record.loggers.items()}
        return leak_map(self._map, words, loggers, [leak for leak in self._leaks if leak.state is not LeakState.FALSE])

    def _leak_table(self, words: Words) -> Iterator[Content]:
        if not self._leaks:
            yield tag("p", words.say("No leak showed in the readings."))
        else:
            headers = [
                "#",
                words.say("Kind"),
                words.say("Began"),
                words.say("Detected"),
                words.say("Flow"),
                words.say("Water lost"),
                words.say("Where to search"),
                words.say("At the end"),
            ]
            yield table(words.say("Leaks"), headers, (self._leak_row(words, leak) for leak in self._leaks))
        caution = words.say(
            "These leaks are inferred from the readings alone, and each needs a crew to confirm it. A leak that ran "
            "before the record began counts as usual demand, and is not listed."
        )
        yield tag("p.note", caution)

    def _leak_row(self, words: Words, leak: Leak) -> list[Content]:
        kinds = {
            LeakKind.BURST: words.say("burst"),
            LeakKind.GROWING: words.say("growing"),
            LeakKind.SHUT_VALVE: words.say("valve shut"),
            LeakKind.OPEN_VALVE: words.say("valve open"),
        }
        where = words.say(
            "{length} m of main around {pipe}, {chance} likely to hold it",
            length=significant(leak.area.length_m, 2),
            pipe=leak.pipe,
            chance=percent(leak.area.probability),
        )
        if leak.area.only_district:
            where = words.say("somewhere in {district}", district=leak.district)
        ending = words.say("still there")
        if leak.state is LeakState.FALSE:
            ending = words.say("withdrawn")
        elif leak.ended_at is not None:
            ending = words.say("ended {day}", day=words.day(leak.ended_at))
        return [
            str(leak.id),
            kinds[leak.kind],
            UNKNOWN if leak.started_at is None else words.day(leak.started_at),
            f"{words.day(leak.detected_at)} {words.clock(leak.detected_at)}",
            flow(leak.flow_m3_s, self._flow_unit),
            UNKNOWN if leak.lost_m3 is None else f"{significant(leak.lost_m3, 2)} m³",
            prose(where),
            ending,
        ]

    def _error_chart(self, words: Words, times: Axis) -> Content:
        if not self._record.errors.bins:
            return tag("p", words.say("No pressure logger had a reading to check the model against."))
        unit = self._pressure_unit
        layers = envelope_layers(self._record.errors, unit.factor, "computed", words.say("Root mean square"))
        title = f"{words.say('Error at the loggers')} ({unit.name})"
        return chart(title, times, value_axis(values_of(layers), from_zero=True), layers)

    def _logger_table(self, words: Words) -> Iterator[Content]:
        loggers = {node: logger for node, logger in self._record.loggers.items() if logger.count}
        if not loggers:
            return
        worst = sorted(loggers, key=lambda node: (not _is_doubted(loggers[node]), -(loggers[node].error or 0.0)))
        title = words.say("The {shown} worst loggers of {count}", shown=_MOST_LOGGERS, count=len(loggers))
        if len(loggers) <= _MOST_LOGGERS:
            title = words.say("Loggers")
        headers = [
            words.say("Node"),
            words.say("Error"),
            words.say("Inside the 95% band"),
            words.say("Offset, with its 95% interval"),
            words.say("At the end"),
        ]
        yield tag("h3", title)
        yield table(title, headers, (self._logger_row(words, node, loggers[node]) for node in worst[:_MOST_LOGGERS]))

    def _logger_row(self, words: Words, node: str, logger: SensorRecord) -> list[Content]:
        assert logger.last is not None
        offset, low, high = (
            pressure(value, self._pressure_unit, 1)
            for value in (logger.last.offset, logger.last.offset_low, logger.last.offset_high)
        )
        return [
            node,
            pressure(logger.error, self._pressure_unit, 1),
            percent(logger.count_in_band / logger.count),
            [offset, " ", tag("small", words.say("({low} to {high})", low=low, high=high))],
            logger_state(words, logger.last.state),
        ]

    def _parameter_table(self, words: Words) -> Iterator[Content]:
        calibration = self._record.calibration
        if calibration is None or not calibration.parameters:
            return
        title = words.say("Parameters at the last calibration")
        shown = sorted(calibration.parameters, key=lambda each: not each.determined)[:_MOST_PARAMETERS]
        headers = [
            words.say("Parameter"),
            words.say("In the file"),
            words.say("Estimate"),
            words.say("95% interval"),
            words.say("● estimate, | file"),
        ]
        yield tag("h3", title)
        yield table(title, headers, (_parameter_row(words, parameter, shown) for parameter in shown))
        if left_out := len(calibration.parameters) - len(shown):
            yield tag("p.note", words.say("Not shown: {count} more.", count=left_out))


def logger_state(words: Words, state: SensorCondition) -> Content:
    texts = {
        SensorCondition.OK: words.say("normal"),
        SensorCondition.SHIFTED: words.say("its zero has shifted"),
        SensorCondition.SUSPECT: words.say("disagrees with the others"),
        SensorCondition.FAILED: words.say("faulty, so not used"),
        SensorCondition.SILENT: words.say("no reading"),
    }
    return tag("span.medium", "◆ ", texts[state]) if state in _DOUBTED_STATES else texts[state]


def _is_doubted(logger: SensorRecord) -> bool:
    return logger.last is not None and logger.last.state in _DOUBTED_STATES


def _parameter_row(words: Words, parameter: ParameterReport, shown: list[ParameterReport]) -> list[Content]:
    alike = [other for other in shown if other.unknown is parameter.unknown]
    axis = value_axis(value for other in alike for value in (other.low, other.high, other.in_file))
    interval = f"{significant(parameter.low)} – {significant(parameter.high)}"
    return [
        f"{words.term(parameter.unknown)} {parameter.name}",
        significant(parameter.in_file),
        significant(parameter.estimate) if parameter.determined else words.say("not determined"),
        interval,
        interval_bar(axis, parameter.low, parameter.estimate, parameter.high, parameter.in_file, interval),
    ]
