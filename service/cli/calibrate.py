"""`farpoint calibrate`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError, name_some, suggest
from models.uncertainty.choices import Grouping, Method, Objective, Unknown
from service.cli.output import JsonOption, print_json, progress, warn
from service.cli.table_options import StationOption, reads_readings
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.writing import check_outputs, write_text
from service.plots import check_plot

if TYPE_CHECKING:
    from models.calibration.calibrate import Calibration
    from models.calibration.fit import Options
    from models.network import Network
    from models.readings import Reading
    from models.uncertainty.parameters import Parameters
    from service.documents.hydraulic_fit_file import HydraulicFitFile
    from service.results.calibration import CalibrationReport


@reads_readings
def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="An EPANET network file.")],
    readings: Annotated[
        list[Path],
        typer.Argument(
            help="Tables of measured pressures, heads and flows, with any tank levels and valve or pump settings."
        ),
    ],
    fit: Annotated[
        list[str] | None,
        typer.Option(
            help="What to fit: roughness (the default), diameter, head or demand. Repeat the option to fit several."
        ),
    ] = None,
    group_by: Annotated[
        str, typer.Option(help="Which pipes share a parameter: diameter, pipe, tag, all, or a table of id and group.")
    ] = "diameter",
    out: Annotated[Path | None, typer.Option(help="Write the calibrated network to this file.")] = None,
    residuals: Annotated[Path | None, typer.Option(help="Write each sensor's residuals to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the residuals in a .png, .svg or .pdf.")] = None,
    save_fit: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Save everything that was fitted to this file, for --use-fit."),
    ] = None,
    use_fit: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Fit nothing: score this saved fit on the readings.")
    ] = None,
    objective: Annotated[
        Objective,
        typer.Option(
            help=(
                "Kanoh's objective function: I weighs all readings alike, II weighs readings and parameter changes "
                "by their uncertainty, and III lets the parameters change freely."
            )
        ),
    ] = Objective.WEIGHTED,
    method: Annotated[Method, typer.Option(help="How each step of the fit is solved.")] = Method.GAUSS_NEWTON,
    alpha: Annotated[
        float | None,
        typer.Option(
            min=0, max=1e9, help="How strongly the fit resists changing the parameters from the network file's values."
        ),
    ] = None,
    table_options: TableOptions = NO_OPTIONS,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a network to readings, and say how well each parameter is then known."""
    from models.calibration.calibrate import calibrate
    from models.calibration.fit import Options
    from service.cli.calibration_plot import plot_residuals
    from service.cli.calibration_report import print_report
    from service.cli.plant_names import plant_names
    from service.documents.calibration_reports import calibration_report
    from service.documents.hydraulic_fit_file import HydraulicFitFile
    from service.files.network import read_network, write_network
    from service.files.readings import read_readings

    unknowns, grouping = _unknowns(fit or [Unknown.ROUGHNESS]), _grouping(group_by)
    if use_fit and (fit or save_fit or grouping is not Grouping.DIAMETER):
        raise InputError(
            "a saved fit is only scored, so there is nothing to fit or to save",
            place="--use-fit",
            cure="Leave out --fit, --group-by and --save-fit.",
        )
    group_table = grouping if isinstance(grouping, Path) else None
    check_outputs([out, residuals, plot, save_fit], [network, *readings, group_table, use_fit, station])
    check_plot(plot)
    model = read_network(network, table_options.encoding, warn=warn)
    saved = HydraulicFitFile.read(use_fit) if use_fit else None
    measured = read_readings(readings, model, table_options, plant_names=plant_names(station), warn=warn)
    left_out = None
    if saved and use_fit:
        with _blaming(network, readings):
            found = _score(model, saved, use_fit, measured)
    else:
        parameters = _parameters(model, network, unknowns, grouping, table_options.encoding)
        options = Options(objective=objective, method=method, alpha=alpha)
        with _blaming(network, readings), progress("Calibrating") as show:
            found = calibrate(parameters, measured, options, show)
        left_out = _tried_on_left_out(parameters, found, options) if out else None
    warnings = found.warnings + (write_network(out, found.network, network, table_options.encoding) if out else [])
    report = calibration_report(found.estimates, found.residuals, found.districts, found.logger_site, warnings)
    if saved:
        report = report.model_copy(update={"parameters": saved.parameters})
    if save_fit:
        write_text(
            save_fit, HydraulicFitFile.of(model, found.fitted, report.parameters).model_dump_json(indent=1) + "\n"
        )
    if residuals:
        _write_residuals(residuals, report)
    if plot:
        plot_residuals(plot, found)
    for warning in warnings:
        warn(warning)
    if as_json:
        document = report.model_dump(mode="json", exclude={"parameters": {"__all__": {"in_use"}}})
        print_json(document | {"pressure_error_of_file_m": found.error_of_network, "left_out_error_m": left_out})
    else:
        print_report(report, found.error_of_network, left_out)


