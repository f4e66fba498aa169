"""`farpoint quality`: age, chlorine and TTHM of a network file."""

from contextlib import nullcontext
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError, name_some
from models.quality.definitions import (
    CHLORINE_RANGE,
    MICROGRAMS,
    MOST_TTHM,
    TEMPERATURE_RANGE,
    QualityLimits,
    RateMethod,
)
from service.cli.output import JsonOption, print_json, progress, warn
from service.cli.table_options import StationOption, reads_readings
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.writing import check_outputs, write_text
from service.units import Dimension, parse_quantity

if TYPE_CHECKING:
    from models.quality.file_analysis import FileAnalysis
    from service.cli.quality_report import LastDay

_PAUSES_TO_HALF_WAY = 10_000  # the number of runs that a fit needs is not known beforehand


@reads_readings
def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="An EPANET network file.")],
    readings: Annotated[
        list[Path] | None,
        typer.Option(
            help=(
                "Tables of chlorine and TTHM to fit the model to, with any measured levels, heads, settings and "
                "demands."
            )
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write every node's values at the report times to this CSV file.")
    ] = None,
    rates: Annotated[RateMethod, typer.Option(help="How chlorine's decay rates are fitted.")] = RateMethod.AUTO,
    steady: Annotated[
        bool, typer.Option("--steady", help="Analyse a steady state under the run's mean flows.")
    ] = False,
    dose: Annotated[str | None, typer.Option(help='Chlorine at every source, such as "0.8 mg/L".')] = None,
    temperature: Annotated[str | None, typer.Option(help='The water\'s temperature, such as "25 degC".')] = None,
    trace: Annotated[str | None, typer.Option(metavar="NODE", help="Show where this node's water comes from.")] = None,
    advise: Annotated[bool, typer.Option("--advise", help="Find the doses that meet the limits.")] = False,
    min_chlorine: Annotated[
        str, typer.Option(help="The least chlorine that a customer may get.")
    ] = f"{QualityLimits.minimum_chlorine:g} mg/L",
    max_tthm: Annotated[
        str, typer.Option(help="The most TTHM that a customer may get.")
    ] = f"{QualityLimits.maximum_tthm:g} ug/L",
    min_dose: Annotated[
        str, typer.Option(help="The least chlorine that disinfection needs at the treatment works.")
    ] = "0 mg/L",
    save_fit: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Save the fitted rates to this file, for --use-fit.")
    ] = None,
    use_fit: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Use saved rates, and score them on the readings.")
    ] = None,
    table_options: TableOptions = NO_OPTIONS,
    station: StationOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate water age, chlorine and TTHM over the network file's duration. With readings, fit the rates too."""
    from models.epanet.project import EngineError
    from models.quality.file_analysis import analyse_file
    from models.quality.pausable import finish
    from service.cli.plant_names import plant_names
    from service.cli.quality_report import report
    from service.cli.quality_text import print_report
    from service.documents.quality_fit_file import QualityFitFile
    from service.files.network import read_network
    from service.files.readings import read_readings

    limits = _limits(min_chlorine, max_tthm, min_dose)
    given_dose = given_temperature = None
    if dose is not None:
        given_dose = _option("--dose", dose, Dimension.CONCENTRATION, CHLORINE_RANGE)
    if temperature is not None:
        given_temperature = _option("--temperature", temperature, Dimension.TEMPERATURE, TEMPERATURE_RANGE)
    if use_fit and rates is not RateMethod.AUTO:
        raise InputError("a saved fit has its own rates", cure="Leave out --rates or --use-fit.", place="--rates")
    check_outputs([out, save_fit], [network, *(readings or ()), use_fit, station])
    model = read_network(network, table_options.encoding, warn=warn)
    traced = None if trace is None else model.node(trace)
    saved = QualityFitFile.read(use_fit, model) if use_fit else None
    measured = []
    if readings:
        measured = read_readings(readings, model, table_options, plant_names=plant_names(station), warn=warn)
    work = analyse_file(
        model,
        measured,
        rates,
        steady=steady,
        dose=given_dose,
        temperature=given_temperature,
        earlier=saved.earlier_fit(model) if saved else None,
        keep_flows=advise or traced is not None,
    )
    try:
        with progress("Fitting" if measured else "Hydraulics") as show:
            pauses = count()
            analysis = finish(work, lambda: show((done := next(pauses)) / (done + _PAUSES_TO_HALF_WAY)))
    except InputError as error:
        is_of_network = isinstance(error, EngineError) or "[TIMES]" in error.cure
        raise error.located(network if is_of_network else name_some(map(str, readings or ()))) from None
    if saved:
        analysis.warnings.extend(saved.warnings(model))
    if save_fit:
        write_text(save_fit, QualityFitFile.of(analysis).model_dump_json(indent=1) + "\n")
    summary = report(analysis, _write_results(analysis, out), limits, advise=advise, traced=traced)
    for warning in summary.warnings:
        warn(warning)
    if as_json:
        print_json(summary.model_dump(mode="json"))
    else:
        is_scored = not saved or any(reading.quantity == "chlorine" for reading in measured)
        print_report(summary, "at the monitors" if is_scored else "when it was saved")


def _write_results(analysis: "FileAnalysis", out: Path | None) -> "LastDay":
    """Runs the transport, holding one report time at once."""
    from models.readings import Quantity
    from service.cli.quality_report import LastDay
    from service.files.results import results_writer

    chemistry, last_day = analysis.chemistry, LastDay(analysis)
    quantities = (Quantity.AGE, Quantity.CHLORINE, Quantity.TTHM) if chemistry.has_chlorine else (Quantity.AGE,)
    with progress("Water quality") as show, results_writer(out, chemistry.network) if out else nullcontext() as write:
        for number, (time, quality) in enumerate(analysis.rows(), 1):
            last_day.add(time, quality)
            if write:
                write(time, dict(zip(quantities, quality, strict=False)))
            show(number / len(analysis.times))
    return last_day


def _limits(min_chlorine: str, max_tthm: str, min_dose: str) -> QualityLimits:
    allowed = 0.0, QualityLimits.maximum_chlorine
    most_tthm = _option("--max-tthm", max_tthm, Dimension.CONCENTRATION, (0.0, MOST_TTHM / MICROGRAMS))
    return QualityLimits(
        minimum_chlorine=_option("--min-chlorine", min_chlorine, Dimension.CONCENTRATION, allowed),
        maximum_tthm=MICROGRAMS * most_tthm,
        minimum_dose=_option("--min-dose", min_dose, Dimension.CONCENTRATION, allowed),
    )


def _option(name: str, text: str, dimension: Dimension, believable: tuple[float, float]) -> float:
    try:
        value = parse_quantity(text, dimension)
    except InputError as error:
        raise error.located(place=name) from None
    if not believable[0] <= value <= believable[1]:
        raise InputError(f'"{text}" is not believable', place=name, cure="Check the number and its unit.")
    return value
