"""The conversation on the pipe. The supervisor sends one order at a time, and reads until `Finished`."""

from dataclasses import dataclass
from typing import Any

from service.results.documents import Question


@dataclass(frozen=True)
class RunOrder:
    now: float
    failed_tags: frozenset[str] = frozenset()  # of the sensors that the zones' controllers have as failed


@dataclass(frozen=True)
class Ask:
    now: float
    question: Question[Any]


@dataclass(frozen=True)
class StageStarted:
    name: str


@dataclass(frozen=True)
class StageEnded:
    name: str
    seconds: float
    error: str | None


@dataclass(frozen=True)
class Finished:
    answer: object = None
    error: Exception | None = None
    more: bool = False  # a stage has work left, and wants the next run soon


class WorkerUnavailable(Exception):
    """The worker cannot answer now. The message says why."""
