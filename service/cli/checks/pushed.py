"""Checks of the pushed tags: that some token may post each, and when it last had a sample."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from models.errors import InputError
from service.cli.checks.result import CheckResult, Outcome
from service.config.http import Role
from service.config.station import Config
from service.store import database_file
from service.store.database import StorageError


def check_pushed(config: Config) -> Iterator[CheckResult]:
    pushers = [token for token in config.http.tokens.values() if token.role is Role.PUSHER]
    for name in (name for name, tag in config.tags.items() if tag.pushed):
        if any(not token.tags or name in token.tags for token in pushers):
            tag = config.tags[name]
            source = f' as "{tag.member or name}" of "{tag.device or name}"' if tag.device or tag.member else ""
            yield CheckResult(f"tag {name}", Outcome.OK, f"It is pushed{source}. {_newest_sample(config, name)}")
        else:
            cure = "Make one with `farpoint token NAME --role pusher`."
            yield CheckResult(
                f"tag {name}", Outcome.WARNING, f"Its samples are pushed, but no pusher's token may post them. {cure}"
            )


def _newest_sample(config: Config, name: str) -> str:
    with suppress(InputError, StorageError), database_file.existing(config.data_dir) as store:
        if row := store.samples.latest(name, -math.inf, math.inf):
            time, value = row
            tag = config.tags[name]
            shown = f"{tag.parsed_unit.from_si(value):.5g} {tag.unit}".strip()
            return (
                f"Its newest sample is {shown}, from {datetime.fromtimestamp(time, config.zone_info):%Y-%m-%d %H:%M}."
            )
    return "No sample has been posted yet."
