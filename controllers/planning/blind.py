"""The margin of an end point that cannot be seen: it grows until the outlet is back at the fallback."""

from controllers.settings import DAY

_GRACE = DAY  # with no margin, since a day's drift is a few percent
_FULL_AFTER = 6 * DAY  # more; in a week, valves get worked and demand moves


def blind_margin(room: float, blind_for: float, *, has_draw: bool) -> float:
    """`room` is the fallback less the need. A sudden draw gets all of it, since it may be a fire at that very end."""
    share = 1.0 if has_draw else min(max(blind_for - _GRACE, 0.0) / _FULL_AFTER, 1.0)
    return share * max(room, 0.0)
