"""The response of state-space matrices to all the digits that they determine.

An ordinary evaluation is accurate relative to the system's largest gain. That is too little
where the gain has fallen by ten decades and the other system of the loop makes up for it.
Iterative refinement, with residuals in extended precision, recovers the lost digits.
"""

import numpy as np

from ..arguments import Array
from ..linalg.extended import accurate_sum, matmul_parts, product_parts
from .realization import Realization, solve_shifted
from .roots import ROUNDING

# A correction this small, relative to the value, ends the refinement.
SETTLED = 1e-9

# Each step gains as many digits as the first solution had, so few are ever needed.
MOST_STEPS = 5


def refined_response(
    system: Realization, points: Array, steps: int = MOST_STEPS
) -> tuple[Array, Array]:
    """The values at `points`, and the size of the last correction to each: its likely error."""
    points = np.atleast_1d(np.asarray(points, dtype=complex))
    values, errors = system(points), np.zeros(len(points))
    regular = np.isfinite(points) & np.isfinite(values).all(axis=(1, 2))
    if system.order and system.factors is None and regular.any():
        with np.errstate(all="ignore"):
            refined, corrections = _refine(system, points[regular], steps)
        usable = np.isfinite(corrections)  # the Schur form may have a pole exactly on a point
        regular[regular] = usable
        values[regular], errors[regular] = refined[usable], corrections[usable]
    return values, errors


def rounding_noise(system: Realization, points: Array) -> Array:
    """How far a SISO response may move if each matrix is off by a few roundings of its size."""
    scaled, T, U = system.schur_form
    shifts = points - system.region.origin
    with np.errstate(all="ignore"):
        right = solve_shifted(T, shifts, np.tile(U.conj().T @ scaled.B, len(points)))
        left = solve_shifted(T.T[::-1, ::-1], shifts, np.tile((scaled.C @ U).T[::-1], len(points)))
        A, B, C = (np.linalg.norm(matrix) for matrix in scaled.matrices[:3])
        x, y = np.linalg.norm(right, axis=0), np.linalg.norm(left, axis=0)
        return 10 * ROUNDING * (y * A * x + y * B + C * x)


def _refine(system: Realization, points: Array, steps: int) -> tuple[Array, Array]:
    """Solve (x I - A) X = B by corrections, and add up C X + D. There is a column per input."""
    scaled, T, U = system.schur_form
    n, (p, m) = system.order, system.D.shape
    stacked, x = np.vstack([scaled.A, scaled.C]), np.repeat(points, m)
    # Complex columns are handled as pairs of real ones.
    x_real, x_imag = np.repeat(x.real, 2), np.repeat(x.imag, 2)
    residual, outputs = (
        _real(np.tile(scaled.B, len(points))),
        [_real(np.tile(scaled.D, len(points)))],
    )
    for step in range(steps + 1):
        states = U @ solve_shifted(T, x - system.region.origin, U.conj().T @ residual.view(complex))
        parts = matmul_parts(stacked, _real(states))
        outputs += [part[n:] for part in parts]
        values, change = (
            accurate_sum(terms).view(complex).reshape(p, -1, m).transpose(1, 0, 2)
            for terms in (outputs, outputs[-len(parts) :])
        )
        errors = abs(change).max(axis=(1, 2))
        if step == steps or (errors <= SETTLED * abs(values).max(axis=(1, 2))).all():
            break
        shifted = product_parts(-x_real, _real(states)) + product_parts(-x_imag, _real(1j * states))
        residual = accurate_sum([residual, *(part[:n] for part in parts), *shifted])
    return values, errors


def _real(matrix: Array) -> Array:
    return np.ascontiguousarray(matrix, dtype=complex).view(float)


def solve_without_rounding(matrix: Array, right: Array) -> Array:
    """The solution of linear equations, with 0 for each entry that rounding in them explains."""
    inverse = np.linalg.inv(matrix)
    solution = inverse @ right
    solution += inverse @ (right - matrix @ solution)
    rounding = ROUNDING * abs(inverse) @ (abs(matrix) @ abs(solution) + abs(right))
    return np.where(abs(solution) > rounding, solution, 0)


def steady_state_gain(system: Realization) -> Array:
    """The gain of a stable system at zero frequency; 0 where it is only rounding."""
    (A, B, C, D), outputs = system.balanced().matrices, len(system.D)
    centred = A - system.region.origin * np.eye(len(A))
    equations = np.block([[-centred, np.zeros((len(A), outputs))], [-C, np.eye(outputs)]])
    return solve_without_rounding(equations, np.vstack([B, D]))[len(A) :]
