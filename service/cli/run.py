"""`farpoint run`."""

import gc
import logging
from pathlib import Path
from typing import Annotated

import typer

from models.errors import InputError
from service.memory import return_freed_memory

log = logging.getLogger(__name__)


def command(
    config: Annotated[Path, typer.Argument(help="The station's configuration.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Log JSON lines even on a terminal. Elsewhere the log is always JSON.")
    ] = False,
) -> None:
    """Run the service, until SIGTERM or Ctrl-C hands control back to the PLC."""
    from service.config.load import in_settings, load_config
    from service.logs import logging_to_stderr

    return_freed_memory()
    loaded = load_config(config)
    with logging_to_stderr(as_json=as_json or None):
        from service import daemon

        try:
            daemon.run(loaded, on_ready=_ready)
        except InputError as error:
            raise in_settings(config, error) from None


def _ready(_: object, url: str) -> None:
    # What start-up has built stays for good, and a collection that looked through it would stop the loop for 50 ms.
    gc.freeze()
    log.info("The console and the API are at %s", url, extra={"event": "listening", "subject": url})
