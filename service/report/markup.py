"""HTML and SVG from plain values. Every text is escaped unless it was made here, so names from files stay text."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TypeAlias


class Markup(str):
    """Text that is markup already."""


Content: TypeAlias = str | Iterable["Content"] | None

_HEAD = Markup(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def joined(content: Content) -> Markup:
    if content is None:
        return Markup()
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return Markup(escape(content))
    return Markup("".join(map(joined, content)))


def tag(selector: str, /, *content: Content, **attributes: str | float | None) -> Markup:
    """`tag("p.note", "text", aria_label="...")`. An attribute that is None is left out."""
    name, *classes = selector.split(".")
    if classes:
        attributes = {"class": " ".join(classes), **attributes}
    written = "".join(
        f' {key.replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items() if value is not None
    )
    return Markup(f"<{name}{written}>{joined(content)}</{name}>")


def page(title: str, language: str, styles: Iterable[Path], body: Content) -> str:
    """Makes a whole document that stands alone: it may run no script, and fetch nothing."""
    style = tag("style", Markup("".join(path.read_text("utf-8") for path in styles)))
    html = tag("html", tag("head", _HEAD, tag("title", title), style), tag("body", body), lang=language)
    return f"<!doctype html>\n{html}\n"


def table(label: str, headers: Sequence[Content], rows: Iterable[Sequence[Content]]) -> Markup:
    """It scrolls sideways on a phone, so the keyboard must be able to reach it."""
    head = tag("tr", (tag("th", header, scope="col") for header in headers))
    body = (tag("tr", (tag("td", cell) for cell in row)) for row in rows)
    whole = tag("table", tag("thead", head), tag("tbody", body))
    return tag("div.scroll", whole, tabindex=0, role="group", aria_label=label)


def prose(text: Content) -> Markup:
    """A table's cell that may wrap."""
    return tag("span.prose", text)


def key_figure(label: str, value: str, note: str) -> Markup:
    return tag("div", tag("small", label), tag("b", value), tag("small", note))
