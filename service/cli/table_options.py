"""The options that settle what a file leaves open, spelt alike in every command. See `TableOptions`."""

from typing import Annotated

import typer

from service.files.tables.options import DateOrder, DecimalMark

EncodingOption = Annotated[
    str | None, typer.Option("--encoding", help="Of files that are not Unicode, where it cannot be told: cp932, say.")
]
SheetOption = Annotated[str | None, typer.Option("--sheet", help="The name of a workbook's sheet to read.")]
DecimalOption = Annotated[DecimalMark | None, typer.Option("--decimal", help="The decimal mark, to settle 1.234.")]
DateOrderOption = Annotated[DateOrder | None, typer.Option("--date-order", help="To settle dates like 01/02/2026.")]
TimezoneOption = Annotated[str | None, typer.Option("--timezone", help="Of the table's local times: Asia/Tokyo, say.")]
StartOption = Annotated[
    str | None, typer.Option("--start", help='When the model starts, for dated readings: "2026-06-01 00:00", say.')
]
QuantityOption = Annotated[
    str | None, typer.Option("--quantity", help='What columns hold that give only an id: "pressure (m)", say.')
]
