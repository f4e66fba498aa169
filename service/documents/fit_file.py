"""Reads the file that a command's `--save-fit` wrote."""

from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from models.errors import InputError
from service.files.text import read_text

F = TypeVar("F", bound=BaseModel)


def read_fit(model: type[F], path: Path, *, kind: str, command: str) -> F:
    try:
        return model.model_validate_json(read_text(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"this is not a saved {kind} fit ({first['msg']})",
            file=path,
            place=".".join(map(str, first["loc"])),
            cure=f"Give a file that `farpoint {command} --save-fit` wrote.",
        ) from None
