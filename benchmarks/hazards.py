"""Control against a fixed outlet, on random zones with one or two random troubles each."""

from collections.abc import Iterator
from statistics import median

from benchmarks.figures import Figure
from tests.support.campaign.cases import draw_case
from tests.support.campaign.run import judge

# The controller was developed on seeds under 72,000.
FIRST_SEED = 72_000


def measure(full: bool) -> Iterator[Figure]:
    cases = 500 if full else 50
    counted, hidden, no_worse = [], [], []
    errors, fixed_errors = [], []
    for seed in range(FIRST_SEED, FIRST_SEED + cases):
        judged = judge(draw_case(seed))
        errors.append(judged.outcome.error)
        fixed_errors.append(judged.fixed.error)
        no_worse.append(not judged.is_worse_than_fixed)
        if judged.counts:
            counted.append(judged.holds)
        elif judged.does_fixed_hold:
            hidden.append(judged.holds)
        if judged.is_worse_than_fixed or (judged.counts and not judged.holds):
            print(f"    {judged}", flush=True)
    yield _share(
        "Within the limits, where a fixed outlet is and the trouble shows", counted, at_least=99 if full else 95
    )
    yield _share("The same where no signal shows the trouble", hidden)
    yield _share("Low for no longer than under a fixed outlet, but for what cannot be seen", no_worse, at_least=100)
    yield Figure(
        "Mean error in the median case", median(errors), "m", note=f"fixed outlet {median(fixed_errors):.1f} m"
    )


def _share(name: str, results: list[bool], at_least: float | None = None) -> Figure:
    share = 100 * sum(results) / len(results) if results else 100.0
    return Figure(name, share, "%", at_least=at_least, note=f"{sum(results)} of {len(results)}")
