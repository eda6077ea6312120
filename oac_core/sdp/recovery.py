"""From the relaxation to a constellation that fits the channel uses at hand.

There are many local optima. Each round scores hundreds of starts on the pool, polishes the best few there, and
checks only the winner against all pairs, which also teaches the pool what it missed.
"""

import numpy as np

from . import starts
from .polish import polish
from .pool import MAX_SDP_LEVELS, Pool
from .search import TOLERANCE, Search

STARTS_PER_ROUND = 300  # scoring a start is cheap
FINALISTS = 4  # polishing one is not
PARENTS = 8  # the best first starts are perturbed again later, to reach other optima than the leader's
STUCK, PATIENCE = 60, 80  # rounds without gain: the first makes the search jump, and the second ends it
# The work allowed, by log₁₀ of the number of histograms: more where each check of all pairs costs more.
ALLOWANCE = {1: 1, 3: 3, 4: 8, 5.4: 25, 6.4: 120, 7: 240}
LEVELS_PER_WORK = 3  # and at least q/3, as polishing costs more with more levels


def recover(
    pool: Pool, search: Search, first: np.ndarray, factor: np.ndarray, rng: np.random.Generator, quick: bool = False
) -> None:
    """Raise `search.ratio` from the starts `first`, `(count, q, dimensions)`, and the relaxation's `factor`.

    It ends at the bound, when rounds stop gaining, or when its allowance of work is spent. `quick` is one round.
    """
    pool.budget = pool.work + _allowance(pool)
    parents = first[np.argsort(-pool.scores(first))[:PARENTS]]
    patience = 0 if quick else PATIENCE if pool.q <= MAX_SDP_LEVELS else 1  # unpolished starts rarely win
    # With many channel uses the first polish spends the whole budget, which must not be for nothing.
    candidates, rounds_since_gain, owes_check = first, 0, not quick
    while not search.at_bound and (owes_check or not pool.spent) and rounds_since_gain <= patience:
        before = search.ratio
        _play_round(pool, search, candidates, owes_check)
        rounds_since_gain = 1 if search.ratio > (1 + TOLERANCE) * before else rounds_since_gain + 1
        search.step(1)
        candidates, owes_check = _next_starts(search, parents, factor, rng, rounds_since_gain > STUCK), False


def _allowance(pool: Pool) -> float:
    for_checks = np.interp(np.log10(pool.histograms + 1), list(ALLOWANCE), list(ALLOWANCE.values()))
    return max(float(for_checks), min(pool.q, MAX_SDP_LEVELS) / LEVELS_PER_WORK)


def _play_round(pool: Pool, search: Search, candidates: np.ndarray, owes_check: bool) -> None:
    """Polish the best candidates. While one looks better than the leader, check it, and polish it on what it missed."""
    best = candidates[np.argsort(-pool.scores(candidates), kind="stable")[:FINALISTS]]
    finalists = np.array([polish(pool, search, points) for points in best])
    while not search.at_bound and (owes_check or not pool.spent):
        owes_check = False
        scores = pool.scores(finalists)
        winner = scores.argmax()
        if scores[winner] <= (1 + TOLERANCE) * search.ratio:
            break
        search.keep(finalists[winner], pool.check(finalists[winner], reject_below=search.ratio))
        finalists[winner] = polish(pool, search, finalists[winner])
        search.step(1)


def _next_starts(
    search: Search, parents: np.ndarray, factor: np.ndarray, rng: np.random.Generator, stuck: bool
) -> np.ndarray:
    """In one round of four, draws from the relaxation; in one, the parents perturbed; in two, the leader."""
    source, count = rng.integers(4), min(STARTS_PER_ROUND, starts.most(*parents.shape[1:]))
    if stuck:
        return starts.with_one_level_moved(search.points, count, rng)
    if source == 0:
        return starts.draws(factor, parents.shape[2], count, rng)
    return starts.perturbed(parents if source == 1 else search.points[None], count, rng)
