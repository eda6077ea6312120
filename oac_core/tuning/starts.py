"""The constellations that the descent in the plane starts from. It finds local optima only, so they differ widely."""

import itertools

import numpy as np

from ..mac.power import MeanPower
from ..modulation import pam, psk, qam, spiral
from .samples import Samples

KNOTS = 16  # of the piecewise linear fit
RIDGE = 1e-4  # keeps that fit finite at levels that no reading reaches
STEEPNESS = (4, -4, 12, -12)  # of exponentials, which spend their length on the top or the bottom levels
ARC_TURNS = (0.5, 1, 1.5)  # in half circles, on each side of the middle level
SHORT_PERIODS, TEETH = (3, 4, 5, 6, 8, 12), (5, 6, 8, 11, 16, 22, 32)  # the noise decides how many teeth it can count
SAWTOOTH_HEIGHTS = (0.5, 1)


def starts(rule: MeanPower, samples: Samples) -> list[np.ndarray]:
    """Complex points `(q, 1)` that keep the power `rule`: PAM and QAM, then curves."""
    shares, q = rule.shares, len(rule.shares)
    u = np.linspace(-1, 1, q)
    rank = 2 * np.cumsum(shares) - shares - 1  # from −1 to 1 as well, but by the readings' quantiles
    curves = [u, _linear_fit(u, samples), u**2, np.tanh(4 * rank), *(np.exp(a * u) for a in STEEPNESS)]
    straight, fit, *_ = lines = [rule.fitted(curve[:, None])[:, 0] for curve in curves]
    bent = [first + 1j * second for first, second in itertools.combinations(lines, 2)]
    arcs = [np.exp(1j * np.pi * turns * along) for turns in ARC_TURNS for along in (u, rank)]
    # As in SumComp, the second axis carries a level's last digit.
    periods = [*SHORT_PERIODS, *(q // teeth for teeth in TEETH if q // teeth > SHORT_PERIODS[-1])]
    sawteeth = [rule.fitted(np.arange(q)[:, None] % period)[:, 0] for period in periods if period < q]
    lattices = [straight + 1j * height * tooth for tooth in sawteeth for height in SAWTOOTH_HEIGHTS]
    plain = [pam(q), qam(q), psk(q), spiral(q), spiral(q)[::-1], fit + 0j]
    return [rule.fitted(points[:, None]) for points in (*plain, *bent, *arcs, *lattices)]


def _linear_fit(u: np.ndarray, samples: Samples) -> np.ndarray:
    """The piecewise linear x(u), `(q,)`, whose sum Σ_j h_j x_j predicts the target best."""
    hats = np.maximum(1 - np.abs(u[:, None] - np.linspace(-1, 1, KNOTS)) * (KNOTS - 1) / 2, 0)
    features = (samples.gains @ hats).real
    features -= features.mean(axis=0)
    ridge = RIDGE * (np.sum(features**2) or 1) / KNOTS * np.eye(KNOTS)
    centred_targets = samples.targets - samples.targets.mean()
    return hats @ np.linalg.solve(features.T @ features + ridge, features.T @ centred_targets)
