"""Output files: checked before the work begins, and written whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from models.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Call it before long work, so that the result is not lost to a wrong path."""
    taken = [path for path in inputs if path]
    for path in filter(None, outputs):
        if _is_stream(path):
            continue
        folder = Path(os.path.realpath(path)).parent
        if path.is_dir():
            raise InputError("this is a folder, so it cannot be written", file=path, cure="Name a file in it.")
        if not folder.is_dir():
            raise InputError("it cannot be written: its folder is missing", file=path, cure="Make the folder first.")
        if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise InputError("it cannot be written", file=path, cure="Name a file that you may write to.")
        if any(_is_same(path, other) for other in taken):
            raise InputError("this would overwrite an input or another output", file=path, cure="Choose another name.")
        taken.append(path)


@contextmanager
def replacing(path: Path, encoding: str = "utf-8", newline: str = "\n") -> Iterator[TextIO]:
    """A file that takes the place of `path` when the block ends well. Until then, any old file stays whole."""
    try:
        if _is_stream(path):
            with path.open("a", encoding=encoding, newline=newline) as stream:
                yield stream
        else:
            with _beside(path) as partial, partial.open("x", encoding=encoding, newline=newline) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
    except BrokenPipeError:
        raise
    except OSError as error:
        cure = "Check the folder, its permissions and the space on the disk."
        raise InputError(f"it cannot be written ({error.strerror})", file=path, cure=cure) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(path))  # a link stays a link
    partial = target.with_name(f".farpoint-{secrets.token_hex(4)}.partial")
    try:
        yield partial
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout or a named pipe, which must be written to and never replaced."""
    return path.is_char_device() or path.is_fifo() or path == Path("/dev/stdout")


def _is_same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)
