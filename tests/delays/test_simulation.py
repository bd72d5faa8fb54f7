"""Step responses over horizons that are long beside the delays or the dynamics."""

import control
import numpy as np
import pytest
from scipy.special import lambertw

import control_npdeg as npd
from control_npdeg import delay
from control_npdeg.delays import collocation

s = control.tf("s")


def modal_step(gain, h, times):
    """The step response of feedback(gain exp(-hs)/s), from 4001 of its poles."""
    poles = lambertw(-gain * h, np.arange(-2000, 2001)) / h
    return (times > 0) * (1 - np.exp(np.outer(times, poles)) @ (1 / (1 + h * poles))).real


@pytest.mark.parametrize(("gain", "final"), [(15, 20), (15, 3600), (15.69, 1000), (10, 1e9)])
def test_a_long_horizon_keeps_every_peak(gain, final):
    times, outputs = control.feedback(gain * delay(0.1) / s).step_response(final)
    chosen = np.flatnonzero(times > 0.25)[::23]
    assert outputs[chosen] == pytest.approx(modal_step(gain, 0.1, times[chosen]), abs=3e-4)
    peak = modal_step(gain, 0.1, np.linspace(0.25, 0.4, 151)).max()
    assert outputs.max() == pytest.approx(peak, rel=0.01)  # as far as samples may miss a peak
    assert (outputs[0], times[-1]) == (pytest.approx(0, abs=1e-9), final)


def test_a_fast_mode_behind_a_long_delay():
    times = np.array([0, 100, 100.00001, 100.00003, 1e4])
    outputs = (delay(100) / (1e-5 * s + 1)).step_response(times).outputs
    assert outputs == pytest.approx(-np.expm1(-1e5 * np.maximum(times - 100, 0)), abs=1e-4)


def test_a_fast_oscillation_is_not_averaged_away():
    times = np.linspace(0, 30, 7)
    outputs = (delay(1) * 1e4 / (s**2 + 1e4)).step_response(times).outputs
    assert outputs == pytest.approx(1 - np.cos(100 * np.maximum(times - 1, 0)), abs=3e-4)


def test_jumps_at_delays_without_a_common_divisor():
    def exact(t):
        return 1 - 0.4 * exact(t - 1) - 0.4 * exact(t - np.sqrt(2)) if t >= 0 else 0

    times = np.arange(0.1, 12, 0.7)[[0, 1, 2, 4, 9, 13]]
    outputs = (1 / (1 + 0.4 * delay(1) + 0.4 * delay(np.sqrt(2)))).step_response(times).outputs
    assert outputs == pytest.approx([exact(t) for t in times], abs=3e-4)


def test_a_horizon_that_cannot_be_resolved_is_blamed(monkeypatch):
    monkeypatch.setattr(collocation, "MOST_PIECES", 200)
    with pytest.raises(ValueError, match=r"timepts ends at 1e\+06 s, too long .* up to \d"):
        (1 / (1 + delay(1))).step_response(1e6)


def test_the_plot_of_a_stiff_loop_matches_a_fine_approximant():
    P = -2800 / ((s**2 - 980) * (0.01 * s + 1)) * delay(0.002)
    C, report = npd.loop_shaping(P, (s + 0.01) / s)
    G = P.pade(6)
    paths = control.feedback(G * C), control.feedback(C, G)
    for panel, path in zip(report.plot().axes[1], paths, strict=True):
        times, values = panel.lines[0].get_data()
        poles = path.poles()
        num, den = path.num_array[0, 0], path.den_array[0, 0]
        residues = np.polyval(num, poles) / np.polyval(np.polyder(den), poles) / poles
        expected = path.dcgain() + (np.exp(np.outer(times, poles)) @ residues).real
        assert values == pytest.approx(expected, abs=2e-3)
        assert times[-1] > 300
        assert np.sum(times < 0.2) > 100
