"""`farpoint backup`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.output import JsonOption, print_json, say


def command(
    config: Annotated[Path, typer.Argument(help="The station's configuration.")],
    backup: Annotated[Path, typer.Argument(help="The backup file to make.")],
    as_json: JsonOption = False,
) -> None:
    """Copy the database to one file. It is safe while the service runs."""
    from service.config.load import load_config
    from service.store import database_file

    database_file.backup(load_config(config).data_dir, backup)
    if as_json:
        print_json({"backup": backup, "bytes": backup.stat().st_size})
    else:
        say(f"Wrote {backup}, {backup.stat().st_size / 1e6:.1f} MB.")
