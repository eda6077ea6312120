"""Standard constellations. Point i is the symbol for level i, and the mean energy of the points is 1.

None of them is Gray coded. The channel adds the symbols, so their order decides what can be computed from the sum.
"""

from __future__ import annotations

import math

import numpy as np

from .checks import positive_number, whole_number

MAX_POINTS = 2**22  # this many complex points take 64 MB
MAX_ORTHOGONAL = 4096  # a complex q × q matrix of this size takes 256 MB
SPIRAL_SAMPLES = 100_001  # the arc length has no inverse in closed form, so it is interpolated on this fine grid


def pam(q: int) -> np.ndarray:
    """Pulse-amplitude modulation: x_i ∝ i − (q − 1)/2, on the real axis.

    Parameters
    ----------
    q : int
        The number of points, at most 2²².

    Returns
    -------
    ndarray of complex, of shape (q,)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> (oac.pam(4) * 5**0.5).real.round(9)
    array([-3., -1.,  1.,  3.])
    """
    q = whole_number("q", q, most=MAX_POINTS)
    return _normalised(np.arange(q))


def ask(q: int) -> np.ndarray:
    """Amplitude-shift keying: x_i ∝ i, on the real axis. It is not centred, so level 0 is silent.

    Parameters
    ----------
    q : int
        The number of points, at most 2²².

    Returns
    -------
    ndarray of complex, of shape (q,)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> (oac.ask(4) * 3.5**0.5).real.round(9)
    array([0., 1., 2., 3.])
    """
    q = whole_number("q", q, most=MAX_POINTS)
    return _normalised(np.arange(q), centre=False)


def psk(q: int) -> np.ndarray:
    """Phase-shift keying: x_i = exp(2πj·i/q), on the unit circle.

    Parameters
    ----------
    q : int
        The number of points, at most 2²².

    Returns
    -------
    ndarray of complex, of shape (q,)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> import numpy as np
    >>> np.angle(oac.psk(3), deg=True).round(9)
    array([   0.,  120., -120.])
    """
    q = whole_number("q", q, most=MAX_POINTS)
    return np.exp(2j * np.pi * np.arange(q) / q)


def qam(q: int) -> np.ndarray:
    """Quadrature amplitude modulation: x_i ∝ (i mod a) + j·⌊i/a⌋, minus the mean of the points.

    The grid has a columns and b rows, with ab = q and a ≥ b, and is as close to a square as q allows. For a prime q
    it is a line. The levels fill each row from left to right, starting with the bottom row.

    Parameters
    ----------
    q : int
        The number of points, at most 2²².

    Returns
    -------
    ndarray of complex, of shape (q,)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> (oac.qam(4) * 2**0.5).round(9)
    array([-1.-1.j,  1.-1.j, -1.+1.j,  1.+1.j])
    """
    q = whole_number("q", q, most=MAX_POINTS)
    heights = np.arange(1, math.isqrt(q) + 1)
    height = heights[q % heights == 0].max()
    row, column = np.divmod(np.arange(q), q // height)
    return _normalised(column + 1j * row)


def hexagonal(q: int) -> np.ndarray:
    """Hexagonal QAM: the q points of the hexagonal lattice that are nearest to a centre, minus their mean.

    The centre is a lattice point, the middle of an edge or the centre of a triangle, whichever needs the least
    energy. The levels fill each row from left to right, starting with the bottom row.

    Parameters
    ----------
    q : int
        The number of points, at most 2²².

    Returns
    -------
    ndarray of complex, of shape (q,)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> abs(oac.hexagonal(7)).round(2)
    array([1.08, 1.08, 1.08, 0.  , 1.08, 1.08, 1.08])
    """
    q = whole_number("q", q, most=MAX_POINTS)
    # A disc of q lattice points reaches 0.61·√q rows or columns from its centre. The rest is room to spare.
    reach = int(0.7 * math.sqrt(q)) + 3
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    lattice = column + row / 2 + 1j * row * math.sqrt(3) / 2
    # Rounding and a stable sort break ties between equally distant points in the same way on every machine.
    shapes = []
    for centre in (0, 0.5, 0.5 + 0.5j / math.sqrt(3)):
        distances = np.abs(lattice - centre).round(9)
        nearest = np.argsort(distances, kind="stable")[:q]
        shapes.append(lattice[np.sort(nearest)])
    least_energy = min(shapes, key=lambda shape: round(shape.var(), 9))
    return _normalised(least_energy)


def spiral(q: int, turns: float = 2.0) -> np.ndarray:
    """An Archimedean spiral: x_i ∝ θ_i·exp(jθ_i), minus the mean of the points.

    Level 0 is at the inner end, and the other levels follow at equal steps of arc length.

    Parameters
    ----------
    q : int
        The number of points, at most 2²².
    turns : float, default 2.0
        The number of revolutions, so that θ runs from 0 to 2π·turns radians.

    Returns
    -------
    ndarray of complex, of shape (q,)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> abs(oac.spiral(2, turns=1.5)).round(9)
    array([1., 1.])
    """
    q = whole_number("q", q, most=MAX_POINTS)
    turns = positive_number("turns", turns)
    angle = np.linspace(0, 2 * np.pi * turns, SPIRAL_SAMPLES)
    arc = angle * np.hypot(1, angle) + np.arcsinh(angle)  # twice the arc length from the inner end
    angle = np.interp(np.linspace(0, arc[-1], q), arc, angle)
    return _normalised(angle * np.exp(1j * angle))


def orthogonal(q: int) -> np.ndarray:
    """Orthogonal signalling: level i sends 1 on channel use i, and is silent on the other q − 1 uses.

    Parameters
    ----------
    q : int
        The number of points, at most 4,096.

    Returns
    -------
    ndarray of complex, of shape (q, q)
        The symbol of each level, scaled to unit mean energy.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.orthogonal(2).real
    array([[1., 0.],
           [0., 1.]])
    """
    return np.eye(whole_number("q", q, most=MAX_ORTHOGONAL), dtype=complex)


def _normalised(points: np.ndarray, centre: bool = True) -> np.ndarray:
    """Subtract the mean of `points` if `centre` is set, and scale them to unit mean energy."""
    if len(points) == 1:  # a single point cannot both lie at the origin and have unit energy
        return np.ones(1, complex)
    if centre:
        points = points - points.mean()
    return points.astype(complex) / np.sqrt(np.mean(np.abs(points) ** 2))
