"""What the worker estimates, as `[model]` and the network file determine it."""

from models.errors import InputError
from models.network import Network
from models.observation.districts import Districts
from models.observation.sensors import Sensor, SensorKind, Sensors
from models.uncertainty.allowances import parameters_alone, with_allowances
from models.uncertainty.choices import Grouping, Unknown
from models.uncertainty.parameters import Parameters
from models.uncertainty.static_errors import StaticErrors
from service.config.model import ModelConfig
from service.files.groups import read_groups

_MOST_PARAMETERS = 500  # so that a calibration stays within a run


def is_calibrated(settings: ModelConfig) -> bool:
    return bool(settings.calibration.fit and (settings.pressures or settings.flows))


def parameters(settings: ModelConfig, network: Network) -> Parameters:
    """Where nothing is calibrated, the roughness of each diameter is still in doubt."""
    if not is_calibrated(settings):
        return Parameters(network, [Unknown.ROUGHNESS] if network.is_pipe.any() else [], Grouping.DIAMETER)
    calibration = settings.calibration
    try:
        grouping = read_groups(calibration.groups, network) if calibration.groups else calibration.group_by
        found = Parameters(network, calibration.fit, grouping)
        if len(found) > _MOST_PARAMETERS:
            problem = (
                f"the groups make over {_MOST_PARAMETERS} parameters, which is more than the service can calibrate"
            )
            raise InputError(problem, cure="Use wider groups, or `farpoint calibrate`.")
    except InputError as error:
        raise error.located(place="named under [model.calibration]") from None
    return found


def sensor_tags(settings: ModelConfig, network: Network) -> dict[Sensor, tuple[str, ...]]:
    """Each sensor reads the sum of its tags. A tank's flow has none: it comes from the level."""
    tags: dict[Sensor, tuple[str, ...]] = {}
    tags |= {Sensor(SensorKind.HEAD, network.node(node)): (tag,) for node, tag in settings.pressures.items()}
    tags |= {Sensor(SensorKind.FLOW, network.link(link)): (tag,) for link, tag in settings.flows.items()}
    tags |= {Sensor(SensorKind.STORAGE, network.node(tank)): () for tank in settings.levels}
    if settings.inflow:
        tags[Sensor(SensorKind.INFLOW)] = settings.inflow
    return tags


def sensors(settings: ModelConfig, network: Network) -> Sensors:
    """They are sorted by place, so that a saved belief does not depend on the order of the configuration."""
    return Sensors(network, sorted(sensor_tags(settings, network)))


def districts(settings: ModelConfig, network: Network) -> Districts:
    try:
        return Districts.of(network, map(network.link, settings.flows)).named(network, settings.districts)
    except InputError as error:
        raise error.located(place="named under [model.districts]") from None


def static_errors(
    settings: ModelConfig, parameters: Parameters, sensors: Sensors, districts: Districts
) -> StaticErrors:
    bare = parameters_alone(parameters, sensors, districts)
    return with_allowances(bare, sorted(map(parameters.network.link, settings.valves)))
