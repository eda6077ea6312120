"""Transmit power control and receive combining, both of which minimise the error of the sum.

**Power control** (Cao and co-authors, arXiv:1906.06858). Node k reaches the receiver with the power gain G_k. It
cancels the phase, and sends at most at full power. The receiver multiplies by t = 1/√η. The node therefore arrives with
the amplitude a_k ≤ t·√G_k, and the noise has the variance t²σ². For unit symbols, the error of the sum is

    Σ_k (1 − a_k)² + t²σ².

Each rule in `CONTROLS` returns t, `(draws, 1)`, for the power gains G, `(draws, K)`, and the noise variance σ².

**Combining** (Yang and co-authors, arXiv:1812.11750). With several antennas, G_k = |wᴴh_k|² for a unit vector w. Under
the optimal control, and with v = t·w, the error is

    Σ_k max(0, 1 − |vᴴh_k|)² + σ²‖v‖².

`combining_weights` finds a local minimum of it by the damped Gauss–Newton method, for all draws at once. There, the
gains h are complex `(draws, K, antennas)`, and weights are complex `(draws, antennas)`.
"""

from collections.abc import Callable

import numpy as np

STEP_LENGTHS = np.array([1, 0.4, 0.15, 0.05, 0])  # The line search tries these fractions of a full step.
TINY = 1e-300


