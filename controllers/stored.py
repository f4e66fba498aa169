"""The stored form of what a controller has learned.

Each class writes its keys out in `state` and `restore`. A key is never given another meaning, and `restore` must read
what every earlier release wrote.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

State = dict[str, Any]  # fit for JSON
DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError)  # what restoring a damaged state may raise

TIME_STEP = 0.01  # s, to which a packed time is rounded
FLOW_STEP = 1e-7  # m³/s, to which a packed flow is rounded
PRESSURE_STEP = 0.001  # m, to which a packed pressure is rounded


def pack(values: Sequence[float], step: float) -> str:
    """A long series as text: whole steps, their differences, zlib and Base64. It spares the flash nine tenths."""
    steps = np.rint(np.asarray(values, float) / step).astype("<i8")
    differences = np.diff(steps, prepend=0).astype("<i8")
    return base64.b64encode(zlib.compress(differences.tobytes(), 1)).decode()


def unpack(text: str, step: float) -> list[float]:
    try:
        differences = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8")
    except zlib.error as error:
        raise ValueError(f"a packed series is damaged: {error}") from None
    values: list[float] = (np.cumsum(differences) * step).tolist()
    return values
