"""`farpoint identify`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError, name_some
from models.readings import Quantity, Reading
from service.cli.output import JsonOption, print_json, print_table, progress, say, warn
from service.cli.table_options import reads_readings
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.writing import check_outputs

if TYPE_CHECKING:
    from models.network import Network
    from models.symmetry.identify import Identification


@reads_readings
def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="An EPANET network file.")],
    readings: Annotated[
        list[Path],
        typer.Argument(help="Tables of every node's head and the inflow, read at the same hour on many days."),
    ],
    fit_exponents: Annotated[bool, typer.Option("--fit-exponents", help="Fit each pipe's exponent too.")] = False,
    out: Annotated[
        Path | None, typer.Option(help="Write coefficients, exponents and outflows to this CSV file.")
    ] = None,
    table_options: TableOptions = NO_OPTIONS,
    as_json: JsonOption = False,
) -> None:
    """Estimate pipe coefficients and node outflows from heads alone, if demand varies symmetrically."""
    from models.symmetry.identify import identify
    from service.documents.calibration_reports import symmetry_report
    from service.files.network import read_network
    from service.files.readings import read_readings
    from service.files.results import write_readings

    check_outputs([out], [network, *readings])
    model = read_network(network, table_options.encoding, warn=warn)
    measured = read_readings(readings, model, table_options, warn=warn)
    try:
        with progress("Identifying") as show:
            found = identify(model, measured, fit_exponents=fit_exponents, progress=show)
    except InputError as error:
        raise error.located(name_some(map(str, readings))) from None
    if out is not None:
        write_readings(out, _results(model, found))
    report = symmetry_report(model, found)
    for warning in report.warnings:
        warn(warning)
    if as_json:
        return print_json(report.model_dump(mode="json"))
    say(f"Fitted to {report.days} days. Each pipe follows flow = S × head loss^e, in m3/s and m:")
    rows = []
    for pipe in report.pipes:
        deviation = f"{pipe.relative_deviation:.2%}" if pipe.identified else "not identified"
        rows.append((pipe.id, f"{pipe.coefficient:.5g}", f"{pipe.exponent:.4f}", deviation))
    print_table(("pipe", "S", "e", "deviation of S"), rows)
    say()
    return print_table(("node", "mean outflow, m3/s"), [(it.id, f"{it.mean_outflow_m3_s:.5g}") for it in report.nodes])


def _results(network: "Network", found: "Identification") -> Iterator[Reading]:
    for pipe, coefficient, exponent in zip(found.pipes, found.coefficient, found.exponent, strict=True):
        yield Reading(found.times[0], network.link_ids[pipe], Quantity.COEFFICIENT, coefficient)
        yield Reading(found.times[0], network.link_ids[pipe], Quantity.EXPONENT, exponent)
    for time, outflows in zip(found.times, found.outflows, strict=True):
        yield from (
            Reading(time, name, Quantity.DEMAND, flow) for name, flow in zip(network.node_ids, outflows, strict=True)
        )
