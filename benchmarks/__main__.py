"""`python -m benchmarks [TOPIC...] [--full]` prints every figure beside its bar, and fails if one is missed."""

import argparse
import logging
import os
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.figures import Figure, Unavailable

TOPICS = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef measure(" in path.read_text())


def line(figure: Figure) -> str:
    bars = [f"{sign} {bar:,.7g}" for sign, bar in ((">=", figure.at_least), ("<=", figure.at_most)) if bar is not None]
    outcome = f"{'MISSED' if figure.missed else 'ok'} ({', '.join(bars)})" if bars else ""
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.4g}"
    return f"  {figure.name:<68} {value:>11} {figure.unit:<6} {outcome} {figure.note}".rstrip()


def _cost(before: os.times_result, after: os.times_result) -> str:
    """The CPU time counts child processes that have been waited for."""
    processor = sum(after[:4]) - sum(before[:4])
    return f"  took {after.elapsed - before.elapsed:.0f} s, and {processor:.0f} s of CPU"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--full", action="store_true", help="every seed and the whole length; takes over an hour")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"no topic {', '.join(unknown)}; choose from {', '.join(TOPICS)}")
    logging.disable(logging.CRITICAL)  # the faults that benchmarks cause would be logged among the figures
    missed = False
    for topic in arguments.topics or TOPICS:
        print(topic, flush=True)
        before = os.times()
        try:
            for figure in import_module(f"benchmarks.{topic}").measure(arguments.full):
                print(line(figure), flush=True)
                missed |= figure.missed
        except Unavailable as reason:
            print(f"  skipped: {reason}")
        print(_cost(before, os.times()), flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
