"""`farpoint browse`."""

import asyncio
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError
from service.cli.output import JsonOption, print_json, progress, say, warn

if TYPE_CHECKING:
    from service.plc.browse import Listing, Variable

_MOST_GAPS = 10  # that are named in warnings


def command(
    endpoint: Annotated[str, typer.Argument(help="The server's address, such as opc.tcp://127.0.0.1:4840.")],
    config: Annotated[
        Path | None, typer.Option(help="Connect with this configuration's security and login, rather than with none.")
    ] = None,
    match: Annotated[str, typer.Option(help="List only tags whose path or id holds this text.")] = "",
    limit: Annotated[int, typer.Option(min=1, help="Stop after this many tags.")] = 2000,
    as_json: JsonOption = False,
) -> None:
    """List an OPC UA server's tags, with node ids to copy into a configuration. Writes nothing."""
    try:
        listing = asyncio.run(_browse(endpoint, config, match, limit))
    except InputError as error:
        raise error.located(endpoint.rpartition("@")[2]) from None
    if as_json:
        tags = [asdict(variable) for variable in listing.variables]
        gaps = [asdict(gap) for gap in listing.gaps]
        print_json({"tags": tags, "complete": listing.is_complete, "gaps": gaps})
    else:
        _print(listing.variables, is_complete=listing.is_complete)
    for gap in listing.gaps[:_MOST_GAPS]:
        warn(f'the list is incomplete: the server did not give all that is under "{gap.path}" ({gap.reason}).')
    if len(listing.gaps) > _MOST_GAPS:
        warn(f"the list is also incomplete under {len(listing.gaps) - _MOST_GAPS} more nodes, which --json names.")
    if listing.is_cut:
        warn(f"there are more than {limit} tags. Narrow the list with --match, or raise --limit.")


async def _browse(endpoint: str, path: Path | None, match: str, limit: int) -> "Listing":
    from service.config.load import load_config
    from service.config.opcua import OpcUaConfig, Security, endpoint_with_port, link_settings
    from service.logs import silence_opcua_library
    from service.plc.browse import list_variables
    from service.plc.connector import connect
    from service.plc.credentials import Credentials
    from service.plc.errors import NotOffered, explain

    silence_opcua_library()
    address = endpoint_with_port(endpoint)
    settings = OpcUaConfig(endpoint=address, security=Security.NONE)
    credentials = Credentials()
    if path is not None:
        config = load_config(path)
        settings = link_settings(config.opcua, path)
        if settings.endpoint != address:
            settings = settings.model_copy(update={"endpoint": address, "discovery": None})
        credentials = Credentials.read(settings, config.data_dir)
    try:
        async with connect(settings, credentials) as session:
            with progress("Browsing") as report:
                return await list_variables(session, match, limit, report)
    except NotOffered as error:
        if path is not None:
            raise
        cure = "Run `farpoint init` and `farpoint certificate station.toml`, then add --config station.toml."
        raise InputError(error.problem, cure=cure) from None
    except Exception as error:  # whatever the server has sent, the user gets one message
        raise explain(error, settings.timeout) from None


def _print(variables: list["Variable"], *, is_complete: bool) -> None:
    """A line each, never folded, so that an id can be copied whole."""
    rows = [("Path", "Type", "Access", "Value", "Node")]
    for variable in variables:
        value = f"{variable.value:g}" if isinstance(variable.value, float) else repr(variable.value)
        shown = value if variable.status == "Good" else variable.status
        rows.append((variable.path, variable.type, variable.access, shown, variable.node))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    say(f"\nTags found: {len(variables)}." + ("" if is_complete else " The list is incomplete."))