def inversion(power_gains: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """Channel inversion: all nodes arrive with the amplitude 1, so the weakest one sets t."""
    return power_gains.min(axis=1, keepdims=True) ** -0.5


def full_power(power_gains: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """All nodes send at full power. The error is then quadratic in t, with its minimum at Σ√G / (σ² + ΣG)."""
    received_power = variance + power_gains.sum(axis=1, keepdims=True)
    return np.sqrt(power_gains).sum(axis=1, keepdims=True) / np.maximum(received_power, TINY)


def optimal(power_gains: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """The i weakest nodes send at full power, and the others invert their channels.

    For each i, the formula of `full_power` over those i nodes gives a t. The largest of these is optimal.
    """
    ascending = np.ascontiguousarray(np.sort(power_gains, axis=1).T)  # NumPy accumulates faster along the first axis.
    received_power = np.ravel(variance) + ascending.cumsum(axis=0)
    candidates = np.sqrt(ascending).cumsum(axis=0) / np.maximum(received_power, TINY)
    return candidates.max(axis=0)[:, None]


CONTROLS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "optimal": optimal,
    "inversion": inversion,
    "full_power": full_power,
}


def combine(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the effective gains wᴴh_k, `(draws, K)`."""
    return np.einsum("dka,da->dk", gains, weights.conj())


def combining_weights(gains: np.ndarray, variance: float, starts: int = 1, *, power_iterations: int = 8) -> np.ndarray:
    """Return the unit vectors w for noise of this `variance`: the best result of so many `starts`.

    The first start is the principal eigenvector of Σ_k h_k·h_kᴴ / ‖h_k‖², and the others are random.

    A start needs the eigenvector only roughly, so a few `power_iterations` suffice.
    """
    draws, _, antennas = gains.shape
    # The starts are generic, because symmetric gains would trap a symmetric start.
    weights = np.random.default_rng(0).standard_normal((starts, 1, 2 * antennas)).view(complex).repeat(draws, axis=1)
    directions = gains / np.sqrt(_squared_norm(gains) + TINY)[..., None]
    for _ in range(power_iterations):
        weights[0] = np.einsum("dka,dk->da", directions, combine(directions, _normalise(weights[0])).conj())

    gains = np.tile(gains, (starts, 1, 1))
    weights = _at_optimal_scale(gains, _anneal(gains, weights.reshape(-1, antennas), variance), variance)
    best_start = _sum_error(combine(gains, weights), weights, variance).reshape(starts, draws).argmin(axis=0)
    return _normalise(weights.reshape(starts, draws, antennas)[best_start, np.arange(draws)])


def _anneal(
    gains: np.ndarray,
    weights: np.ndarray,
    variance: float,
    *,
    annealing_iterations: int = 10,
    final_iterations: int = 5,
    first_variance: int = 3,
    min_variance: float = 1e-4,
    min_ridge: float = 1e-12,
) -> np.ndarray:
    """Take Gauss–Newton steps while the assumed noise variance falls to `variance`.

    The error has fewer local minima in heavy noise. So σ² starts at `first_variance` times the mean power gain, falls
    over `annealing_iterations`, and then stays for `final_iterations`. It falls no lower than `min_variance` times the
    weakest node's power gain, since less noise hardly changes w, nor than `min_ridge`, which keeps the normal equations
    solvable.
    """
    powers = _squared_norm(gains) / gains.shape[2]
    mean_power = powers.mean(axis=1, keepdims=True)
    mean_power[mean_power == 0] = 1  # No node reaches the receiver, so any weights will do.
    weakest = np.where(powers > 0, powers, mean_power).min(axis=1, keepdims=True)
    # From here on, gains and noise are relative to the mean power gain.
    gains = gains / np.sqrt(mean_power)[..., None]
    final = np.maximum(np.maximum(variance, min_variance * weakest) / mean_power, min_ridge)
    schedule = np.geomspace(np.maximum(first_variance, final), final, annealing_iterations)
    for assumed in [*schedule, *[final] * final_iterations]:
        weights = _gauss_newton_step(gains, _at_optimal_scale(gains, weights, assumed), assumed)
    return weights


def _gauss_newton_step(
    gains: np.ndarray, weights: np.ndarray, variance: np.ndarray, *, weight_decay: int = 20
) -> np.ndarray:
    """With the phases of vᴴh_k fixed, |vᴴh_k| is linear in v, and minimising the error is a ridge regression.

    A node with amplitude to spare adds no error. Its target is its present amplitude, with a reduced weight.

    That weight falls with the spare amplitude at the rate `weight_decay`.
    """
    effective = combine(gains, weights)
    amplitudes = np.abs(effective)
    node_weights = np.sqrt(variance / (variance + weight_decay * np.maximum(amplitudes - 1, 0)))
    rotations = np.where(amplitudes > 0, effective.conj() / (amplitudes + TINY), 1)
    jacobian = (gains * (node_weights * rotations)[..., None]).view(float)
    step = _ridge_regression(jacobian, node_weights * np.maximum(amplitudes, 1), variance).view(complex) - weights
    lengths = STEP_LENGTHS[:, None, None]
    errors = _sum_error(effective + lengths * combine(gains, step), weights + lengths * step, variance)
    return weights + STEP_LENGTHS[errors.argmin(axis=0), None] * step


def _ridge_regression(jacobian: np.ndarray, targets: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the v that minimises ‖Jv − targets‖² + σ²‖v‖², from the smaller of the dual and primal systems."""
    transposed, ridge = jacobian.transpose(0, 2, 1), variance[..., None] * np.eye(min(jacobian.shape[1:]))
    if jacobian.shape[1] < jacobian.shape[2]:
        return (transposed @ np.linalg.solve(jacobian @ transposed + ridge, targets[..., None]))[..., 0]
    return np.linalg.solve(transposed @ jacobian + ridge, transposed @ targets[..., None])[..., 0]


def _sum_error(effective: np.ndarray, weights: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    shortfall = np.maximum(1 - np.abs(effective), 0)
    return np.einsum("...k,...k", shortfall, shortfall) + np.ravel(variance) * _squared_norm(weights)


def _at_optimal_scale(gains: np.ndarray, weights: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    weights = _normalise(weights)
    return weights * optimal(np.abs(combine(gains, weights)) ** 2, variance)


def _squared_norm(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.einsum("...i,...i", parts, parts)


def _normalise(weights: np.ndarray) -> np.ndarray:
    """Return unit vectors. Weights of 0 are replaced by those that select the first antenna."""
    norms = np.sqrt(_squared_norm(weights))[:, None]
    return np.where(norms > 0, weights / (norms + TINY), np.eye(1, weights.shape[1]))
