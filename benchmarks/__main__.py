"""`python -m benchmarks [TOPIC...] [--full]` prints every figure beside its bar, and fails if one is missed."""

import argparse
import logging
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.figures import Figure, Unavailable

TOPICS = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef measure(" in path.read_text())


def line(figure: Figure) -> str:
    bars = [f"{sign} {bar:,.7g}" for sign, bar in ((">=", figure.at_least), ("<=", figure.at_most)) if bar is not None]
    verdict = f"{'MISSED' if figure.missed else 'ok'} ({', '.join(bars)})" if bars else ""
    value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.4g}"
    return f"  {figure.name:<68} {value:>11} {figure.unit:<6} {verdict} {figure.note}".rstrip()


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
        try:
            for figure in import_module(f"benchmarks.{topic}").measure(arguments.full):
                print(line(figure), flush=True)
                missed |= figure.missed
        except Unavailable as reason:
            print(f"  skipped: {reason}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
