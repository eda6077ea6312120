"""`place_levels`: a quantiser whose levels lie where they matter to the function."""

from __future__ import annotations

import numpy as np

from .checks import whole_number
from .extensions.companding.compander import Compander
from .mac.encoders import Codebook, warn_outside_span
from .mac.inputs import Inputs, make_source, probe, warn_of_empty_rows
from .mac.task import Task
from .sampling.problem import Problem, check_problem
from .scenario.documentation import with_shared_parameters

MAX_LEVELS = 65_536  # Placing so many takes a second, and no receiver here could tell more apart.
MAX_NODES = 1_000_000  # Placing then takes several seconds, and has only 20 rows to learn from.


@with_shared_parameters
def place_levels(problem: Problem, inputs: Inputs = "independent", *, seed: int = 0) -> Problem:
    """Move a problem's q levels to where they matter to its function, for these readings.

    The max of K uniform readings lies within about 1/K of the top, so in a large network even levels are wasted. The
    placed levels minimise the error that quantising adds to the function's value::

        ∫ I(s)·(s − nearest level)² ds,    I(s) = E[Σ_k (∂g/∂s_k)²·δ(s − s_k)]

    I(s) is estimated from samples, so any function will do. About one level in twenty is spread evenly over the span,
    for readings that are rarer than any in the sample. Where even levels are as good, as for the mean of uniform
    readings, they are kept. The result suits only readings like `inputs`, and the more so the larger K is.

    Parameters
    ----------
    problem : Problem
        The function, the number q of levels, the K nodes, and the span of their continuous readings.
    {inputs}
    {seed}

    Returns
    -------
    Problem
        The same problem with the placed `levels` and ``discrete=False``. A quantiser sees the readings after any
        `pre`, so pass such readings as `inputs`.

    Examples
    --------
    >>> import oac_core as oac
    >>> oac.place_levels(oac.Problem("max", q=4, K=10)).levels.round(1)
    array([0.7, 0.8, 0.9, 1. ])
    """
    check_problem(problem)
    if problem.discrete:
        raise ValueError(
            "problem has discrete readings, whose levels are their own values: give it a span, or discrete=False"
        )
    whole_number("q", problem.q, most=MAX_LEVELS)
    whole_number("K", problem.K, most=MAX_NODES)
    source = make_source("inputs", inputs, Task(problem), whole_number("seed", seed, 0))
    warn_of_empty_rows(inputs=source)
    warn_outside_span("inputs", probe(source), source.task, [Codebook(problem, np.ones((problem.q, 1)))], "mean")
    return Compander(source).quantiser(problem.q)
