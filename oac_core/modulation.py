"""Standard constellations, in level order and at unit mean energy.

None is Gray coded: the channel adds the points, so which level gets which point decides what is computed.
"""

import math

import numpy as np

from .checks import positive_number, whole_number

MAX_POINTS = 2**22
MAX_ORTHOGONAL = 4096


def pam(q: int) -> np.ndarray:
    """Level i gets i − (q − 1)/2 on the real axis.

    >>> (pam(4) * 5**0.5).real.round(9)
    array([-3., -1.,  1.,  3.])
    """
    return _centred(np.arange(_size(q)))


def ask(q: int) -> np.ndarray:
    """Level i gets i on the real axis: not centred, so level 0 is silent."""
    return _unit_energy(np.arange(_size(q)))


def psk(q: int) -> np.ndarray:
    """Level i gets the angle 2πi/q on the unit circle."""
    return np.exp(2j * np.pi * np.arange(_size(q)) / q)


def qam(q: int) -> np.ndarray:
    """Level i gets (i mod a, ⌊i/a⌋), centred, on the squarest a × b rectangle with ab = q and a ≥ b.

    Rows fill left to right, from the bottom. For a prime q the rectangle is a line.

    >>> (qam(4) * 2**0.5).round(9)
    array([-1.-1.j,  1.-1.j, -1.+1.j,  1.+1.j])
    """
    q = _size(q)
    height = max(b for b in range(1, math.isqrt(q) + 1) if q % b == 0)
    row, column = np.divmod(np.arange(q), q // height)
    return _centred(column + 1j * row)


def hexagonal(q: int) -> np.ndarray:
    """The q points of the hexagonal lattice nearest to a centre; levels go left to right, from the bottom row.

    The centre is a lattice point, an edge's middle or a triangle's centre, whichever gives the least energy.
    """
    q = _size(q)
    reach = int(0.7 * math.sqrt(q)) + 3
    row, column = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    lattice = column + row / 2 + 1j * row * math.sqrt(3) / 2
    # Rounding and a stable sort make equally distant points fall the same way on every machine.
    shapes = [
        lattice[np.sort(np.argsort(np.abs(lattice - centre).round(9), kind="stable")[:q])]
        for centre in (0, 0.5, 0.5 + 0.5j / math.sqrt(3))
    ]
    return _centred(min(shapes, key=lambda shape: round(shape.var(), 9)))


def spiral(q: int, turns: float = 2.0) -> np.ndarray:
    """An Archimedean spiral, centred. Level 0 is its inner end; the others follow at equal arc length."""
    q = _size(q)
    turns = positive_number("turns", turns)
    angle = np.linspace(0, 2 * np.pi * turns, 100_001)
    arc = angle * np.hypot(1, angle) + np.arcsinh(angle)
    angle = np.interp(np.linspace(0, arc[-1], q), arc, angle)
    return _centred(angle * np.exp(1j * angle))


def orthogonal(q: int) -> np.ndarray:
    """Level i sends 1 on channel use i and is silent on the others: shape `(q, q)`."""
    return np.eye(_size(q, MAX_ORTHOGONAL), dtype=complex)


def _size(q: int, most: int = MAX_POINTS) -> int:
    return whole_number("q", q, most=most)


def _centred(points: np.ndarray) -> np.ndarray:
    return _unit_energy(points - points.mean())


def _unit_energy(points: np.ndarray) -> np.ndarray:
    if len(points) == 1:  # a lone point cannot be both at the origin and of unit energy
        return np.ones(1, complex)
    return points.astype(complex) / np.sqrt(np.mean(np.abs(points) ** 2))
