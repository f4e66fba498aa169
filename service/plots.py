"""Plots saved to a file. Matplotlib is optional, so only this module imports it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from models.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")
_JAPANESE_FONTS = ("Noto Sans CJK JP", "IPAexGothic", "Yu Gothic", "Hiragino Sans")


def check_plot(path: Path | None) -> None:
    """Call before long work, so that it is not lost to a plot that cannot be drawn."""
    if path is None:
        return
    if path.suffix.lower() not in _FORMATS:
        raise InputError("a plot cannot be saved in this format", file=path, cure="End the name in .png, .svg or .pdf.")
    if find_spec("matplotlib") is None:
        cure = 'Install Farpoint with its plot extra (pip install ".[plot]"), or leave out --plot.'
        raise InputError("plots need Matplotlib", cure=cure)


@contextmanager
def plot(path: Path, *, inches: tuple[float, float] = (10, 6)) -> Iterator["Figure"]:
    """A figure to draw on, saved at the end."""
    check_plot(path)
    from matplotlib import font_manager, rc_context
    from matplotlib.figure import Figure

    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _JAPANESE_FONTS if name in installed)]
    with rc_context({"text.parse_math": False, "font.family": fonts}):  # names from files stay text
        figure = Figure(figsize=inches, layout="constrained")
        yield figure
        figure.savefig(path, dpi=120)
