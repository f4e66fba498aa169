"""How the worker's state is saved and read back. The names of a record's fields are part of the database's format."""

import logging
import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from models.arrays import Floats
from service.store.database import StorageError, is_corruption
from service.store.latest import State

log = logging.getLogger(__name__)

_DIGITS = 7  # significant

T = TypeVar("T")


class Stored(BaseModel):
    """A record can be made from any object that has its fields as attributes. A field added later needs a default."""

    model_config = ConfigDict(frozen=True, from_attributes=True, validate_by_name=True, serialize_by_alias=True)

    def save(self, state: State, key: str, identity: str) -> None:
        state.save(key, identity, self.model_dump(mode="json"))


def load(state: State, key: str, identity: str, decode: Callable[[Any], T]) -> T | None:
    """Gives None if nothing is stored, or if what is stored can never be decoded. The latter is set aside.

    A StorageError that may pass is raised, so that the caller tries again and does not overwrite what it has not read.
    """
    try:
        stored = state.load(key, identity)
        return None if stored is None else decode(stored)
    except StorageError as error:
        if not is_corruption(error):
            raise
        log.error('The saved state "%s" is damaged, so it is learned afresh: %s', key, error)
    except (ValueError, LookupError, TypeError) as error:
        log.error('The saved state "%s" cannot be decoded, so it is set aside and learned afresh: %s', key, error)
        state.set_aside(key)
    return None


def _rounded(values: Floats) -> list[Any]:
    if values.ndim > 1:
        return [_rounded(row) for row in values]
    return [float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else None for value in values.tolist()]


def _or_null(time: float) -> float | None:
    return time if math.isfinite(time) else None


# JSON has neither NaN nor infinity, so null stands for them.
Array = Annotated[Floats, PlainValidator(lambda it: np.array(it, float)), PlainSerializer(_rounded)]
ExactArray = Annotated[Floats, PlainValidator(lambda it: np.array(it, float)), PlainSerializer(lambda it: it.tolist())]
Since = Annotated[float, PlainValidator(lambda it: -math.inf if it is None else float(it)), PlainSerializer(_or_null)]
Until = Annotated[float, PlainValidator(lambda it: math.inf if it is None else float(it)), PlainSerializer(_or_null)]
