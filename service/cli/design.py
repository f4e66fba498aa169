"""`farpoint design`: least-cost pipe sizes, and the shares of a joint network's cost."""

from pathlib import Path
from typing import Annotated

import typer

from models.design.method import SizingMethod
from service.cli.output import JsonOption, print_json, print_table, progress, say, warn
from service.cli.table_options import DecimalOption, EncodingOption, SheetOption
from service.files.tables.options import TableOptions

_MOST_PIPES_LISTED = 40  # about a screen; --json and the report list them all


def command(
    network: Annotated[Path, typer.Argument(help="An EPANET .inp file.")],
    catalog: Annotated[Path | None, typer.Option(help="A price list: diameters, and prices per length.")] = None,
    min_pressure: Annotated[
        str | None, typer.Option(help='The least pressure that every junction must have, such as "30 m".')
    ] = None,
    problem: Annotated[
        Path | None, typer.Option(help="A TOML file: existing pipes, load cases, a cost law, utilities.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the sized network to this file.")] = None,
    report: Annotated[Path | None, typer.Option(help="Write a one-page HTML report to this file.")] = None,
    method: Annotated[
        SizingMethod | None, typer.Option(help="The optimiser to use with a cost law. [default: slsqp]")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="The search's random seed. The same seed repeats a search. [default: 0]")
    ] = None,
    time_limit: Annotated[str | None, typer.Option(help='How long the search may run. [default: "60 s"]')] = None,
    encoding: EncodingOption = None,
    sheet: SheetOption = None,
    decimal: DecimalOption = None,
    json: JsonOption = False,
) -> None:
    """Find the cheapest pipe sizes that keep a minimum pressure, and share a joint network's cost."""
    from service.design.outputs import DesignOutputs
    from service.design.problem_file import DesignOptions, read_request
    from service.design.run import run_design
    from service.design.tables import ResultTables
    from service.files.network import read_network

    options = DesignOptions(catalog=catalog, min_pressure=min_pressure, method=method, seed=seed, time_limit=time_limit)
    request = read_request(problem, options, TableOptions(encoding, sheet, decimal))
    outputs = DesignOutputs(network=out, report=report, utilities=tuple(request.utilities))
    outputs.check([network, problem, request.catalog])
    model = read_network(network, encoding, warn=warn)
    with progress("Sizing") as advance, options.locating_errors(problem):
        done = run_design(model, request, advance)
    written, warnings = outputs.write(done, network, encoding)
    for warning in (*done.summary.warnings, *warnings):
        warn(warning)
    if json:
        print_json(done.summary.model_dump())
        return
    tables = ResultTables(done.summary, model)
    say(tables.headline())
    shown = list(tables.overview())
    if len(done.summary.pipes) <= _MOST_PIPES_LISTED:
        shown.append(tables.pipes())
    for table in shown:
        say(f"\n{table.title}")
        print_table(table.headers, table.rows)
    say(f"\n{tables.search()}")
    say(f"Wrote {', '.join(map(str, written))}." if written else "Nothing was written: --out saves the network.")
