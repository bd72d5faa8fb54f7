"""Put one seeded loop through the judge, the check and the proofs.

To see what a seed gives::

    from tests.sweep.run import run; print(run(17))
"""

from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

from tests.sweep.compare import compare, truth_of
from tests.sweep.loops import RATIONAL, draw_loop
from tests.sweep.objects import Objects
from tests.sweep.proofs import try_hinfinity, try_specifications


@dataclass
class Outcome:
    """The counts for one loop, and a sentence on each failure."""

    seed: int
    kind: str
    traits: str
    counts: Counter = field(default_factory=Counter)
    failures: dict = field(default_factory=dict)

    def count(self, column, number=1):
        self.counts[column] += int(number)

    def fail(self, column, message, subject=None):
        """Record a failure, once for each subject."""
        key = column, subject or message
        if key not in self.failures:
            self.failures[key] = message
            self.count(column)

    def __str__(self):
        lines = [f"  {column}: {message}" for (column, _), message in self.failures.items()]
        return "\n".join([f"seed {self.seed}: {self.traits}", *lines])


def run(seed):
    loop = draw_loop(seed)
    truth = truth_of(loop)
    outcome = Outcome(seed, loop.kind, loop.traits)
    outcome.count("loops")
    if truth.stable is None:
        outcome.count("abstentions")
        return outcome
    outcome.count("unstable loops", not truth.stable)
    with _recording_errors(outcome, "the check"):
        objects = Objects(loop)
        if objects.data_end_too_soon:  # they lack a crossover, so they may be refused
            outcome.count("abstentions")
            return outcome
        compare(loop, truth, objects, outcome)
    if truth.stable:
        with _recording_errors(outcome, "the proofs"):
            # A design has no controller to say that a plant with an open time base is sampled.
            objects = Objects(loop, explicit=loop.time_base == "open sampled")
            try_specifications(loop, truth, objects, outcome)
            if loop.kind in RATIONAL:
                try_hinfinity(loop, objects, outcome)
    return outcome


@contextmanager
def _recording_errors(outcome, stage):
    """Every input is valid, so any exception is a failure."""
    try:
        yield
    except Exception as error:
        outcome.fail("errors raised", f"{type(error).__name__} in {stage}: {error}")
