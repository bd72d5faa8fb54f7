"""Rational blocks joined by signals, with a dead time before any input of a block.

Every system with delays, and every loop around one, is simulated in this form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arguments import Array
from ..systems.accuracy import solve_without_rounding
from ..systems.assembly import diagonal
from ..systems.realization import Realization, balancing_scale

Signals = Sequence[int]


@dataclass(frozen=True, eq=False)
class DelayEquations:
    """x' = A x + B v + b, and z = C x + D v + d, for the signals z and the states x.

    Each entry of v is a *tap*: the signal `sources[k]` as it was `delays[k]` seconds ago. Before
    time 0 everything is at rest. b and d have one column for each input that is stepped.
    """

    A: Array
    B: Array
    b: Array
    C: Array
    D: Array
    d: Array
    sources: Array
    delays: Array

    @property
    def reached(self) -> Array:
        """Which states and signals each step reaches. The others stay exactly at rest."""
        drives = self.pencils(np.zeros(1), np.zeros((1, len(self.delays))))[0] != 0
        taps = np.eye(len(drives), dtype=bool)[len(self.A) + self.sources]
        drives |= (np.vstack([self.B, self.D]) != 0) @ taps
        reached = np.vstack([self.b, self.d]) != 0
        while (new := drives @ reached & ~reached).any():
            reached |= new
        return reached

    @property
    def final_values(self) -> Array:
        """Where the signals of a stable system come to rest, with a column for each step."""
        at_rest = self.pencils(np.zeros(1), np.ones((1, len(self.delays))))[0].real
        return solve_without_rounding(at_rest, np.vstack([self.b, self.d]))[len(self.A) :]

    def pencils(self, s: Array, taps: Array) -> Array:
        """At each point s, the matrix of the equations for (x, z) if v is `taps` times z[sources].

        Its inverse times [b; d] is the transfer function, if `taps` is exp(-s delays).
        """
        n, signals = len(self.A), len(self.C)
        matrices = np.zeros((len(s), n + signals, n + signals), dtype=complex)
        matrices[:, :n, :n] = s[:, None, None] * np.eye(n) - self.A
        matrices[:, n:, :n], matrices[:, n:, n:] = -self.C, np.eye(signals)
        selection = np.eye(signals)[self.sources]
        matrices[:, :, n:] -= (np.vstack([self.B, self.D]) * taps[:, None, :]) @ selection
        return matrices

    def __call__(self, s: Array) -> Array:
        """The transfer function from the steps to the signals: (points, signals, steps)."""
        pencils = self.pencils(s, np.exp(-np.outer(s, self.delays)))
        return np.linalg.solve(pencils, np.vstack([self.b, self.d])[None])[:, len(self.A) :]


@dataclass(frozen=True, eq=False)
class _Block:
    system: Realization
    sources: Signals
    targets: Signals
    delays: Array


@dataclass(eq=False)
class Network:
    """A block diagram under construction. A signal is the sum of the outputs that lead to it."""

    _count: int = 0
    _steps: list[int] = field(default_factory=list)
    _blocks: list[_Block] = field(default_factory=list)

    def signals(self, count: int) -> list[int]:
        """New signals."""
        self._count += count
        return list(range(self._count - count, self._count))

    def steps(self, count: int) -> list[int]:
        """New signals, each of which is a unit step in a simulation of its own."""
        self._steps += self.signals(count)
        return self._steps[-count:]

    def connect(
        self,
        sources: Signals,
        targets: Signals,
        system: Realization | float = 1.0,
        delays: Array | float = 0.0,
    ) -> None:
        """Add a block, or a gain on each signal. Each of its inputs may have its own delay."""
        if not isinstance(system, Realization):
            system = Realization.static(system * np.eye(len(sources)))
        self._blocks.append(_Block(system, sources, targets, np.broadcast_to(delays, len(sources))))

    def equations(self) -> DelayEquations:
        """The equations with the undelayed connections closed, which must be well posed."""
        A, B, C, D = diagonal([block.system for block in self._blocks]).matrices
        sources = np.concatenate([block.sources for block in self._blocks])
        targets = np.concatenate([block.targets for block in self._blocks])
        delays = np.concatenate([block.delays for block in self._blocks])
        identity = np.eye(self._count)
        C, D = identity[:, targets] @ C, identity[:, targets] @ D

        # The blocks' inputs are `prompt` times the signals plus `late` times the taps.
        prompt = identity[sources] * (delays == 0)[:, None]
        taps = np.unique(np.column_stack([sources, delays])[delays > 0], axis=0)
        late = (sources[:, None] == taps[:, 0]) & (delays[:, None] == taps[:, 1])
        right = np.hstack([C, D @ late, identity[:, self._steps]])
        C, D, d = np.hsplit(
            np.linalg.solve(identity - D @ prompt, right), [len(A), len(A) + len(taps)]
        )
        fed = B @ prompt
        A, B, b = A + fed @ C, B @ late + fed @ D, fed @ d

        scale = _state_scales(A, np.hstack([B, b]), C)
        A, B, b, C = A * scale / scale[:, None], B / scale[:, None], b / scale[:, None], C * scale
        return DelayEquations(A, B, b, C, D, d, taps[:, 0].astype(int), taps[:, 1])


def _state_scales(A: Array, B: Array, C: Array) -> Array:
    """Powers of two that balance the states, so that their units do not steer a pivot."""
    n = len(A)
    links = np.zeros((n + 1, n + 1))
    links[:n, :n], links[:n, n], links[n, :n] = A, abs(B).max(axis=1), abs(C).max(axis=0)
    np.fill_diagonal(links, 0)
    scale = balancing_scale(links)
    return scale[:n] / scale[n]
