"""A request from a problem file, a price list and the command's options."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from models.design.method import Method
from models.errors import InputError, suggest
from service.config.base import Section, SettingError
from service.design.price_list import read_price_list
from service.design.request import Case, Law, ProblemFile, Size, Utility
from service.files.text import read_text

_TABLES: dict[str, type[Section]] = {"cases": Case, "cost_law": Law, "sizes": Size, "utilities": Utility}


@dataclass(frozen=True)
class Options:
    """Each overrides the problem file's key of the same name."""

    catalog: Path | None = None
    min_pressure: str | None = None
    method: Method | None = None
    seed: int | None = None
    time_limit: str | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    @contextmanager
    def blamed(self, problem: Path | None) -> Iterator[None]:
        """Says which option or file an error's key came from."""
        try:
            yield
        except InputError as error:
            if error.place in self.given or (problem is None and error.place in asdict(self)):
                raise InputError(error.problem, cure=error.cure, place=f"--{error.place.replace('_', '-')}") from None
            raise error.located(problem if problem and error.place else "") from None


def read_request(problem: Path | None, options: Options, encoding: str | None = None) -> ProblemFile:
    keys = (_read_toml(problem) if problem else {}) | options.given
    if options.catalog:  # relative to the working directory, and in place of any other prices
        keys |= {"catalog": options.catalog.absolute(), "sizes": (), "cost_law": None}
    with options.blamed(problem):
        request = _validate(keys, problem.parent if problem else Path())
        if request.catalog and request.sizes:
            raise InputError("both catalog and sizes are given", cure="Keep one.", place="sizes")
    if request.catalog is None:
        return request
    prices = read_price_list(options.catalog or request.catalog, encoding)
    return request.model_copy(update={"sizes": prices.sizes, "currency": request.currency or prices.currency})


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(str(error), file=path, cure="Correct the TOML. Text and quantities need quotes.") from None


def _validate(keys: dict[str, Any], folder: Path) -> ProblemFile:
    try:
        return ProblemFile.model_validate(keys, context={"folder": folder})
    except ValidationError as errors:
        first = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key, problem, cure = first["loc"], first["msg"], ""
    if isinstance(cause := first.get("ctx", {}).get("error"), SettingError):
        key, problem, cure = (*key, *cause.key), cause.problem, cause.cure
    elif first["type"] == "extra_forbidden":
        table = _TABLES[str(key[0])] if len(key) > 1 else ProblemFile
        problem, cure = "there is no such key", suggest(str(key[-1]), table.model_fields)
    raise InputError(problem, cure=cure, place=".".join(map(str, key)))
