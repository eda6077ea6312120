"""Rank reduction: from the relaxation's solution to a constellation that fits the available channel uses.

The relaxation's solution usually has a higher rank than the channel has dimensions, and its top eigenvectors alone
often have almost no margin. The problem of limited rank has many local optima, so this is a multi-start local search.
Each round does three things:

1. It scores hundreds of starting points from `starts.py` on the active set, which is cheap.
2. It refines the best few by the convex–concave procedure of `refinement.py`.
3. It checks the winner against all pairs, which also adds the pairs that the active set was missing.

The search ends when it reaches the bound, when its rounds stop gaining, or when its budget of work is spent. Only
`reduce_rank` starts a budget. The active set keeps the account, and each of the three steps charges its work to it.
"""

import numpy as np

from .active_set import MAX_SDP_LEVELS, ConstraintSet
from .refinement import refine
from .result import TOLERANCE, SearchState
from .starts import random_starts

# These values are rules of thumb, which no theory fixes. They trade the time of a design against its margin.
PARENTS = 8  # so many of the first starts are perturbed in later rounds, to reach other local optima
FINALISTS = 4  # so many starts are refined in each round
JUMP_AFTER = 60  # after so many rounds without a gain, small steps are given up for large ones
PATIENCE = 80  # after so many rounds without a gain, the search ends

# The budget of work by log₁₀ of the number of histograms, found by trial. It grows with the cost of a check.
BUDGETS = {1: 1, 3: 6, 4: 8, 5.4: 25, 6.4: 120, 7: 240}
LEVELS_PER_WORK = 3  # refining costs more with more levels, so the budget is also at least q over this number


def reduce_rank(
    active: ConstraintSet,
    state: SearchState,
    starts: np.ndarray,
    factor: np.ndarray,
    rng: np.random.Generator,
    one_round: bool = False,
) -> None:
    """Improve the constellation in `state`, beginning with `starts` and the factor V of the relaxation's X = VVᵀ.

    With `one_round`, this is only a quick improvement before the relaxation is solved, and a full search follows.
    """
    active.start_budget(_budget(active))
    ranking = np.argsort(-active.scores(starts))
    parents = starts[ranking[:PARENTS]]
    patience = _patience(active, one_round)

    # Only a checked constellation can be kept. With many channel uses, the first refinement spends the whole budget,
    # and the relaxation's own points, often the best of all, would be lost. So a full search is owed one check.
    check_owed = not one_round
    rounds_since_gain = 0  # this counts from the start of the last round that gained, or else of the search
    while rounds_since_gain <= patience and _may_continue(active, state, check_owed):
        ratio_before = state.ratio
        _search_round(active, state, starts, check_owed)
        check_owed = False
        if state.ratio > (1 + TOLERANCE) * ratio_before:
            rounds_since_gain = 0
        rounds_since_gain += 1
        state.checkpoint(rounds=1)
        starts = random_starts(state.points, parents, factor, rng, jump=rounds_since_gain > JUMP_AFTER)


def _budget(active: ConstraintSet) -> float:
    """The work that one search may spend, in units of about a second."""
    log_size = np.log10(active.histograms + 1)
    for_checks = float(np.interp(log_size, list(BUDGETS), list(BUDGETS.values())))
    for_refining = min(active.q, MAX_SDP_LEVELS) / LEVELS_PER_WORK
    return max(for_checks, for_refining)


def _patience(active: ConstraintSet, one_round: bool) -> int:
    """The number of rounds that may follow the first round, or the last one that gained."""
    if one_round:
        return 0
    if active.q > MAX_SDP_LEVELS:  # nothing is refined, and random starts rarely win without that
        return 1
    return PATIENCE


def _may_continue(active: ConstraintSet, state: SearchState, check_owed: bool) -> bool:
    """Whether there is still something to gain, and either work left to spend or a check that is owed."""
    return not state.at_bound and (check_owed or not active.over_budget)


def _search_round(active: ConstraintSet, state: SearchState, starts: np.ndarray, check_owed: bool) -> None:
    """Refine the best few starts. While one of them scores above the best so far, check it and refine it again."""
    ranking = np.argsort(-active.scores(starts), kind="stable")
    finalists = np.array([refine(active, state, points) for points in starts[ranking[:FINALISTS]]])
    while _may_continue(active, state, check_owed):
        check_owed = False
        scores = active.scores(finalists)
        winner = scores.argmax()
        if scores[winner] <= (1 + TOLERANCE) * state.ratio:
            break
        ratio = active.check(finalists[winner], reject_below=state.ratio)
        state.keep_if_better(finalists[winner], ratio)
        finalists[winner] = refine(active, state, finalists[winner])
        state.checkpoint(rounds=1)
