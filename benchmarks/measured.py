"""Designs from simulated measurements, judged on the plants behind them.

``python -m benchmarks.measured --first 0 --count 1000`` also prints each design that is unstable,
and each adequate measurement that gets none.
"""

import argparse
import sys
from collections import Counter

from benchmarks.measure import Row, print_table
from tests.measurement.bench import is_possible, measure, outcome

TITLE = "Designs from simulated measurements"
COUNT = 1000

OUTCOMES = ("stable", "refused", "not found", "unstable, hidden", "unstable")


def classified(seed):
    """The kind of measurement, and the outcome of the design."""
    measurement = measure(seed)
    result, message = outcome(measurement)
    if result == "unstable" and measurement.cannot_tell:
        result, message = "unstable, hidden", measurement.cannot_tell
    kind = "with a slip" if measurement.slip else "inadequate, or the request cannot be met"
    if measurement.is_adequate and (result == "stable" or is_possible(measurement.plant)):
        kind = "adequate"
    if result.startswith("unstable") or (kind == "adequate" and result != "stable"):
        print(f"seed {seed}, {kind}: {result}: {message}", file=sys.stderr, flush=True)
    return kind, result


def rows(seeds=range(COUNT)):
    counts = Counter(map(classified, seeds))
    for kind in sorted({kind for kind, _ in counts}):
        result = ", ".join(f"{counts[kind, name]} {name}" for name in OUTCOMES)
        target = "none unstable" + ", 90 % stable" * (kind == "adequate")
        yield Row(kind, result, target=target)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=COUNT, help="the number of measurements")
    given = parser.parse_args()
    print_table(TITLE, rows(range(given.first, given.first + given.count)))
