"""Reads a configuration file."""

import tomllib
from pathlib import Path

from service.config.station import Config
from service.files.text import read_text


def load_config(path: Path) -> Config:
    return Config.model_validate(tomllib.loads(read_text(path)), context={"folder": path.resolve().parent})
