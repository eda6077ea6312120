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

TINY = 1e-300  # This keeps a denominator from being 0, and is too small to change any other.
POWER_ITERATIONS = 8  # A start needs the principal eigenvector only roughly, so a few iterations suffice.

# The error has fewer local minima in heavy noise. So the assumed σ² starts at a multiple of the mean power gain, falls
# over the annealing iterations, and then stays for the final ones.
FIRST_VARIANCE = 3
ANNEALING_ITERATIONS = 10
FINAL_ITERATIONS = 5
MIN_VARIANCE = 1e-4  # Less noise than this fraction of the weakest node's power gain hardly changes w.
MIN_RIDGE = 1e-12  # This fraction of the mean power gain keeps the normal equations solvable.

WEIGHT_DECAY = 20  # A node with amplitude to spare adds no error, so its weight in a step falls at this rate.
STEP_LENGTHS = np.array([1, 0.4, 0.15, 0.05, 0])  # The line search tries these fractions of a full step.


def inversion(power_gains: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """Channel inversion: all nodes arrive with the amplitude 1, so the weakest one that sends sets t."""
    return power_gains.min(axis=1, keepdims=True, where=power_gains > 0, initial=np.inf) ** -0.5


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


def combining_weights(gains: np.ndarray, variance: float, starts: int = 1) -> np.ndarray:
    """Return the unit vectors w for noise of this `variance`: the best result of so many `starts`.

    The first start is the principal eigenvector of Σ_k h_k·h_kᴴ / ‖h_k‖², and the others are random.
    """
    draws, _, antennas = gains.shape
    # The starts are generic, because symmetric gains would trap a symmetric start.
    rng = np.random.default_rng(0)
    weights = rng.standard_normal((starts, 1, 2 * antennas)).view(complex)
    weights = weights.repeat(draws, axis=1)
    weights[0] = _principal_direction(gains, weights[0])

    # Each start of each draw is solved as if it were a draw of its own.
    gains = np.tile(gains, (starts, 1, 1))
    weights = weights.reshape(starts * draws, antennas)
    weights = _anneal(gains, weights, variance)
    weights = _at_optimal_scale(gains, weights, variance)
    errors = _sum_error(combine(gains, weights), weights, variance)

    best_start = errors.reshape(starts, draws).argmin(axis=0)
    weights = weights.reshape(starts, draws, antennas)
    return _normalise(weights[best_start, np.arange(draws)])


def _principal_direction(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Approach the principal eigenvector of Σ_k h_k·h_kᴴ / ‖h_k‖² by power iteration from these `weights`."""
    directions = gains / np.sqrt(_squared_norm(gains) + TINY)[..., None]
    for _ in range(POWER_ITERATIONS):
        projections = combine(directions, _normalise(weights))
        weights = np.einsum("dka,dk->da", directions, projections.conj())
    return weights


def _anneal(gains: np.ndarray, weights: np.ndarray, variance: float) -> np.ndarray:
    """Take Gauss–Newton steps while the assumed noise variance falls to `variance`."""
    powers = _squared_norm(gains) / gains.shape[2]
    mean_power = powers.mean(axis=1, keepdims=True)
    mean_power[mean_power == 0] = 1  # No node reaches the receiver, so any weights will do.
    weakest = np.where(powers > 0, powers, mean_power).min(axis=1, keepdims=True)
    final = np.maximum(variance, MIN_VARIANCE * weakest)

    # From here on, gains and noise are relative to the mean power gain.
    gains = gains / np.sqrt(mean_power)[..., None]
    final = np.maximum(final / mean_power, MIN_RIDGE)
    first = np.maximum(FIRST_VARIANCE, final)
    schedule = list(np.geomspace(first, final, ANNEALING_ITERATIONS))
    schedule += [final] * FINAL_ITERATIONS
    for assumed in schedule:
        weights = _at_optimal_scale(gains, weights, assumed)
        weights = _gauss_newton_step(gains, weights, assumed)
    return weights


def _gauss_newton_step(gains: np.ndarray, weights: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """With the phases of vᴴh_k fixed, |vᴴh_k| is linear in v, and minimising the error is a ridge regression.

    A node with amplitude to spare adds no error. Its target is its present amplitude, with a reduced weight.
    """
    effective = combine(gains, weights)
    amplitudes = np.abs(effective)
    spare = np.maximum(amplitudes - 1, 0)
    node_weights = np.sqrt(variance / (variance + WEIGHT_DECAY * spare))
    rotations = np.where(amplitudes > 0, effective.conj() / (amplitudes + TINY), 1)
    jacobian = (gains * (node_weights * rotations)[..., None]).view(float)
    targets = node_weights * np.maximum(amplitudes, 1)
    solution = _ridge_regression(jacobian, targets, variance).view(complex)
    step = solution - weights

    # Each draw takes the step length that gives it the least error.
    lengths = STEP_LENGTHS[:, None, None]
    trial_weights = weights + lengths * step
    trial_effective = effective + lengths * combine(gains, step)
    errors = _sum_error(trial_effective, trial_weights, variance)
    best_length = STEP_LENGTHS[errors.argmin(axis=0), None]
    return weights + best_length * step


def _ridge_regression(jacobian: np.ndarray, targets: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the v that minimises ‖Jv − targets‖² + σ²‖v‖², from the smaller of the dual and primal systems."""
    _, equations, unknowns = jacobian.shape
    transposed = jacobian.transpose(0, 2, 1)
    ridge = variance[..., None] * np.eye(min(equations, unknowns))
    targets = targets[..., None]
    if equations < unknowns:
        solution = transposed @ np.linalg.solve(jacobian @ transposed + ridge, targets)
    else:
        solution = np.linalg.solve(transposed @ jacobian + ridge, transposed @ targets)
    return solution[..., 0]


def _sum_error(effective: np.ndarray, weights: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    shortfall = np.maximum(1 - np.abs(effective), 0)
    return np.einsum("...k,...k", shortfall, shortfall) + np.ravel(variance) * _squared_norm(weights)


def _at_optimal_scale(gains: np.ndarray, weights: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    weights = _normalise(weights)
    power_gains = np.abs(combine(gains, weights)) ** 2
    return weights * optimal(power_gains, variance)


def _squared_norm(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.einsum("...i,...i", parts, parts)


def _normalise(weights: np.ndarray) -> np.ndarray:
    """Return unit vectors. Weights of 0 are replaced by those that select the first antenna."""
    norms = np.sqrt(_squared_norm(weights))[:, None]
    first_antenna = np.eye(1, weights.shape[1])
    return np.where(norms > 0, weights / (norms + TINY), first_antenna)
