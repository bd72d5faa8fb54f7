"""Realizations and simulation, against closed forms."""

import math
import pickle

import control
import numpy as np
import pytest
import scipy.signal

from control_npdeg import delay, delay_tf

s = control.tf("s")
POINTS = np.array([0.3, 2j, 0.1 + 9j])
OUTER = delay_tf({0: [1, 1], 3: [4]}, {0: [1, 1], 2: [2, -2]}).inner_outer()[2]
PREDICTOR = (1 - np.exp(30) * delay(1)) / (s - 30)


@pytest.mark.parametrize(
    "system",
    [
        OUTER,
        1 / OUTER,
        PREDICTOR,
        (1 - delay(1)) ** 2 / s**2,
        delay(2) * (s + 2) / (s - 1),
        delay(0),
    ],
)
def test_blocks_are_stable_and_add_up_to_the_system(system):
    realization = pickle.loads(pickle.dumps(system.realize()))
    assert realization(POINTS) == pytest.approx(system(POINTS), rel=1e-9)
    for branch in (realization.forward, realization.feedback):
        assert all((block.poles().real < 0).all() for _, block in branch.blocks)
    assert all(h > 0 or not block.D.any() for h, block in realization.feedback.blocks)


def test_finite_impulse_response():
    fir = OUTER.realize().forward.fir
    assert fir.duration == 3
    assert fir.impulse_response([-0.1, 3, 4]).tolist() == [0, 0, 0]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    times = 1.5 * (nodes + 1)
    transform = 1.5 * (weights * fir.impulse_response(times)) @ np.exp(-np.outer(times, POINTS))
    assert fir(POINTS) == pytest.approx(transform)
    taps = fir.taps(0.01)
    assert taps[1:301] == pytest.approx(
        0.01 * fir.impulse_response(0.01 * np.arange(0.5, 300)), abs=1e-5
    )


def test_step_of_a_retarded_loop_follows_the_method_of_steps():
    times = np.linspace(0, 8, 33)
    terms = [
        (-1) ** (k + 1) * np.maximum(times - k, 0) ** k / math.factorial(k) for k in range(1, 9)
    ]
    response = (delay(1) / s).feedback().step_response(times)
    assert response.outputs == pytest.approx(sum(terms), abs=1e-5)


def test_step_of_a_neutral_system_keeps_its_jumps():
    times, outputs = delay_tf(1, {0: 1, 0.7: 0.5}).step_response(5)
    expected = (1 - (-0.5) ** (np.floor(times / 0.7 + 1e-9) + 1)) / 1.5
    assert outputs == pytest.approx(expected, abs=1e-9)


def test_cancelled_unstable_modes_never_show():
    times, outputs = ((1 - np.exp(2) * delay(1)) / (s - 2)).step_response(400)
    assert outputs == pytest.approx(np.expm1(2 * np.minimum(times, 1)) / 2, abs=2e-3)
    assert OUTER.step_response([200]).outputs[-1] == pytest.approx(5, abs=1e-6)


def test_step_of_an_unstable_plant():
    response = (delay(np.sqrt(2)) / (s - 1)).step_response(6)
    expected = np.expm1(np.maximum(response.time - np.sqrt(2), 0))
    assert response.outputs == pytest.approx(expected, rel=1e-4, abs=1e-5)
    assert isinstance(response.plot(), control.ControlPlot)


def test_the_weights_are_the_power_series_of_the_response():
    dt = 0.001
    numerator, denominator = (delay(0.5) / (s + 1)).realize().weights(dt, 2000)
    middles = dt * (np.arange(2000) + 0.5)
    response = scipy.signal.lfilter(numerator, denominator, np.ones(2000))
    assert response == pytest.approx(-np.expm1(-np.maximum(middles - 0.5, 0)), abs=1e-6)
