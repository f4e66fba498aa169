"""What passes between `farpoint demo` and the process that simulates its station."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from service.clock import FastClock
from service.config.station import Config


class Mishap(StrEnum):
    CLOSED_MAIN = "closed-main"
    OPEN_HYDRANT = "open-hydrant"
    BURST = "burst"
    CUT_TELEMETRY = "cut-telemetry"
    STOPPED_PLC = "stopped-plc"
    SHUT_COCK = "shut-cock"
    LATE_LOGGER = "late-logger"
    WORN_VALVE = "worn-valve"


@dataclass(frozen=True)
class DemoRequest:
    folder: Path  # for the configuration and the network file
    data_dir: Path
    speed: float
    network: Path | None = None  # None for the demo's own town
    encoding: str | None = None
    sensors: tuple[str, ...] = ()
    target: float | None = None


@dataclass(frozen=True)
class Ready:
    config: Config  # as the demo runs it
    clock: FastClock
    remarks: list[str]  # on what is not controlled, and why
