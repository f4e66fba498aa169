"""The options that settle what a file leaves open, spelt alike in every command. See `TableOptions`."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from service.files.tables.options import NO_OPTIONS, DateOrder, DecimalMark, TableOptions

EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding", help="The encoding of files that are not Unicode, such as cp932. Give it if Farpoint cannot tell."
    ),
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", help='A workbook\'s sheet to read, or "*" for all of them.')
]
DecimalOption = Annotated[
    DecimalMark | None,
    typer.Option(
        "--decimal", help="The tables' decimal mark, for numbers such as 1.234 that could be read either way."
    ),
]
DateOrderOption = Annotated[
    DateOrder | None,
    typer.Option(
        "--date-order", help="The order of day and month, for dates such as 01/02/2026 that could be read either way."
    ),
]
TimezoneOption = Annotated[
    str | None, typer.Option("--timezone", help="The time zone of the tables' local times, such as Asia/Tokyo.")
]
StartOption = Annotated[
    str | None,
    typer.Option(
        "--start", help='The time at which the model, or a history without dates, starts, such as "2026-06-01 00:00".'
    ),
]
QuantityOption = Annotated[
    str | None,
    typer.Option(
        "--quantity", help='The quantity and unit of columns that are headed only with an id, such as "pressure (m)".'
    ),
]
GoodQualityOption = Annotated[
    str | None, typer.Option("--good-quality", help="The codes that mean good in a quality column, such as 0,133.")
]
OnChangeOption = Annotated[bool, typer.Option("--on-change", help="Read an empty cell as an unchanged value.")]
StationOption = Annotated[
    Path | None,
    typer.Option(
        "--station",
        metavar="CONFIG",
        help="A station's configuration. Readings may then be named by the tags under its [model].",
    ),
]

# By the field of `TableOptions` that each fills, in the order of `--help`.
_OPTIONS = {
    "encoding": EncodingOption,
    "sheet": SheetOption,
    "decimal": DecimalOption,
    "date_order": DateOrderOption,
    "timezone": TimezoneOption,
    "start": StartOption,
    "quantity": QuantityOption,
    "good_quality": GoodQualityOption,
    "on_change": OnChangeOption,
}
_Command = Callable[..., None]


def reads_readings(command: _Command) -> _Command:
    """Gives a command the options for a table of readings. They reach it as its parameter `table_options`."""
    return _with_options(command, [name for name in _OPTIONS if name != "on_change"])


def reads_history(command: _Command) -> _Command:
    """The same for a history of tags."""
    return _with_options(command, [name for name in _OPTIONS if name != "quantity"])


def _with_options(command: _Command, names: list[str]) -> _Command:
    """Typer makes one option of each parameter, so it is shown a signature in which the record is spelt out."""

    @wraps(command)
    def gathering(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in names}
        command(**arguments, table_options=TableOptions(**given))

    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name != "table_options":
            parameters.append(parameter)
            continue
        for name in names:
            parameters.append(
                parameter.replace(name=name, annotation=_OPTIONS[name], default=getattr(NO_OPTIONS, name))
            )
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering
