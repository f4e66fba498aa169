"""What a controller has learned, as plain values that outlive a restart."""

from typing import Any, ClassVar

import numpy as np


class Remembers:
    """The names in `remembered` are the stored format: one may be added, but never given another meaning."""

    remembered: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        """A copy that is fit for JSON."""
        return {name.lstrip("_"): _plain(getattr(self, name)) for name in self.remembered}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.remembered:
            if (key := name.lstrip("_")) not in state:
                continue
            present = getattr(self, name)
            if isinstance(present, Remembers):
                present.restore(state[key])
            elif isinstance(present, np.ndarray):
                setattr(self, name, np.reshape(np.array(state[key], float), present.shape))
            else:
                setattr(self, name, _plain(state[key]))


def _plain(value: object) -> object:
    if isinstance(value, Remembers):
        return value.state()
    if isinstance(value, np.ndarray):
        return value.tolist()
    return list(value) if isinstance(value, list) else value
