"""`farpoint check`."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from models.errors import InputError
from service.cli.checks.result import CheckResult, Outcome
from service.cli.output import JsonOption, print_json, say

if TYPE_CHECKING:
    from service.config.station import Config

_FAILED = 1  # exit status


def command(
    config: Annotated[Path, typer.Argument(help="The station's configuration.")],
    accept_nodes: Annotated[
        bool,
        typer.Option(
            "--accept-nodes",
            help=(
                "Accept the node ids that now point to other variables on the PLC than before. Stop the service first."
            ),
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Verify the configuration, the network file, the connection and every tag, without writing to the PLC."""
    from service.cli.checks.box import check_box
    from service.cli.checks.pumping import check_pumping_files
    from service.cli.checks.pushed import check_pushed
    from service.config.load import in_settings, load_config
    from service.logs import silence_opcua_library

    results: list[CheckResult] = []

    def report(result: CheckResult) -> None:
        results.append(result)
        if not as_json:
            say(f"{result.outcome:<8} {result.subject}: {result.message}")

    silence_opcua_library()
    loaded = load_config(config)
    report(CheckResult("configuration", Outcome.OK, f"{config} is valid, with a cycle of {loaded.cycle:g} s."))
    for result in (*check_box(loaded), *check_pumping_files(loaded), *check_pushed(loaded)):
        report(result)
    try:
        asyncio.run(_check_link(loaded, accept_nodes, report))
    except InputError as error:
        report(CheckResult("opcua", Outcome.FAILED, str(in_settings(config, error))))
    count = Counter(result.outcome for result in results)
    if as_json:
        print_json({"ok": not count[Outcome.FAILED], "checks": [asdict(result) for result in results]})
    else:
        tally = f"Failures: {count[Outcome.FAILED]}. Warnings: {count[Outcome.WARNING]}."
        readiness = "Not ready" if count[Outcome.FAILED] else "Ready"
        say(f"\n{readiness}. {tally} Nothing was written to the PLC.")
    raise typer.Exit(_FAILED if count[Outcome.FAILED] else 0)


async def _check_link(config: "Config", accept_nodes: bool, report: Callable[[CheckResult], None]) -> None:
    from contextlib import suppress

    from service.cli.checks.link import check_link
    from service.config.opcua import link_settings
    from service.plc.identity import IDENTITIES_KEY, Identities
    from service.store import database_file

    settings, stored = link_settings(config.opcua), Identities()
    with suppress(InputError), database_file.existing(config.data_dir) as store:
        stored.restore(store.state.load(IDENTITIES_KEY, settings.endpoint))
    seen = Identities() if accept_nodes else stored
    async for result in check_link(config, settings, seen):
        report(result)
    in_both = (text for text in seen.known if text in stored.known)
    if changed := [text for text in in_both if stored.known[text].difference(seen.known[text])]:
        with database_file.exclusive(config.data_dir), database_file.existing(config.data_dir) as store:
            store.state.save(IDENTITIES_KEY, settings.endpoint, stored.stored() | seen.stored())
        report(CheckResult("nodes", Outcome.OK, f"These changed node ids are accepted: {', '.join(changed)}."))
