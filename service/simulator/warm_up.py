"""The day before the demo starts, so that it opens with trends, a forecast and zones that have learned."""

from contextlib import closing
from functools import partial

from service.config.station import Config
from service.control.zones.all_zones import Zones
from service.results.hydraulics import HydraulicState
from service.simulator.offline_run import OfflineRun, PlantClock
from service.simulator.plc_program import Program
from service.store.latest import Result
from service.store.recorder import Recorder
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.map.stage import MapStage
from service.worker.runner import Runner

HISTORY = 26 * 3600  # s, enough for a forecast
STEP = 60  # s, the station's cycle
LONGEST_STEP = 900  # s
_NODES_A_MINUTE = 1000  # a larger network's history is simulated in longer steps
_MODEL_EVERY = 3600  # s


def give_history(config: Config, program: Program) -> None:
    step = min(STEP * (1 + len(program.plant.network.node_ids) // _NODES_A_MINUTE), LONGEST_STEP)
    has_modelled_end = any(end.node for zone in config.zones.values() for end in zone.end_points.values())
    runs_model = has_modelled_end or step == STEP  # on a small network also for the map's time slider
    config.data_dir.mkdir(parents=True, exist_ok=True)
    with Recorder(config.data_dir, config.storage, PlantClock(program.plant)) as recorder:
        offline = OfflineRun(config, program, recorder)
        if offline.pumps and (table := program.plant.layout.pump_table):
            offline.pumps.offer_table(table)
        with closing(Runner(config, partial(_pass_on, offline.zones), [HydraulicsStage, MapStage])) as model:
            for turn in range(HISTORY // step):
                now = program.plant.time
                offline.step(step)
                if runs_model and turn % (_MODEL_EVERY // step) == 0:
                    recorder.flush().result()
                    model.run(now)
        offline.zones.save()
        if offline.pumps:
            offline.pumps.save()


def _pass_on(zones: Zones, message: object) -> None:
    if isinstance(message, Result) and message.kind == HydraulicState.kind:
        zones.modelled = HydraulicState.model_validate_json(message.body).samples(message.time)
