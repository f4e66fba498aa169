from dataclasses import replace

import numpy as np
import pytest

from models.errors import InputError
from models.network import Network
from models.readings import Quantity
from models.symmetry.identify import identify
from tests.support.symmetry import layout_only, symmetric_days, two_loops, worst_error


def found_from(system, means, change=lambda readings: readings, decimals=5, days=27):
    readings, _ = symmetric_days(system, means, 0.3, 2, decimals, with_exponents=False, days=days)
    return identify(Network.parse(layout_only(system)), change(readings), fit_exponents=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decimals", "fitted", "papers"), [(3, False, 0.04), (5, False, 0.00037), (3, True, 0.116), (4, True, 0.021)]
)
def test_on_the_papers_grid_it_errs_less_than_the_paper(reference_data, decimals, fitted, papers):
    assert worst_error(reference_data, 0, decimals, fitted=fitted) < papers


@pytest.mark.parametrize(("name", "quantity", "sign"), [("1", Quantity.FLOW, 1), ("7", Quantity.DEMAND, -1)])
def test_the_inflow_may_be_a_pipes_flow_or_the_reservoirs_demand(name, quantity, sign):
    def renamed(readings):
        return [
            replace(it, id=name, quantity=quantity, value=sign * it.value) if it.id == "*" else it for it in readings
        ]

    system, means = two_loops()
    assert found_from(system, means, renamed).coefficient == pytest.approx(system.coefficient, rel=0.001)


def test_parallel_pipes_are_named_as_unidentified_and_coarse_heads_are_warned_of():
    system, means = two_loops()
    twinned = replace(
        system,
        **{
            name: np.append(getattr(system, name), getattr(system, name)[1])
            for name in ("start", "end", "coefficient", "exponent")
        },
    )
    warnings = " ".join(found_from(twinned, means, decimals=4).warnings)
    assert "do not determine the coefficients of these pipes: 2, 9." in warnings
    assert "coarse" not in warnings
    assert "coarse" in " ".join(found_from(system, means, decimals=2).warnings)


def test_missing_heads_and_too_few_days_are_named():
    with pytest.raises(InputError, match="heads are missing at 3, 5"):
        found_from(*two_loops(), lambda readings: [it for it in readings if it.id not in ("3", "5")])
    with pytest.raises(InputError, match="only 6 days"):
        found_from(*two_loops(), days=6)
