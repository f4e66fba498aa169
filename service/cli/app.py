"""The entry point: finds the subcommand, and turns bad input into one message."""

import io
import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from models.errors import InputError

# Each is a module of this package, with a function `command`.
COMMANDS = (
    "demo",
    "init",
    "browse",
    "check",
    "run",
    "replay",
    "solve",
    "calibrate",
    "identify",
    "quality",
    "design",
    "certificate",
    "token",
    "export",
    "backup",
    "restore",
)
BAD_INPUT = 2  # exit status


def _show_version(asked: bool) -> None:
    if asked:
        print(f"farpoint {version('farpoint')}")
        raise typer.Exit


def _farpoint(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hold a water network's farthest customers at their target pressure, and keep a live model of it."""


def build(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_farpoint)
    for name in names:
        command = import_module(f"service.cli.{name}").command
        summary = command.__doc__.splitlines()[0]  # given outright, since the default is cut off at one line's end
        app.command(name, short_help=summary)(command)
    return app


def main() -> None:
    # The matrices are small or sparse: more threads would only take the control loop's core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # tables and JSON are UTF-8, whatever the locale
    # Importing only the command asked for keeps SciPy out of the control process.
    asked = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    try:
        build(asked or COMMANDS)(prog_name="farpoint")
    except InputError as error:
        _refuse(error)
    except MemoryError:
        _refuse(
            InputError("the command has run out of memory", cure="Give the command less data at once, or more memory.")
        )
    except OSError as error:
        if error.filename is None:
            raise
        _refuse(InputError(str(error.strerror), file=error.filename, cure="Check the path and its permissions."))


def _refuse(error: InputError) -> None:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(BAD_INPUT)
