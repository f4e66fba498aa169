"""`[storage]`: how much history is kept, and how often the disk is written."""

from typing import Annotated

from pydantic import Field

from service.config.base import Duration, Section

_DAY = 86400.0  # s


class StorageConfig(Section):
    batch: Annotated[Duration, Field(gt=0)] = 30.0
    """Samples are written together this often, to spare flash storage. A power cut loses at most this much."""
    keep_raw: Annotated[Duration, Field(ge=3600)] = 14 * _DAY
    """How long every sample and decision is kept. Older ones remain as 15-minute means."""
    keep_history: Annotated[Duration, Field(ge=3600)] = 400 * _DAY
    """How long the 15-minute means, events and model history are kept."""
    max_megabytes: Annotated[int, Field(ge=1)] = 1000
    """The database's size limit. When it is reached, the oldest samples are deleted early."""
