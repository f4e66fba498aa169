"""The files that `farpoint design` writes."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from models.errors import InputError
from service.design.report import render
from service.design.request import file_label
from service.design.study import Study


@dataclass(frozen=True)
class Outputs:
    network: Path | None
    report: Path | None
    utilities: tuple[str, ...]

    @property
    def stand_alone(self) -> dict[str, Path]:
        if (joint := self.network) is None or not joint.name:
            return {}
        return {name: joint.with_stem(f"{joint.stem}-{file_label(name)}") for name in self.utilities}

    def check(self, inputs: Iterable[Path | None]) -> None:
        """Before the search, so that it is not lost to a wrong path."""
        taken = {path.resolve() for path in inputs if path}
        for path in filter(None, (self.network, self.report, *self.stand_alone.values())):
            if path.resolve() in taken:
                raise InputError(
                    "this would overwrite an input or another output", file=path, cure="Choose another name."
                )
            if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
                raise InputError(
                    "it cannot be written", file=path, cure="Name a file in a folder that you may write to."
                )
            taken.add(path.resolve())

    def write(self, study: Study, source: Path) -> list[Path]:
        texts = {self.network: study.sized.delivered.network.text} if self.network else {}
        texts |= {path: study.stand_alone[name].delivered.network.text for name, path in self.stand_alone.items()}
        texts |= {self.report: render(study, source.name)} if self.report else {}
        for path, text in texts.items():
            _write_whole(path, text)
        return list(texts)


def _write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
