"""The symmetry method on the stored samples of one hour of the day."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from models.readings import WHOLE_NETWORK, Quantity, Reading
from models.symmetry.identify import identify
from service.documents.calibration_reports import symmetry_report
from service.results.calibration import Identify, SymmetryReport
from service.worker.inputs.gaps import Gaps
from service.worker.inputs.history import History
from service.worker.stage import LiveModel

_USED = (Quantity.HEAD, Quantity.LEVEL, Quantity.PRESSURE, Quantity.FLOW)


def identify_stored(model: LiveModel, history: History, now: float, question: Identify) -> SymmetryReport:
    midnight = datetime.fromtimestamp(now, history.config.zone_info).replace(hour=0, minute=0, second=0, microsecond=0)
    times = [(midnight + timedelta(days=-back, hours=question.hour)).timestamp() for back in range(question.days + 1)]
    past = [time for time in times if time <= now][: question.days]
    readings = [each for time in past for each in _readings(model, history, time)]
    return symmetry_report(model.original, identify(model.original, readings, fit_exponents=question.fit_exponents))


def _readings(model: LiveModel, history: History, time: float) -> Iterator[Reading]:
    for each in model.settings.measurements():
        if each.quantity in _USED and (value := history.value(each.tag, time)) is not None:
            yield Reading(time, each.id, each.quantity, value)
    if (inflow := model.measurements.driving(history, time, Gaps.LEAVE).boundaries.inflow) is not None:
        yield Reading(time, WHOLE_NETWORK, Quantity.DEMAND, inflow)
