"""`farpoint solve`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from models.errors import InputError
from service.cli.output import JsonOption, print_json, progress, say, warn
from service.cli.table_options import EncodingOption
from service.files.writing import check_outputs

if TYPE_CHECKING:
    from models.network import Network


def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="An EPANET network file.")],
    out: Annotated[
        Path | None, typer.Option(help="Write heads, pressures, demands and flows to this CSV file.")
    ] = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a network's hydraulics over its duration."""
    from service.files.network import read_network

    check_outputs([out], [network])
    model = read_network(network, encoding)
    try:
        summary = _solve(model, out)
    except InputError as error:
        raise error.located(network) from None
    for warning in summary["warnings"]:
        warn(warning)
    if as_json:
        return print_json(summary)
    say(f"{summary['nodes']} nodes and {summary['links']} links, at {summary['report_times']} report times.")
    for which in ("lowest", "highest"):
        if extreme := summary[f"{which}_pressure"]:
            where = f"at {extreme['node']} ({extreme['time_h']:g} h)"
            say(f"The {which} pressure at a customer is {extreme['pressure_m']:.2f} m, {where}.")
    return say(f"The peak demand is {summary['peak_demand_m3_s']:.4g} m3/s.")


def _solve(network: "Network", out: Path | None) -> dict[str, Any]:
    """Writes each report time as it comes, so that memory does not grow with the duration."""
    from models.hydraulics import WarningLog, report_times, reports
    from models.readings import Quantity
    from service.cli.solve_summary import SolveSummary
    from service.files.results import results_writer

    log, summary = WarningLog(network), SolveSummary(network)
    writer = results_writer(out, network) if out else nullcontext(None)
    with network.open() as project, writer as write, progress("Solving") as show:
        project.drops_cut_off_demand = True
        count = len(report_times(project))
        for done, report in enumerate(reports(network, project, log), 1):
            pressure = network.pressure(report.head)
            summary.add(report, pressure)
            if write:
                at_nodes = {Quantity.HEAD: report.head, Quantity.PRESSURE: pressure, Quantity.DEMAND: report.demand}
                write(report.time, at_nodes | {Quantity.FLOW: report.flow})
            show(done / count)
    return summary.document() | {"warnings": [*network.warnings, *log.messages()]}
