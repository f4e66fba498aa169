"""`farpoint solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from models.errors import InputError
from service.cli.output import JsonOption, print_json, progress, say, warn
from service.cli.table_options import EncodingOption
from service.files.writing import check_outputs

if TYPE_CHECKING:
    from models.arrays import Floats
    from models.hydraulics import Run
    from models.network import Network


def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK.inp", help="An EPANET network file.")],
    out: Annotated[Path | None, typer.Option(help="Write heads, pressures, demands and flows here.")] = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a network's hydraulics over its duration."""
    from models.hydraulics import simulate
    from models.readings import Quantity
    from service.files.network import read_network
    from service.files.results import write_results

    check_outputs([out], [network])
    model = read_network(network, encoding)
    try:
        with model.open() as project, progress("Solving") as show:
            run = simulate(model, project, show)
    except InputError as error:
        raise error.located(network) from None
    pressure = model.pressure(run.head)
    if out is not None:
        columns = {Quantity.HEAD: run.head, Quantity.PRESSURE: pressure, Quantity.DEMAND: run.demand}
        write_results(out, model, run.times, columns | {Quantity.FLOW: run.flow})
    for warning in run.warnings:
        warn(warning)
    summary = _summary(model, run, pressure)
    if as_json:
        return print_json(summary)
    say(f"{summary['nodes']} nodes and {summary['links']} links, at {summary['report_times']} report times.")
    for which in ("lowest", "highest"):
        if it := summary[f"{which}_pressure"]:
            say(
                f"The {which} pressure at a customer is {it['pressure_m']:.2f} m, at {it['node']} ({it['time_h']:g} h)."
            )
    return say(f"The peak demand is {summary['peak_demand_m3_s']:.4g} m3/s.")


def _summary(network: "Network", run: "Run", pressure: "Floats") -> dict[str, Any]:
    import numpy as np

    at_customers = np.where(network.is_junction & (run.demand > 0).any(axis=0), pressure, np.nan)

    def extreme(position: Any) -> dict[str, Any] | None:
        if np.isnan(at_customers).all():
            return None
        row, node = np.unravel_index(position(at_customers), at_customers.shape)
        return {"node": network.node_ids[node], "time_h": run.times[row] / 3600, "pressure_m": pressure[row, node]}

    return {
        "nodes": len(network.node_ids),
        "links": len(network.link_ids),
        "report_times": len(run.times),
        "lowest_pressure": extreme(np.nanargmin),
        "highest_pressure": extreme(np.nanargmax),
        "peak_demand_m3_s": run.demand[:, network.is_junction].clip(min=0).sum(axis=1).max(),
        "warnings": run.warnings,
    }
