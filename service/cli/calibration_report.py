"""A calibration's report, as `farpoint calibrate` prints it."""

from models.errors import name_some
from service.cli.output import print_table, say
from service.results.calibration import CalibrationReport, ParameterReport, SensorReport

_MOST_ROWS = 40
_LITRES = 1000  # in a m³


def print_report(report: CalibrationReport, error_of_network: float | None, left_out: dict[str, float] | None) -> None:
    parameters = sorted(report.parameters, key=lambda it: not it.determined)[:_MOST_ROWS]
    if parameters:
        headings = "unknown", "group", "members", "in the file", "estimate", "95% interval", ""
        print_table(headings, map(_parameter_row, parameters))
        say()
    sensors = sorted(report.sensors, key=lambda it: (it.unit, -it.rms_after))[:_MOST_ROWS]
    headings = "sensor", "readings", "rms before", "rms after", "bias after", "unit", "offset, 95% interval"
    has_offsets = any(it.offset_m is not None for it in sensors)
    columns = slice(None if has_offsets else -1)
    print_table(headings[columns], (_sensor_row(it)[columns] for it in sensors))
    if len(parameters) < len(report.parameters) or len(sensors) < len(report.sensors):
        say(f"The tables show {_MOST_ROWS} rows at most; --json gives all.")
    if any(it.is_metered for it in report.districts):
        say()
        _print_districts(report)
    if report.pressure_error_m is not None:
        say(
            f"\nPressure error: {report.pressure_error_before_m:.3g} m before calibration, "
            f"{report.pressure_error_m:.3g} m after it."
        )
    if error_of_network is not None and error_of_network != report.pressure_error_m:
        say(
            f"The calibrated file by itself has a pressure error of {error_of_network:.3g} m, since it holds only "
            "the fitted parameters."
        )
    if left_out is not None:
        errors = f"{left_out['calibrated']:.3g} m off on average, and the original {left_out['original']:.3g} m"
        say(f"At loggers left out of the fit, the calibrated file is {errors}.")
    _print_advice(report)


def _parameter_row(it: ParameterReport) -> tuple[object, ...]:
    note = "" if it.determined else "not determined"
    note = "at its bound" if it.at_bound else note
    interval = f"{it.low:.4g} to {it.high:.4g}"
    return it.unknown, it.name, it.members, f"{it.in_file:.5g}", f"{it.estimate:.5g}", interval, note


def _sensor_row(it: SensorReport) -> tuple[object, ...]:
    offset = "" if it.offset_m is None else f"{it.offset_m:+.2f} ({it.offset_low_m:+.2f} to {it.offset_high_m:+.2f})"
    return it.id, it.readings, f"{it.rms_before:.3g}", f"{it.rms_after:.3g}", f"{it.bias_after:+.2g}", it.unit, offset


def _print_districts(report: CalibrationReport) -> None:
    rows = (
        (
            it.name,
            it.junctions,
            f"{it.file_demand_m3_s * _LITRES:.4g}",
            f"{it.demand_m3_s * _LITRES:.4g}",
            "" if it.is_metered else "not metered",
        )
        for it in report.districts[:_MOST_ROWS]
    )
    print_table(("district", "junctions", "L/s in the file", "L/s drawn", ""), rows)


def _print_advice(report: CalibrationReport) -> None:
    for sensor in report.sensors:
        if sensor.suspect:
            reads = f"{sensor.bias_after:+.3g} {sensor.unit} from the model"
            say(f"Sensor {sensor.id} looks faulty: it reads {reads}. The fit does not follow it.")
    if report.undetermined:
        count = f"{len(report.undetermined)} of the {len(report.parameters)} parameters"
        say(f"The sensors cannot determine {count}: {name_some(report.undetermined)}.")
    if site := report.next_logger:
        say(f"One more pressure logger would help most at {site.node}.")
