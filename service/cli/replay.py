"""`farpoint replay`."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from models.errors import InputError, name_some
from service.cli.output import JsonOption, counter, print_json, say, warn
from service.cli.table_options import reads_history
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.writing import check_outputs, replacing
from service.plots import check_plot

if TYPE_CHECKING:
    from service.config.station import Config
    from service.replay.history import HistoryRow
    from service.replay.model import ModelReplay
    from service.replay.pumping import PumpingReplay
    from service.replay.report.record import ReportRecord
    from service.replay.zones import Replay


@reads_history
def command(
    config: Annotated[Path, typer.Argument(help="The station's configuration.")],
    history: Annotated[list[Path], typer.Argument(help="Exports of the tags' history, or - for standard input.")],
    out: Annotated[
        Path | None, typer.Option(help="Write the CSV rows to this file, and not to standard output.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw pressures and resistance in a .png, .svg or .pdf.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report, as one page to read or print.")
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Run the network model too, and write its results to this folder."),
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option(metavar="IDS", help="The nodes to write to estimates.csv. By default, those that have sensors."),
    ] = None,
    table_options: TableOptions = NO_OPTIONS,
    as_json: JsonOption = False,
) -> None:
    """Run the service over recorded data. Write its decisions as CSV, and say what control would have saved."""
    from service.config.load import load_config
    from service.control.zones.settings import input_tags
    from service.files.text import STANDARD_INPUT
    from service.replay.history import read_history
    from service.replay.report.page import write_report
    from service.replay.report.record import ReportRecord
    from service.replay.summary import summary_lines
    from service.replay.traces import plot_traces
    from service.replay.zones import Replay

    check_outputs([out, plot, report], [config, *history])
    check_plot(plot)
    loaded = load_config(config)
    try:
        _check_options(loaded, has_model=model is not None, has_nodes=bool(nodes), has_plot=plot is not None)
    except InputError as error:
        raise error.located(config) from None
    required = input_tags(loaded)
    if loaded.pumping and loaded.model:
        required += loaded.pumping.measured_tags(loaded.model)
    rows = read_history(history, loaded.tags, loaded.zone_info, table_options, required, cycle=loaded.cycle, warn=warn)
    wants_only_report = report is not None and sys.stdout.isatty()
    prints_rows = out is None and not as_json and bool(loaded.zones or loaded.pumping) and not wants_only_report
    is_record = STANDARD_INPUT not in history or report is not None or as_json
    pumping = _pumping(loaded, is_record=is_record, has_rows=prints_rows or out is not None)
    replay = Replay(loaded, has_model=model is not None, pumping=pumping)
    with ExitStack() as outputs:
        other_files = [config, *history, out, plot, report]
        modelling = _open_model(outputs, loaded, model, nodes or [], other_files) if model else None
        record = ReportRecord(loaded, modelling) if report else None
        table = sys.stdout if prints_rows else None
        if out:
            table = outputs.enter_context(replacing(out))
        _run(replay, modelling, record, rows, table, flushes=STANDARD_INPUT in history)
    if plot:
        plot_traces(plot, replay.traces, loaded.zone_info)
    summary = replay.summary()
    if modelling:
        summary["model"] = modelling.summary()
        for warning in modelling.warnings():
            warn(warning)
    if report and record:
        write_report(report, record, summary, [*history, config])
    if as_json:
        print_json(summary)
    else:
        say("\n".join([*summary_lines(summary), *_model_lines(summary, model)]), aside=prints_rows)


def _check_options(config: "Config", *, has_model: bool, has_nodes: bool, has_plot: bool) -> None:
    if has_model and config.model is None:
        raise InputError(
            "--model needs a [model] table, and the configuration has none", cure="Add one, or leave out --model."
        )
    if has_nodes and not has_model:
        raise InputError(
            "--nodes applies only to the model's results, and --model is not given", cure="Add --model FOLDER."
        )
    if not config.zones and not config.pumping and not has_model:
        raise InputError("there is no zone, so only the model can be replayed", cure="Add --model FOLDER.")
    if not config.zones and has_plot:
        raise InputError("--plot draws the zones, and the configuration has none", cure="Leave it out.")
    modelled = [name for zone in config.zones.values() for name, end in zone.end_points.items() if end.node]
    if modelled and not has_model:
        warn(
            f"Without --model, replay leaves out the modelled end points {name_some(modelled)}, and may lower the "
            "pressure further than the service would."
        )


def _pumping(config: "Config", *, is_record: bool, has_rows: bool) -> "PumpingReplay | None":
    if config.pumping is None:
        return None
    from service.replay.pumping import PumpingReplay

    return PumpingReplay(config, warn, is_record=is_record, has_rows=has_rows)


def _open_model(
    outputs: ExitStack, config: "Config", folder: Path, nodes: list[str], other_files: list[Path | None]
) -> "ModelReplay":
    from service.replay.model import FILE_NAMES, model_replay

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"this folder cannot be made ({error.strerror})"
        raise InputError(problem, file=folder, cure="Name a folder that you may write to.") from None
    check_outputs([folder / name for name in FILE_NAMES], other_files)
    return outputs.enter_context(model_replay(config, folder, nodes))


def _run(
    replay: "Replay",
    modelling: "ModelReplay | None",
    record: "ReportRecord | None",
    rows: Iterable["HistoryRow"],
    table: TextIO | None,
    *,
    flushes: bool,
) -> None:
    from service.files.tables.writer import csv_line

    header = csv_line(replay.header)  # held back until a row has been read, so that a refused file prints nothing
    with counter("Rows", is_shown=not (table and table.isatty())) as count:
        for row in rows:
            if modelling:
                modelling.take(row, replay.decisions, replay.pumping.false_levels if replay.pumping else frozenset())
                targets = [end.target for decision in replay.decisions.values() for end in decision.end_points]
                answers = list(replay.take(row, modelling.modelled, modelling.conditions(targets)))
            else:
                answers = list(replay.take(row))
            if record:
                record.add(row, replay.decisions)
            if table is not None:
                table.write(header + "".join(map(csv_line, answers)))
                header = ""
                if flushes:
                    table.flush()
            count()


def _model_lines(summary: dict[str, Any], folder: Path | None) -> Iterable[str]:
    if folder is None:
        return
    model = summary["model"]
    yield f"\nThe model ran {model['runs']} times. Its results are in {folder}."
    calibration = model["calibration"] or {}
    if (error := calibration.get("pressure_error_m")) is not None:
        before = calibration["pressure_error_before_m"]
        yield (
            f"  error at the loggers in the last calibration: {error:.2f} m, against {before:.2f} m for the "
            "uncalibrated network file"
        )
    if suspects := calibration.get("suspect_sensors"):
        yield f"  sensors to check: {name_some(suspects)}"
