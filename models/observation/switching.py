"""The links that may be shut or opened in the street with no tag to say so, and what that does to first order."""

from collections.abc import Iterable

import numpy as np

from models.arrays import Floats, Mask
from models.driven.boundaries import DrivenProject
from models.epanet.codes import LinkKind
from models.hydraulics import Solution
from models.network import Network

_OPENING_VELOCITY = 0.1  # m/s that a link passes under 1 m of head, when it has just been opened


def switchable_links(driven: DrivenProject, measured_links: Iterable[int]) -> Mask:
    """Marks the pipes and throttle valves that no tag or control speaks for. A GIS draws gate valves as throttles."""
    is_switchable = np.isin(driven.network.link_kinds, (LinkKind.PIPE, LinkKind.TCV))
    is_switchable[[*measured_links, *driven.controls.switched_links]] = False
    return is_switchable


def switching_push(network: Network, solution: Solution) -> Floats:
    """Gives the flow that each link gains at fixed heads, if it is open and is shut, or is shut and is opened.

    A closure's true effect is larger, by a factor that depends on the other ways round.
    """
    drop = solution.head[network.start] - solution.head[network.end]
    if_opened = _OPENING_VELOCITY * np.pi / 4 * network.diameter**2 * np.sign(drop) * np.sqrt(np.abs(drop))
    return np.where(solution.status > 0, -solution.flow, if_opened)
