"""What a benchmark reports, and what they all use to measure."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""

    @property
    def missed(self) -> bool:
        too_high = self.at_most is not None and not self.value <= self.at_most
        return too_high or (self.at_least is not None and not self.value >= self.at_least)


class Unavailable(Exception):
    """A benchmark lacks something that it needs. The message says how to supply it."""


def reference_data() -> Path:
    if not (folder := os.environ.get("FARPOINT_REFERENCE_DATA")):
        raise Unavailable("needs the reference data: set FARPOINT_REFERENCE_DATA")
    return Path(folder).resolve()


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least CPU time in seconds, which is the one that a busy machine disturbs least."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
