"""What a project is made of: ids, tags, connections and coordinates."""

import ctypes
from contextlib import suppress

import numpy as np

from models.arrays import Floats, Indexes
from models.epanet.codes import LinkKind, LinkValue, NodeValue
from models.epanet.errors import EngineError
from models.epanet.project import Project

# The engine's codes for a kind of object.
_NODE = 0
_LINK = 1


def node_ids(project: Project) -> list[str]:
    return [project.text("getnodeid", i + 1) for i in range(project.node_count)]


def link_ids(project: Project) -> list[str]:
    return [project.text("getlinkid", i + 1) for i in range(project.link_count)]


def node_tags(project: Project) -> tuple[str, ...]:
    return tuple(project.text("gettag", _NODE, i + 1) for i in range(project.node_count))


def link_tags(project: Project) -> tuple[str, ...]:
    return tuple(project.text("gettag", _LINK, i + 1) for i in range(project.link_count))


def node_kinds(project: Project) -> Indexes:
    return np.array([project.integer("getnodetype", i + 1) for i in range(project.node_count)], np.intp)


def coordinates(project: Project) -> Floats:
    points = np.full((project.node_count, 2), np.nan)
    x = ctypes.c_double()
    for i in range(project.node_count):
        with suppress(EngineError):  # a node need not have any
            y = project.number("getcoord", i + 1, ctypes.byref(x))
            points[i] = x.value, y
    return points


def link_curve(project: Project, link: int) -> tuple[Floats, Floats]:
    """The flows and heads of a pump's or a general valve's curve, in SI. Empty for a pump of constant power."""
    which = LinkValue.PUMP_CURVE if project.link_kinds[link] == LinkKind.PUMP else LinkValue.VALVE_CURVE
    flows, heads = _curve(project, int(project.link(link, which)))
    return flows * project.units.flow, heads * project.units.length


def volume_curve(project: Project, tank: int) -> tuple[Floats, Floats]:
    """The levels and volumes of a tank's curve, in SI. Both are empty for a cylinder."""
    levels, volumes = _curve(project, int(project.node(tank, NodeValue.VOLUME_CURVE)))
    return levels * project.units.length, volumes * project.units.length**3


def _curve(project: Project, number: int) -> tuple[Floats, Floats]:
    x = ctypes.c_double()
    points = np.empty((project.integer("getcurvelen", number) if number else 0, 2))
    for i in range(len(points)):
        y = project.number("getcurvevalue", number, i + 1, ctypes.byref(x))
        points[i] = x.value, y
    return points[:, 0], points[:, 1]
