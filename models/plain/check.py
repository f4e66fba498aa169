"""The check of every estimate before it is published. It keeps nothing, and knows nothing of how one was found."""

from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Mask

REASONABLE = 5.0  # m by which an estimate may differ from the plain one, and still be sure
DEVIATIONS = 3.0  # of the plain estimate, by which it may differ besides and still stand


class Heads(NamedTuple):
    """Both are in m by node, and NaN where nothing is known."""

    head: Floats
    deviation: Floats


class Checked(NamedTuple):
    published: Heads
    is_plain: bool  # the estimate was refused, and the plain one stands in for it
    is_disputed: Mask  # by node: the two differ beyond reason


def checked(proposed: Heads, plain: Heads, ceiling: float, *, has_cause: bool) -> Checked:
    """`ceiling` is the greatest head that the sources and pumps can give.

    An estimate that is beyond reason is refused, unless it `has_cause`: a hydrant or a shut main makes a true
    difference, which the plain estimate cannot follow. Nothing excuses a head above the ceiling. Wherever one that
    stands is over `REASONABLE` from the plain one, its deviation is made to reach that far.
    """
    is_comparable = np.isfinite(plain.head)
    is_number = np.isfinite(proposed.head) & np.isfinite(proposed.deviation) & (proposed.deviation >= 0)
    gap = np.abs(np.where(is_number & is_comparable, proposed.head - plain.head, 0.0))
    is_impossible = (proposed.head > ceiling) | (is_comparable & ~is_number)
    is_disputed = is_impossible | (gap > REASONABLE + DEVIATIONS * plain.deviation)
    if is_impossible.any() or (is_disputed.any() and not has_cause):
        return Checked(plain, is_plain=True, is_disputed=is_disputed)
    deviation = np.where(gap > REASONABLE, np.maximum(proposed.deviation, gap / DEVIATIONS), proposed.deviation)
    return Checked(Heads(proposed.head, deviation), is_plain=False, is_disputed=is_disputed)
