"""`farpoint demo`."""

import json
import logging
import secrets
import signal
import sys
import tempfile
import threading
import time
from contextlib import closing
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import ValidationError

from models.errors import InputError
from service.cli.output import say, warn
from service.cli.table_options import EncodingOption
from service.config.http import HttpConfig, Role, TokenConfig
from service.units import Dimension, parse_quantity

if TYPE_CHECKING:
    from service.station.station import Station

_HIGHEST_TARGET = 200.0  # m
_MOST_REMARKS = 5  # that are printed, so that the address stays on the screen
_LINE_EVERY = 1.0  # real s


def command(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The address and port of the console and the API.")
    ] = "127.0.0.1:8080",
    speed: Annotated[
        float, typer.Option(min=1, max=3600, help="The simulated seconds that pass in one real second.")
    ] = 120,
    network: Annotated[
        Path | None, typer.Option(metavar="FILE.inp", help="Simulate this EPANET network in place of the demo's town.")
    ] = None,
    sensors: Annotated[
        str, typer.Option(metavar="IDS", help="The nodes that have pressure sensors, separated by commas.")
    ] = "",
    target: Annotated[
        str | None,
        typer.Option(
            help=(
                'The target at the end points, such as "25 m". By default, each zone keeps the lowest pressure that '
                "it has now."
            )
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the proposed configuration. By default FILE-demo.")
    ] = None,
    encoding: EncodingOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
) -> None:
    """Run the real service against a simulated town behind a real OPC UA server, on a fast clock."""
    from service.api.listener import Listener
    from service.logs import logging_to_stderr
    from service.processes import Child
    from service.simulator.messages import DemoRequest, Ready

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the service takes over, so that no file is left
    with tempfile.TemporaryDirectory(prefix="farpoint-demo-") as scratch:
        http, token = _http(listen, Path(scratch, "token"))
        Listener(http).close()
        folder, ids = _folder(out, network), tuple(filter(None, (name.strip() for name in sensors.split(","))))
        source = network and network.absolute()
        order = DemoRequest(
            folder or Path(scratch), Path(scratch, "data"), speed, source, encoding, ids, _target(target)
        )
        say("Simulating a day of history...", aside=True)
        with closing(Child("service.simulator", niceness=0)) as simulator:
            simulator.connection.send(order)
            from service import daemon
            from service.simulator.routes import demo_router

            if not isinstance(ready := simulator.receive(), Ready):
                raise ready if isinstance(ready, InputError) else RuntimeError(ready)
            if network is not None:
                _explain(ready.remarks)

            def announce(station: "Station", url: str) -> None:
                _announce(station, url, token, folder, as_json=as_json)
                threading.Thread(target=_show_live, args=(station, as_json), daemon=True).start()

            with logging_to_stderr(logging.WARNING, as_json=as_json):
                config = ready.config.model_copy(update={"http": http})
                daemon.run(config, ready.clock, [demo_router(simulator.connection)], announce)


def _target(text: str | None) -> float | None:
    try:
        if text is not None and not 0 < (metres := parse_quantity(text, Dimension.HEAD)) < _HIGHEST_TARGET:
            raise InputError(f'"{text}" is not believable', cure="Check the number and its unit.")
    except InputError as error:
        raise error.located(place="--target") from None
    return None if text is None else metres


def _http(listen: str, token_file: Path) -> tuple[HttpConfig, str]:
    token_file.write_text(token := secrets.token_urlsafe(18))
    try:
        tokens = {"demo": TokenConfig(role=Role.OPERATOR, file=token_file)}
        http = HttpConfig(listen=listen, tokens=tokens, anonymous_viewers=True, unencrypted=True)
    except ValidationError:
        raise InputError(
            f'"{listen}" is not an address with a port', place="--listen", cure='Write it like "127.0.0.1:8080".'
        ) from None
    if not http.on_loopback:
        warn(f"Anyone who can reach {listen} can watch the demo and trigger its simulated faults.")
    return http, token


def _folder(out: Path | None, network: Path | None) -> Path | None:
    """Never one that has files in it, since an engineer may have edited them."""
    if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError("this is not an empty folder", file=out, cure="Name a new one with --out.")
    if out is not None or network is None:
        return out and out.absolute()
    names = (Path(f"{network.stem}-demo{f'-{number}' if number > 1 else ''}").absolute() for number in count(1))
    return next(name for name in names if not name.exists())


def _explain(remarks: list[str]) -> None:
    for remark in remarks[:_MOST_REMARKS]:
        say(remark, aside=True)
    if len(remarks) > _MOST_REMARKS:
        say(f"The proposed configuration has {len(remarks) - _MOST_REMARKS} more remarks of this kind.", aside=True)


def _announce(station: "Station", url: str, token: str, folder: Path | None, *, as_json: bool) -> None:
    endpoint, config = station.config.opcua and station.config.opcua.endpoint, folder and str(folder / "station.toml")
    if as_json:
        return print(json.dumps({"url": url, "token": token, "plc": endpoint, "config": config}), flush=True)
    say(f"Farpoint is at {url}  (API at /docs, metrics at /metrics). Ctrl-C stops it.")
    say(f"The operator's token is {token}, and the simulated PLC is at {endpoint}.")
    for name, zone in station.config.zones.items():
        verb = "watches" if zone.mode == "shadow" else "holds"
        say(f"Zone {name}, in {zone.mode} mode, {verb} {', '.join(zone.end_points)}.")
    if pumping := station.config.pumping:
        say(f"Pumping, in {pumping.mode} mode, fills {', '.join(pumping.tanks)} with {', '.join(pumping.pumps)}.")
    return say(f"The proposed configuration is in {config}.") if config else None


def _show_live(station: "Station", as_json: bool) -> None:
    name, is_terminal = next(iter(station.config.zones)), sys.stdout.isatty() and not as_json
    while station.is_alive:
        if decision := (state := station.snapshot.zones[name]).decision:
            end, clock = decision.governing, datetime.fromtimestamp(state.time or 0, station.config.zone_info)
            values = {"target_m": end.target, "end_pressure_m": end.pressure, "setpoint_m": decision.setpoint}
            if as_json:
                line = json.dumps({"time": clock.isoformat(), "zone": name, "mode": decision.mode, **values})
            else:
                shown = (
                    f"{key[:-2].replace('_', ' ')} {'?' if it is None else f'{it:.1f}'} m" for key, it in values.items()
                )
                line = f"{clock:%a %H:%M}  {name}  {decision.mode}  {'  '.join(shown)}"
            try:
                print(f"{line}\x1b[K" if is_terminal else line, end="\r" if is_terminal else "\n", flush=True)
            except BrokenPipeError:
                return
        time.sleep(_LINE_EVERY)
