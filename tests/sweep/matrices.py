"""Singular values, plain and structured, of stacks of small matrices."""

import numpy as np

# The power method for the structured singular value takes this many steps.
POWER_STEPS = 60

# This stands for zero where the power method divides.
TINY = 1e-100


def gain(matrices):
    """The largest singular value of each matrix."""
    if matrices.shape[1] > matrices.shape[2]:
        matrices = matrices.swapaxes(1, 2)
    if matrices.shape[1] > 2:
        return np.linalg.svd(matrices, compute_uv=False)[:, 0]
    squares = (abs(matrices) ** 2).sum(axis=2)
    if matrices.shape[1] == 1:
        return np.sqrt(squares[:, 0])
    cross = abs((matrices[:, 0] * matrices[:, 1].conj()).sum(axis=1))
    return np.sqrt(squares.mean(axis=1) + np.hypot((squares[:, 0] - squares[:, 1]) / 2, cross))


def structured_gain(M, from_above):
    """The structured singular value for complex scalars, from above or from below.

    For one or two scalars both are the closed form. For three they meet if the iteration settles.
    """
    if M.shape[1] == 1:
        return abs(M[:, 0, 0])
    if M.shape[1] == 2:
        scaled, mean = M.astype(complex), np.sqrt(abs(M[:, 0, 1] * M[:, 1, 0]))
        for i, j in ((0, 1), (1, 0)):
            scaled[:, i, j] = mean * np.exp(1j * np.angle(M[:, i, j]))
        return gain(scaled)
    scales, turns = _power_method(M)
    if from_above:
        return gain(scales[:, :, None] * M / scales[:, None])
    return abs(np.linalg.eigvals(turns[:, :, None] * M)).max(axis=1)


def _power_method(M):
    """The scaling of the channels that lowers the gain most, and the phases that do most harm."""
    adjoint = M.conj()
    into = np.ones(M.shape[:2], complex)
    squares = np.ones(M.shape[:2])
    for _ in range(POWER_STEPS):
        out = np.einsum("kij,kj->ki", M, into) + TINY
        back = np.einsum("kji,kj->ki", adjoint, squares * out) + TINY
        squares = np.sqrt(squares * abs(back) / abs(out))  # half a step, so that it cannot cycle
        squares /= squares.max(axis=1, keepdims=True)
        into = back / squares
        into /= abs(into).max(axis=1, keepdims=True)
    return np.sqrt(squares), np.exp(1j * (np.angle(into) - np.angle(out)))
