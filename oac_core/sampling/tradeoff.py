"""The trade-off of pyramid sampling: the error ε(p) that it causes, against the complexity δ(p) that remains."""

from __future__ import annotations

import math

import numpy as np

from .problem import Problem, check_problem
from .pyramid import EQUAL_VALUES, ROUNDING, Pyramid, value_range


def sampling_error(problem: Problem) -> float:
    """Compute the sampling error ε(p): how far a value of the function can be from every value on Ω_p.

    It is defined by::

        ε(p) = (1/K) · max over h in Ω_1 of min over h′ in Ω_p of |g(h) − g(h′)|

    Parameters
    ----------
    problem : Problem
        The function, its levels and the sampling order p. All of Ω_1 is listed, whatever p is.

    Returns
    -------
    float
        ε(p), in the unit of the function's value. It is 0 for p = 1.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.sampling_error(oac.Problem("sum", q=3, K=4, p=2, levels=[0, 1, 2]))
    0.25
    """
    check_problem(problem)
    try:
        everything = Pyramid.of(problem.replace(p=1))
    except ValueError as error:
        reason = str(error).rpartition(":")[0]
        raise ValueError(f"sampling_error visits all of Ω_1 at any p, and {reason}: lower q or K") from None
    values = everything.values(problem)
    kept = np.unique(Pyramid.of(problem).values(problem))
    midpoints = (kept[:-1] + kept[1:]) / 2
    nearest = kept[np.searchsorted(midpoints, values)]
    worst = float(np.abs(values - nearest).max())
    if worst <= ROUNDING * np.abs(values).max():
        return 0.0
    return worst / problem.K


def complexity(problem: Problem) -> float:
    """Compute the complexity δ(p) = ln(number of distinct values of g on Ω_p).

    Parameters
    ----------
    problem : Problem
        The function, its levels and the sampling order p.

    Returns
    -------
    float
        δ(p), in nats. Values that differ by at most 10⁻⁹ of the function's range count as one.

    Examples
    --------
    >>> import math
    >>> import oac_core as oac
    >>> round(math.exp(oac.complexity(oac.Problem("sum", q=4, K=10))))
    31
    """
    values = np.sort(Pyramid.of(problem).values(problem))
    spread = value_range(problem, values)
    if not spread:
        return 0.0
    distinct = 1 + np.count_nonzero(np.diff(values) > EQUAL_VALUES * spread)
    return math.log(distinct)
