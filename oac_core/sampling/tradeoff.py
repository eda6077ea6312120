"""What sampling costs, ε(p), and what it saves, δ(p)."""

import math

import numpy as np

from .problem import Problem, check_problem
from .pyramid import EQUAL_VALUES, Pyramid, value_range


def sampling_error(problem: Problem) -> float:
    """ε(p) = max over Ω of the distance from g(h) to the nearest value on Ω_p, divided by K.

    It enumerates Ω_1, whatever p is.

    >>> sampling_error(Problem("sum", q=3, K=4, p=2, levels=[0, 1, 2]))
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
    nearest = kept[np.searchsorted((kept[:-1] + kept[1:]) / 2, values)]
    worst = float(np.abs(values - nearest).max())
    return worst / problem.K if worst > 1e-14 * np.abs(values).max() else 0.0


def complexity(problem: Problem) -> float:
    """δ(p): the natural logarithm of the number of distinct values of g on Ω_p.

    >>> round(math.exp(complexity(Problem("sum", q=4, K=10))))
    31
    """
    values = np.sort(Pyramid.of(problem).values(problem))
    spread = value_range(problem, values)
    return math.log(1 + np.count_nonzero(np.diff(values) > EQUAL_VALUES * spread)) if spread else 0.0
