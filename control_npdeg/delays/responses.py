"""The step responses of a feedback loop with delays in the plant, the controller or a path.

The loop is built block by block, so that no factor has to cancel. A mode that is not stable and
that several blocks have must be built once, though: its copies would drift apart.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..analysis.loop import Responses
from ..arguments import Array
from ..systems.assembly import from_entries
from ..systems.realization import Realization
from ..systems.shared_modes import joined, merge_shared
from .blocks import FiniteImpulseResponse
from .cancellation import unstable_zeros
from .fraction import Fraction
from .matrix import Entries, roots_of
from .network import Network, Signals
from .realization import add_fraction, partial_fractions, unstable_factor
from .simulation import settled_steps

System = Realization | Entries


@dataclass(frozen=True, eq=False)
class DelayedLoop:
    """A stable loop in negative feedback, none of whose modes is slower than `decay_rate`."""

    plant: System
    controller: System
    decay_rate: float

    def after_references(self, prefilter: Realization | None) -> Responses:
        """The responses to a step in each reference, which passes the prefilter if there is one."""
        network, (y, error, u) = self._around_controller()
        _add(network, u, y, self.plant)
        network.connect(y, error, -1.0)
        network.connect(network.steps(len(y)), error, prefilter or 1.0)
        outside = np.zeros(0) if prefilter is None else prefilter.poles
        return self._responses(network, y, u, outside, np.zeros(len(y)))

    def after_loads(self) -> Responses:
        """The responses to a step that adds to each input of the plant. u has its sign reversed."""
        network, (y, error, u) = self._around_controller()
        plant_input = network.signals(len(u))
        network.connect(network.steps(len(u)), plant_input)
        network.connect(u, plant_input, -1.0)
        _add(network, plant_input, y, self.plant)
        network.connect(y, error)
        return self._responses(network, y, u, np.zeros(0), np.zeros(len(u)))

    def after_disturbances(self, path: Entries) -> Responses:
        """The same for a step through each input of a path to the plant's outputs."""
        path, offsets = _without_common_dead_times(path)
        network, (y, error, u) = self._around_controller()
        d, plant_input = network.steps(len(offsets)), network.signals(len(u))
        network.connect(u, plant_input, -1.0)
        network.connect(y, error)
        if _is_stable(path):
            _add(network, plant_input, y, self.plant)
            _add(network, d, y, path)
        else:
            sources, plant = _undelayed_part(network, plant_input, y, self.plant)
            more, shared = _undelayed_part(network, d, y, path)
            network.connect([*sources, *more], y, joined([plant, shared])[0])
        return self._responses(network, y, u, roots_of(path), offsets)

    def _around_controller(self) -> tuple[Network, list[list[int]]]:
        """A network with the plant's outputs, and the controller between its own two signals."""
        network, (outputs, inputs) = Network(), _shape(self.plant)
        y, error, u = (network.signals(count) for count in (outputs, outputs, inputs))
        _add(network, error, u, self.controller)
        return network, [y, error, u]

    def _responses(
        self, network: Network, y: list[int], u: list[int], outside: Array, offsets: Array
    ) -> Responses:
        """`outside` holds the roots of what lies outside the loop."""
        rate = min(self.decay_rate, (-outside.real[outside.real < 0]).min(initial=np.inf))
        steps = settled_steps(network.equations(), y + u, rate, offsets)
        return {"y": [row[: len(y)] for row in steps], "u": [row[len(y) :] for row in steps]}


def _shape(system: System) -> tuple[int, int]:
    if isinstance(system, Realization):
        return system.D.shape
    return len(system), len(system[0])


def _unstable_poles(f: Fraction) -> Array:
    """The poles that are not stable, those on the axis included."""
    return np.zeros(0) if f.is_zero else unstable_zeros(f.inverse, "poles")


def _is_stable(entries: Entries) -> bool:
    return not any(len(_unstable_poles(f)) for row in entries for f in row)


def _without_common_dead_times(path: Entries) -> tuple[Entries, Array]:
    """A dead time of a whole column only shifts its response, and would cost the times digits."""
    offsets = np.array(
        [
            min((f.dead_time for f in column if not f.is_zero), default=0.0)
            for column in zip(*path, strict=True)
        ]
    )
    prompt = tuple(
        tuple(
            replace(f, dead_time=max(f.dead_time - offset, 0.0))
            for f, offset in zip(row, offsets, strict=True)
        )
        for row in path
    )
    return prompt, offsets


def _add(network: Network, sources: Signals, targets: Signals, system: System) -> None:
    """Connect signals by a system, with each mode that is not stable built once."""
    if isinstance(system, Realization):
        network.connect(sources, targets, system)
    elif _shares_unstable_modes(system):
        network.connect(sources, targets, _undelayed_part(network, sources, targets, system)[1])
    else:
        for i, j in np.ndindex(len(targets), len(sources)):
            if not system[i][j].is_zero:
                add_fraction(network, sources[j], targets[i], system[i][j])


def _shares_unstable_modes(entries: Entries) -> bool:
    """Whether a minimal model has fewer modes that are not stable than the entries together."""
    if _shape(entries) == (1, 1) or _is_stable(entries):
        return False
    outputs, inputs = _shape(entries)
    minimal = _undelayed_part(Network(), range(inputs), range(outputs), entries)[1]
    return minimal.order < sum(len(_unstable_poles(f)) for row in entries for f in row)


def _undelayed_part(
    network: Network, sources: Signals, targets: Signals, system: System
) -> tuple[Signals, Realization]:
    """Connect all of a system but a minimal rational part that has its modes that are not stable.

    The result is that part, and the signals that drive it. It is freed of the dead times by the
    identity behind the modified Smith predictor: C (sI - A)^-1 B exp(-hs) is
    C exp(-Ah) (sI - A)^-1 B plus a block of finite impulse response.
    """
    if isinstance(system, Realization):
        return sources, system
    if not (f := system[0][0]).has_only_dead_time:  # then it is SISO, and can be factored
        unstable = unstable_factor(_unstable_poles(f), 1 / f.longest_path)
        between = network.signals(1)
        add_fraction(network, sources[0], between[0], f * Fraction(unstable.inverse))
        return between, unstable.realize()
    undelayed, poles = [], []
    for i, j in np.ndindex(len(targets), len(sources)):
        f = system[i][j].reduced
        h, fastest = f.dead_time, abs(f.term_roots).max(initial=0)
        unstable = unstable_factor(_unstable_poles(f), 1 / h if h else fastest or 1.0)
        rest = (f * Fraction(unstable.inverse)).reduced.rational
        stable, other = partial_fractions(rest.realize(), unstable.realize())
        network.connect([sources[j]], [targets[i]], stable, h)
        if h and other.order:
            early = other.C @ scipy.linalg.expm(-h * other.A)
            outputs, delays = np.vstack([-early, other.C]), np.array([0, h])
            fir = FiniteImpulseResponse(other.A, other.B, outputs, delays)
            fir.add_to(network, sources[j], targets[i])
            other = replace(other, C=early)
        undelayed.append(other)
        poles.append(unstable.poles)
    return sources, merge_shared(from_entries(undelayed, len(targets)), poles)[0]
