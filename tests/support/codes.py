"""Every code that the service can send to a client, found in its source, so that a new one cannot be overlooked."""

import ast
from collections import defaultdict
from functools import cache
from pathlib import Path

from controllers.guard import Bound, Reason
from controllers.leakage import Unknown as UnknownLeakage
from controllers.modes import Mode
from controllers.pumping.guard import Need
from controllers.pumping.guard import Reason as PumpReason
from controllers.signals import Fault, Limit, Symptom
from models.quality.definitions import DoseBound, MonitorTrouble, RateOrigin
from models.uncertainty.choices import Unknown
from service.alarms.definition import Priority
from service.control.zones.event_log import ModeReason
from service.control.zones.operator_settings import Override
from service.plc.errors import LinkCause
from service.plc.expiry import CLIENT_CERTIFICATE, SERVER_CERTIFICATE
from service.results.calibration import CalibrationState
from service.results.hydraulics import SensorCondition
from service.results.leaks import LeakKind, LeakState
from service.results.what_if import WarningCode
from service.simulator.messages import Mishap
from service.worker.stages import STAGES

ROOT = Path(__file__).parents[2]
_READS_STORED_EVENTS = ROOT / "service" / "store" / "journal.py"
# Enumerations that a script has a table of words for.
WORDED_IN_SCRIPTS = [
    ("demo.js", Mishap),
    ("map/sensors.js", SensorCondition),
    ("map/what-if-answers.js", WarningCode),
    ("pages/calibration.js", CalibrationState),
    ("map/leaks.js", LeakKind),
    ("map/leaks.js", LeakState),
    ("pages/overview.js", Limit),
    ("pages/overview.js", ModeReason),
    ("pages/overview.js", Reason),
    ("pages/pumping.js", Need),
    ("pages/pumping.js", PumpReason),
    ("pages/quality-dose.js", DoseBound),
    ("pages/quality.js", MonitorTrouble),
    ("pages/zone-leakage.js", UnknownLeakage),
]
_WORDED_AS_TERMS = (Bound, Mode, ModeReason, Override, Priority, RateOrigin, Reason, Symptom, Unknown)
# By the source of each code that is put together while running: what it can come to.
_COMPOSED = {
    "fault.value": [fault.value for fault in Fault],
    "f'{fault}_ended'": [f"{fault}_ended" for fault in Fault],
    "HTTPStatus(error.status_code).name.lower()": ["not_found", "method_not_allowed"],  # the router's own
}
_CLASS_OF_METHOD = {"note": "FaultLog"}  # where other classes have a method of that name
# These only pass on a code that is found where it is made.
_PASSED_ON = ("self.reason", "error.reason", "fault.kind", "fault.end_kind", "change.kind")


@cache
def _sources():
    paths = [path for package in ("service", "models") for path in (ROOT / package).rglob("*.py")]
    return {path: path.read_text("utf-8") for path in paths if path != _READS_STORED_EVENTS}


@cache
def _calls_in(path):
    """By the name called: each call, with the functions that it is in."""
    calls = defaultdict(list)

    def visit(node, functions):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            functions = [*functions, node]
        if isinstance(node, ast.Call):
            calls[getattr(node.func, "attr", None) or getattr(node.func, "id", None)].append((node, functions))
        for child in ast.iter_child_nodes(node):
            visit(child, functions)

    visit(ast.parse(_sources()[path]), [])
    return calls


def _values(callee, position, keyword, within=None):
    """Every text that is passed as this argument, through any function that only passes it on."""
    clues = (f"{callee}(", _CLASS_OF_METHOD.get(callee, ""), f"{keyword}=" if position is None else "")
    paths = [within] if within else [path for path, text in _sources().items() if all(clue in text for clue in clues)]
    for path in paths:
        for call, functions in _calls_in(path)[callee]:
            named = [each.value for each in call.keywords if each.arg == keyword]
            for expression in named or (call.args[position : position + 1] if position is not None else []):
                yield from _evaluate(expression, functions, path)


def _evaluate(expression, functions, path):
    source = ast.unparse(expression)
    if isinstance(expression, ast.Constant):
        return [expression.value] if expression.value else []
    if isinstance(expression, ast.IfExp):
        return [*_evaluate(expression.body, functions, path), *_evaluate(expression.orelse, functions, path)]
    if source in _COMPOSED or source in _PASSED_ON:
        return _COMPOSED.get(source, [])
    for function in reversed(functions):
        positional = [each.arg for each in function.args.args if each.arg not in ("self", "cls")]
        if source in (*positional, *(each.arg for each in function.args.kwonlyargs)):
            position = positional.index(source) if source in positional else None
            return list(_values(function.name, position, source, path if function.name.startswith("_") else None))
        assignments = [node for node in ast.walk(function) if isinstance(node, ast.Assign)]
        if values := [node.value for node in assignments if ast.unparse(node.targets[0]) == source]:
            return [code for value in values for code in _evaluate(value, functions, path)]
    raise AssertionError(f"{path}:{expression.lineno}: add what {source} can be to _COMPOSED")


def event_kinds():
    return {
        *_values("Event", 1, "kind"),
        *_values("FaultKind", 0, "kind"),
        *_values("FaultKind", 2, "end_kind"),
        *_values("Change", 0, "kind"),
        *_values("PumpingChange", 1, "kind"),
    }


def refusals():
    """Their codes, and the reasons that tell apart the refusals of one code."""
    return {
        *_values("ApiError", 1, "code"),
        *_values("ApiError", None, "reason"),
        *_values("InputError", None, "reason"),
    }


def model_warnings():
    """The hydraulics stage yields each as its code and its sentence."""
    source = ast.parse(_sources()[ROOT / "service" / "worker" / "hydraulics" / "reports.py"])
    yielded = (node.value for node in ast.walk(source) if isinstance(node, ast.Yield))
    firsts = (value.elts[0] for value in yielded if isinstance(value, ast.Tuple))
    return {first.value for first in firsts if isinstance(first, ast.Constant)}


def terms():
    members = {member.value for enumeration in _WORDED_AS_TERMS for member in enumeration}
    members |= {f"cause.{cause}" for cause in LinkCause}
    members |= {stage.name for stage in STAGES} | {CLIENT_CERTIFICATE, SERVER_CERTIFICATE}
    return members | set(_values("not_found", 0, "what"))