@contextmanager
def _blaming(network: Path, readings: list[Path]) -> Iterator[None]:
    """Names the file at fault in an error from the models."""
    from models.epanet.project import EngineError

    try:
        yield
    except InputError as error:
        raise error.located(network if isinstance(error, EngineError) else name_some(map(str, readings))) from None


def _parameters(
    model: "Network", path: Path, unknowns: list[Unknown], grouping: Grouping | Path, encoding: str | None
) -> "Parameters":
    from models.uncertainty.parameters import Parameters
    from service.files.groups import read_groups

    try:
        groups = read_groups(grouping, model, TableOptions(encoding)) if isinstance(grouping, Path) else grouping
        return Parameters(model, unknowns, groups)
    except InputError as error:
        raise error.located(path) from None


def _tried_on_left_out(parameters: "Parameters", found: "Calibration", options: "Options") -> dict[str, float] | None:
    """Adds a warning to `found` if the file that is to be written is worse there, or could not be tried."""
    from models.calibration.calibrate import left_out_errors

    try:
        with progress("Testing the calibrated file at loggers left out of the fit") as show:
            errors = left_out_errors(parameters, found, options, show)
    except InputError as error:
        found.warnings.append(f"The calibrated file could not be tried on loggers left out of the fit: {error}")
        return None
    if errors is None:
        return None
    if warning := errors.warning():
        found.warnings.append(warning)
    return dict(zip(("original", "calibrated"), errors.means, strict=True))


def _score(model: "Network", saved: "HydraulicFitFile", path: Path, readings: list["Reading"]) -> "Calibration":
    from models.calibration.calibrate import score

    try:
        fitted = saved.fitted(model)
    except InputError as error:
        raise error.located(path) from None
    found = score(model, fitted, readings)
    if saved.network != model.fingerprint:
        found.warnings.insert(0, "The fit was made on another version of the network file.")
    return found


def _unknowns(words: list[str]) -> list[Unknown]:
    names = [
        name.strip().lower().replace("_", "-").removeprefix("reservoir-") for word in words for name in word.split(",")
    ]
    known = {unknown.value: unknown for unknown in Unknown}
    for name in names:
        if name not in known:
            raise InputError(f'"{name}" cannot be fitted', place="--fit", cure=suggest(name, Unknown))
    return [known[name] for name in names]


def _grouping(word: str) -> Grouping | Path:
    if word.lower() in list(Grouping):
        return Grouping(word.lower())
    if not Path(word).exists():
        cure = suggest(word, Grouping, f"Use one of {', '.join(Grouping)}, or name a table.")
        raise InputError(f'"{word}" is neither a grouping nor a file', place="--group-by", cure=cure)
    return Path(word)


def _write_residuals(path: Path, report: "CalibrationReport") -> None:
    from service.files.tables.writer import write_csv
    from service.results.calibration import SensorReport

    write_csv(path, list(SensorReport.model_fields), (dict(sensor).values() for sensor in report.sensors))
