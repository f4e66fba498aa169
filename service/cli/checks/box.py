"""Checks of what is on this box: the data directory, the HTTP server's needs and the network file."""

import os
import shutil
from collections.abc import Iterator

from models.errors import InputError
from service.api.credentials import check_tokens_and_tls
from service.api.listener import Listener
from service.cli.checks.result import CheckResult, Outcome
from service.config.model import ModelConfig
from service.config.station import Config
from service.files.text import read_text
from service.store import database_file
from service.store.database import FILE_NAME

_MEGABYTE = 1_000_000
_LEAST_FREE = 10 * _MEGABYTE


def check_box(config: Config) -> Iterator[CheckResult]:
    yield from _data_directory(config)
    yield _http(config)
    if config.model is not None:
        yield _network(config, config.model)


def _data_directory(config: Config) -> Iterator[CheckResult]:
    subject, folder = "data_dir", config.data_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        cure = "Run this as the service's user, and give that user a writable folder."
        yield CheckResult(subject, Outcome.FAILED, f"{nearest} is not a folder that this user can write to. {cure}")
        return
    database, free = folder / FILE_NAME, shutil.disk_usage(nearest).free
    needed = config.storage.max_megabytes * _MEGABYTE - (database.stat().st_size if database.exists() else 0)
    message = f"{folder}{'' if nearest == folder else ' will be made, and'} has {free // _MEGABYTE} MB free."
    if free < max(needed, _LEAST_FREE):
        outcome = Outcome.FAILED if free < _LEAST_FREE else Outcome.WARNING
        yield CheckResult(
            subject,
            outcome,
            f"{message} The database may fill the disk: free some space, or lower storage.max_megabytes.",
        )
    else:
        yield CheckResult(subject, Outcome.OK, message)
    if database.exists():
        yield _database(config)


def _database(config: Config) -> CheckResult:
    try:
        with database_file.existing(config.data_dir) as store:
            if store.is_sound():
                return CheckResult("database", Outcome.OK, "It is sound.")
    except InputError as error:
        return CheckResult("database", Outcome.FAILED, str(error))
    return CheckResult("database", Outcome.WARNING, "It is damaged. The service will set it aside and start a new one.")


def _http(config: Config) -> CheckResult:
    try:
        check_tokens_and_tls(config.http)
    except InputError as error:
        return CheckResult("http", Outcome.FAILED, str(error))
    try:
        Listener(config.http).close()
    except InputError as error:
        return CheckResult("http", Outcome.WARNING, f"{error} This is expected if the service is running already.")
    return CheckResult("http", Outcome.OK, f"{config.http.listen} is free.")


def _network(config: Config, settings: ModelConfig) -> CheckResult:
    from service.worker.runner import prepare  # which brings SciPy

    try:
        model, stages = prepare(config, settings, read_text(settings.network, settings.encoding))
    except InputError as error:
        return CheckResult("model", Outcome.FAILED, str(error))
    for stage in stages:
        stage.close()
    size = f"{len(model.network.node_ids)} nodes and {len(model.network.link_ids)} links"
    return CheckResult(
        "model", Outcome.OK, f"{settings.network.name} has {size}, and every id that the configuration names."
    )
