"""The true figures of a loop, from its description and without any code of the package."""

from dataclasses import dataclass

import numpy as np

from tests.sweep.closed_loop import ClosedLoop
from tests.sweep.figure import GAIN_ACCURACY, Figure, largest, smallest
from tests.sweep.frequency import Spectrum
from tests.sweep.modes import decay_rate
from tests.sweep.simulation import NoModesError
from tests.sweep.steps import disturbance_figures, reference_figures
from tests.sweep.systems import Points

# A requirement on one of these is a least value. On any other figure it is a greatest.
AT_LEAST = ("bandwidth", "gain_margin", "phase_margin", "decay_rate", "rolloff")


@dataclass(frozen=True)
class Truth:
    """Whether the loop is stable, None if that is in doubt, and if it is stable, its figures.

    A figure has the name of its requirement. That of bound k is "bound[k]", the factor by which its
    shape must be multiplied to hold, and those of disturbance k are like "disturbance[k].peak".
    """

    stable: bool | None
    figures: dict


def judge(plants, controller, prefilter=None, disturbances=(), bounds=(), accuracy=GAIN_ACCURACY):
    """The worst figures among the plants.

    Each disturbance is a pair of a `Path`, or None for a load, and its time of recovery. The
    `accuracy` is that allowed to the figures in frequency.
    """
    loops = [ClosedLoop(plant, controller) for plant in plants]
    corners = [root for bound in bounds for root in bound.shape.roots]
    spectra = [Spectrum(loop, corners, accuracy) for loop in loops]
    rate = smallest([decay_rate(spectrum.loop, spectrum) for spectrum in spectra])
    if rate.high <= 0:
        return Truth(False, {})
    if rate.low <= 0:
        return Truth(None, {})
    try:
        each = [_figures(spectrum, prefilter, disturbances, bounds) for spectrum in spectra]
    except NoModesError:
        return Truth(None, {})
    figures = {"decay_rate": rate, "rolloff": Figure.exactly(rolloff(controller))}
    for name in each[0]:
        worst = smallest if name in AT_LEAST else largest
        figures[name] = worst([one[name] for one in each])
    return Truth(True, figures)


def _figures(spectrum, prefilter, disturbances, bounds):
    loop = spectrum.loop
    figures = {f"bound[{k}]": spectrum.ratio(bound) for k, bound in enumerate(bounds)}
    figures["bandwidth"] = spectrum.bandwidth()
    figures["gain_margin"], figures["phase_margin"] = spectrum.margins()
    figures |= reference_figures(loop, prefilter)
    for k, (path, recovery_time) in enumerate(disturbances):
        for name, figure in disturbance_figures(loop, path, recovery_time).items():
            figures[f"disturbance[{k}].{name}"] = figure
    return figures


def rolloff(controller):
    """The least relative degree among the entries, from their fall over a decade far out."""
    near, far = abs(controller(Points.at(np.array([1e25, 1e26]), 0)))
    return np.rint(np.log10(near[near > 0] / far[near > 0])).min(initial=np.inf)
