"""`farpoint export`."""

import math
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from models.errors import InputError
from service.cli.output import JsonOption, print_json, say
from service.files.writing import check_outputs


class Table(StrEnum):
    HISTORY = "history"
    READINGS = "readings"
    DECISIONS = "decisions"
    EVENTS = "events"


def command(
    config: Annotated[Path, typer.Argument(help="The station's configuration.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    table: Annotated[
        Table,
        typer.Option(
            help=(
                "The table to write. `farpoint replay` reads the table history, and `farpoint calibrate` the table "
                "readings."
            )
        ),
    ] = Table.HISTORY,
    start: Annotated[
        str | None,
        typer.Option(help='The first time to export, such as "2026-06-01 00:00", in the station\'s time zone.'),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(
            help="The last time to export, written like --start. By default, the export runs to the newest data."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write what the service has stored as CSV. It is safe while the service runs."""
    from service.cli import stored_tables
    from service.config.load import load_config
    from service.store import database_file

    loaded = load_config(config)
    check_outputs([out], [config])
    span = _seconds("--start", start, loaded.zone_info, -math.inf), _seconds("--end", end, loaded.zone_info, math.inf)
    if table is Table.READINGS and loaded.model is None:
        raise InputError(
            "the table of readings needs the model's ids, and the configuration has no [model]",
            file=config,
            cure="Add a [model] table, or use --table history.",
        )
    with database_file.existing(loaded.data_dir) as store:
        rows = stored_tables.write(out, getattr(stored_tables, table.value)(store, loaded, *span))
    if as_json:
        print_json({"out": out, "table": table, "rows": rows})
    else:
        say(f"Wrote {rows} rows of {table} to {out}.")


def _seconds(option: str, text: str | None, zone: ZoneInfo, default: float) -> float:
    if text is None:
        return default
    try:
        moment = datetime.fromisoformat(text.strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f'"{text}" is not a time', place=option, cure='Write it like "2026-06-01 00:00".') from None
