"""The text of a network file, made fit for the engine."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class EngineText:
    text: str
    true_ids: dict[str, str] = field(default_factory=dict)  # by the alias that stands for an id the engine cannot hold


def normalise(text: str) -> EngineText:
    # A byte-order mark makes the engine skip the first section without a word.
    return EngineText("\n".join(text.lstrip("\ufeff").replace("\0", "").splitlines()) + "\n")
