"""`farpoint init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from models.errors import InputError
from service.cli.output import JsonOption, print_json, say

_USUAL_NAME = Path("station.toml")


def command(
    path: Annotated[Path, typer.Argument(help="The file to write, or a folder for station.toml.")] = _USUAL_NAME,
    as_json: JsonOption = False,
) -> None:
    """Write a commented configuration to start from. Never overwrites a file."""
    path = path / _USUAL_NAME if path.is_dir() else path
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(files("service.config").joinpath("template.toml").read_bytes())
    except FileExistsError:
        raise InputError("this file exists already", file=path, cure="Give another name, or move it away.") from None
    if as_json:
        return print_json({"config": str(path)})
    say(f"Wrote {path}. Set the PLC's endpoint in it, and then:")
    say(f"  farpoint certificate {path}    makes the certificate for the PLC to trust")
    say("  farpoint browse ENDPOINT    lists the tags to put in it")
    return say(f"  farpoint check {path}    verifies it all, and writes nothing")
