"""Networks with known true values, and the readings that plain EPANET gives for them."""

import numpy as np

from models.calibration.calibrate import calibrate
from models.epanet.codes import LinkValue, Option, TimeValue
from models.hydraulics import simulate
from models.network import Network
from models.readings import Quantity, Reading
from models.uncertainty.choices import Grouping, Unknown
from models.uncertainty.parameters import Parameters
from service.files.network import read_network

L_TOWN_PRESSURES = [
    "n1",
    "n4",
    "n31",
    "n54",
    "n105",
    "n114",
    "n163",
    "n188",
    "n215",
    "n229",
    "n288",
    "n296",
    "n332",
    "n342",
    "n410",
    "n415",
    "n429",
    "n458",
    "n469",
    "n495",
    "n506",
    "n516",
    "n519",
    "n549",
    "n613",
    "n636",
    "n644",
    "n679",
    "n722",
    "n726",
    "n740",
    "n752",
    "n769",
]
L_TOWN_FLOWS = ("PUMP_1", "p227", "p235")


def grid(pipes, formula="H-W", seed=None, vary=""):
    """A looped network of exactly that many pipes, with 12 hours of demand that varies from node to node.

    With a seed, the quantity named by `vary` differs from the plain file's by up to 25%, pipe by pipe.
    """
    rows, columns = {30: (4, 5), 196: (10, 11)}[pipes]
    shape, truth = np.random.default_rng(7), np.random.default_rng(seed)
    ends = [
        (n - step, n) for n in range(rows * columns) for step, has in ((1, n % columns), (columns, n >= columns)) if has
    ]
    ends = [("R", 0), *[pair for number, pair in enumerate(ends) if number not in (9, 18, 60, 120)][: pipes - 1]]
    lines = ["[JUNCTIONS]", *(f"{n} 0 {shape.uniform(2, 6):.2f} d{n}" for n in range(rows * columns))]
    lines += ["[RESERVOIRS]", f"R {140 + (1.7 if vary == 'head' else 0)}", "[PIPES]"]
    for number, (start, end) in enumerate(ends):
        far = end // columns + end % columns
        diameter = max(rows * 45 - 22 * far, 100) * (1.4 if start == "R" else 1)
        roughness, factor = (120 if formula == "H-W" else 0.012), truth.uniform(0.75, 1.25)
        diameter, roughness = (
            diameter * (factor**0.5 if vary == "diameter" else 1),
            roughness * (factor if vary == "roughness" else 1),
        )
        lines.append(f"p{number} {start} {end} {shape.uniform(200, 500):.0f} {diameter:.6f} {roughness:.8f}")
    lines += [
        "[PATTERNS]",
        *(f"d{n} " + " ".join(f"{x:.3f}" for x in shape.uniform(0.3, 1.7, 12)) for n in range(rows * columns)),
    ]
    return Network.parse("\n".join([*lines, "[TIMES]", "Duration 11", "[OPTIONS]", "Units LPS", f"Headloss {formula}"]))


def exact_run(network, roughness=None, hours=None):
    with network.open() as project:
        project.set_option(Option.ACCURACY, 1e-7)
        if roughness is not None:
            project.set_links(LinkValue.ROUGHNESS, np.where(network.is_pipe, roughness, 1.0))
        if hours is not None:
            project.set_time(TimeValue.DURATION, hours * 3600)
        return simulate(network, project)


def head_readings(network, run, nodes, noise=0.0, random=None):
    errors = noise * random.normal(size=run.head.shape) if noise else 0 * run.head
    return [
        Reading(time, network.node_ids[node], Quantity.HEAD, run.head[row, node] + errors[row, node])
        for row, time in enumerate(run.times.tolist())
        for node in nodes
    ]


RECOVERY_CASES = [("H-W", "roughness"), ("C-M", "roughness"), ("H-W", "diameter"), ("H-W", "head")]


def all_heads(truth, noise=0.0):
    return head_readings(truth, exact_run(truth), np.flatnonzero(truth.is_junction), noise, np.random.default_rng(1))


def recovery_error(pipes, formula, vary, options):
    truth = grid(pipes, formula, 1, vary)
    found = calibrate(
        Parameters(grid(pipes, formula), [Unknown(vary)], Grouping.PIPE), all_heads(truth), options
    ).network
    ours, true = (getattr(network, {"head": "elevation"}.get(vary, vary)) for network in (found, truth))
    return np.abs(ours[true > 0] / true[true > 0] - 1).max()


class LTownDay:
    """Roughness off by up to 30% for each diameter, and a day of the published sensors with 0.05 m of noise."""

    def __init__(self, data, seed, *, offset=None, pressures_only=False):
        self.network = network = read_network(data / "networks" / "L-TOWN.inp")
        random, sizes = np.random.default_rng(seed), np.round(network.diameter * 1000)
        self.factors = {f"{size:.0f} mm": random.uniform(0.7, 1.3) for size in np.unique(sizes[network.is_pipe])}
        self.truth = exact_run(
            network, network.roughness * [self.factors.get(f"{size:.0f} mm", 1) for size in sizes], 24
        )
        sensed = [network.node(name) for name in L_TOWN_PRESSURES]
        self.unmonitored = np.setdiff1d(np.flatnonzero(network.is_junction), sensed)
        self.readings = [
            Reading(it.time, it.id, it.quantity, it.value + (2.0 if it.id == offset else 0.0))
            for it in head_readings(network, self.truth, sensed, 0.05, random)
        ]
        if not pressures_only:
            self.readings += head_readings(network, self.truth, [network.node("T1")], 0.005, random)
            for name in L_TOWN_FLOWS:
                flows = self.truth.flow[:, network.link(name)] * random.normal(1, 0.01, len(self.truth.times))
                self.readings += [
                    Reading(*each)
                    for each in zip(
                        self.truth.times, [name] * len(flows), [Quantity.FLOW] * len(flows), flows, strict=True
                    )
                ]

    def error(self, network):
        """The mean, over a day of that network's own run, at the nodes with no sensor."""
        return float(np.abs(exact_run(network, hours=24).head - self.truth.head)[:, self.unmonitored].mean())
