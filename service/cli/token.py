"""`farpoint token`: a new token for the API and the console."""

import json
import os
import re
import secrets
from pathlib import Path
from typing import Annotated

import typer

from models.errors import InputError
from service.cli.output import JsonOption, print_json, say
from service.config.http import Role

_RANDOM_BYTES = 32
_OWNER_ONLY = 0o600


def command(
    name: Annotated[str, typer.Argument(help="The name of the token's owner, as the audit log will show it.")],
    role: Annotated[
        Role, typer.Option(help="A viewer reads; an operator also makes changes; a pusher only posts samples.")
    ] = Role.VIEWER,
    out: Annotated[Path | None, typer.Option(help="The file to make. By default NAME.token.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Make an HTTP token in a file that only you can read, and show the lines that configure it."""
    if not name.strip() or not name.isprintable():
        raise InputError("the name is blank or holds a control character", cure='Give one such as "night-shift".')
    path = (out or Path(re.sub(r"[^\w-]+", "-", name) + ".token")).absolute()
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY)
    except FileExistsError:
        cure = "Delete it to replace that token, or name another file with --out."
        raise InputError("the file exists already", file=path, cure=cure) from None
    with os.fdopen(descriptor, "w") as file:
        file.write(secrets.token_urlsafe(_RANDOM_BYTES) + "\n")
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
    lines = f'[http.tokens.{key}]\nrole = "{role}"\nfile = {_quoted(str(path))}'
    if as_json:
        print_json({"name": name, "role": role, "file": path, "configuration": lines})
    else:
        say(f"The token is in {path}. Add this to the configuration, and restart the service:\n\n{lines}")


def _quoted(text: str) -> str:
    """A JSON string is a TOML string too."""
    return json.dumps(text, ensure_ascii=False)
