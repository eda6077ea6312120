"""How a receiver weighs its antennas (the problem is that of Yang and co-authors, arXiv:1812.11750).

Under the optimal power control, the sum's error is Σ max(0, 1 − |vᴴh_k|)² + σ²‖v‖², where v is the unit vector w times
the receiver's scale. Damped Gauss–Newton rounds lower it, for all draws at once. The least that they find is local.
Here, `gains` are `(draws, K, antennas)`, and weights are `(draws, antennas)`.
"""

import numpy as np

from .power_control import optimal

# In heavy noise the error has few local minima, so σ² starts high and falls to its true value.
COOLING_ROUNDS, FINAL_ROUNDS = 10, 5
FIRST_VARIANCE = 3  # in units of the nodes' mean power gain on an antenna
LEAST_VARIANCE = 1e-4  # in those of the weakest node: less noise hardly turns w
SOLVABLE = 1e-12  # below this, rounding would make a step singular
RELEASE = 20  # how fast a node loses its hold on the step, once it has power to spare
STEP_SHARES = np.array([1, 0.4, 0.15, 0.05, 0])  # the damping: each draw takes the best of these
POWER_ITERATIONS = 8  # a start needs the top eigenvector only roughly
TINY = 1e-300


def combiner(gains: np.ndarray, variance: float, starts: int = 1) -> np.ndarray:
    """The unit vectors w for noise of this `variance` σ²: the best from the top eigenvector and further `starts`."""
    draws, _, antennas = gains.shape
    # Fixed, generic directions: symmetric gains would trap a symmetric start.
    first = np.random.default_rng(0).standard_normal((starts, 1, 2 * antennas)).view(complex).repeat(draws, axis=1)
    first[0] = _top_eigenvector(gains, first[0])
    repeated = np.tile(gains, (starts, 1, 1))
    weights = _descend(repeated, first.reshape(-1, antennas), variance)
    best = error(repeated, weights, variance).reshape(starts, draws).argmin(axis=0)
    return _unit(weights.reshape(starts, draws, antennas)[best, np.arange(draws)])


def combined(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """wᴴh_k, `(draws, K)`."""
    return np.einsum("dka,da->dk", gains, weights.conj())


def error(gains: np.ndarray, weights: np.ndarray, variance: float) -> np.ndarray:
    """The sum's error `(draws,)` for weights in this direction, at their best scale."""
    weights = _at_best_scale(gains, weights, variance)
    return _error(combined(gains, weights), weights, variance)


def _descend(gains: np.ndarray, weights: np.ndarray, variance: float) -> np.ndarray:
    powers = _squared_norm(gains) / gains.shape[2]
    typical = powers.mean(axis=1, keepdims=True)
    typical[typical == 0] = 1  # nobody is heard, so any weights will do
    weakest = np.where(powers > 0, powers, typical).min(axis=1, keepdims=True)
    # From here on, gains and noise are in units of the typical node.
    gains = gains / np.sqrt(typical)[..., None]
    last = np.maximum(np.maximum(variance, LEAST_VARIANCE * weakest) / typical, SOLVABLE)
    cooling = np.geomspace(np.maximum(FIRST_VARIANCE, last), last, COOLING_ROUNDS)
    for level in [*cooling, *[last] * FINAL_ROUNDS]:
        weights = _round(gains, _at_best_scale(gains, weights, level), level)
    return weights


def _round(gains: np.ndarray, weights: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """With the phases held, |vᴴh_k| is linear in v, and the error is that of a ridge regression.

    A node with power to spare adds no error. It only asks to stay where it is, and the less firmly, the more it has.
    """
    heard = combined(gains, weights)
    reach = np.abs(heard)
    hold = np.sqrt(variance / (variance + RELEASE * np.maximum(reach - 1, 0)))
    turn = np.where(reach > 0, heard.conj() / (reach + TINY), 1)
    slopes = (gains * (hold * turn)[..., None]).view(float)
    step = _ridge(slopes, hold * np.maximum(reach, 1), variance).view(complex) - weights
    shares = STEP_SHARES[:, None, None]
    errors = _error(heard + shares * combined(gains, step), weights + shares * step, variance)
    return weights + STEP_SHARES[errors.argmin(axis=0), None] * step


def _ridge(slopes: np.ndarray, wanted: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The v of least ‖Jv − wanted‖² + σ²‖v‖², by the smaller of the two equal formulas."""
    across, ridge = slopes.transpose(0, 2, 1), variance[..., None] * np.eye(min(slopes.shape[1:]))
    if slopes.shape[1] < slopes.shape[2]:
        return (across @ np.linalg.solve(slopes @ across + ridge, wanted[..., None]))[..., 0]
    return np.linalg.solve(across @ slopes + ridge, across @ wanted[..., None])[..., 0]


def _error(heard: np.ndarray, weights: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    shortfall = np.maximum(1 - np.abs(heard), 0)
    return np.einsum("...k,...k", shortfall, shortfall) + np.ravel(variance) * _squared_norm(weights)


def _at_best_scale(gains: np.ndarray, weights: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    weights = _unit(weights)
    return weights * optimal(np.abs(combined(gains, weights)) ** 2, variance)


def _top_eigenvector(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of Σ h hᴴ/‖h‖²: the direction that suits all nodes best, whatever their strength."""
    directions = gains / np.sqrt(_squared_norm(gains) + TINY)[..., None]
    for _ in range(POWER_ITERATIONS):
        weights = np.einsum("dka,dk->da", directions, combined(directions, _unit(weights)).conj())
    return weights


def _squared_norm(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.einsum("...i,...i", parts, parts)


def _unit(weights: np.ndarray) -> np.ndarray:
    """The first antenna alone stands in for weights of 0."""
    norms = np.sqrt(_squared_norm(weights))[:, None]
    return np.where(norms > 0, weights / (norms + TINY), np.eye(1, weights.shape[1]))
