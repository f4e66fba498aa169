"""Sets a simulated station up: the network, the proposal and its configuration, and the version that the demo runs."""

from pathlib import Path

from models.errors import InputError
from models.network import Network
from service.config.load import load_config
from service.config.opcua import OpcUaConfig, Security
from service.config.station import Config
from service.files.network import read_network, write_network
from service.files.writing import write_text
from service.results.pumping import PumpTableDocument
from service.simulator import town
from service.simulator.configuration import configuration
from service.simulator.layout import Layout
from service.simulator.messages import DemoRequest
from service.simulator.proposal import propose
from service.worker.network_file import check_network
from service.worker.pumping.table import make_table

CONFIG_NAME = "station.toml"
_NETWORK_NAME = "network.inp"
_STALL = 5.0  # real s that a busy machine may hold up either side, without the other taking it for stopped


def stage(order: DemoRequest, endpoint: str) -> tuple[Layout, Config]:
    """The file that it writes is in shadow mode and expects a secure PLC, unlike the configuration returned."""
    network = read_network(order.network, order.encoding) if order.network else Network.parse(town.town())
    try:
        sensors = [network.node(name) for name in order.sensors]
    except InputError as error:
        raise error.located(place="--sensors") from None
    try:
        layout = propose(network, sensors, order.target or (None if order.network else town.TARGET))
    except InputError as error:
        raise error.located(order.network or "") from None
    order.folder.mkdir(parents=True, exist_ok=True)
    write_network(order.folder / _NETWORK_NAME, network)
    write_text(path := order.folder / CONFIG_NAME, configuration(layout, _NETWORK_NAME))
    try:
        layout.pump_table = _pump_table(load_config(path))
    except InputError as error:
        layout.remarks.append(f"No pumping is proposed: {error.problem}.")
        layout.pumping = None
        write_text(path, configuration(layout, _NETWORK_NAME))
    return layout, _as_run(path, layout, order, endpoint)


def _pump_table(config: Config) -> PumpTableDocument | None:
    if config.pumping is None or config.model is None:
        return None
    network = check_network(config.model)
    return PumpTableDocument.of(make_table(network, config.pumping.settings(config.cycle)), network.fingerprint)


def patience(speed: float) -> float:
    """In the station's seconds, for which either heartbeat may stand still."""
    return max(180.0, _STALL * speed)


def _as_run(path: Path, layout: Layout, order: DemoRequest, endpoint: str) -> Config:
    config = load_config(path)
    zones = {
        plan.name: config.zones[plan.name].model_copy(
            update={
                "mode": "auto" if plan.is_controllable else "shadow",
                "plc_heartbeat_timeout": patience(order.speed),
            }
        )
        for plan in layout.zones
    }
    link = OpcUaConfig(endpoint=endpoint, security=Security.NONE)
    in_auto = {"mode": "auto", "plc_heartbeat_timeout": patience(order.speed)}
    pumping = config.pumping and config.pumping.model_copy(update=in_auto)
    return config.model_copy(update={"zones": zones, "pumping": pumping, "opcua": link, "data_dir": order.data_dir})
