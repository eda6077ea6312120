"""Constellation design by semidefinite programming. Start reading at `design.py`.

A good constellation x keeps the received points r(h) = Σ_j h_j x_j of two histograms far apart whenever their function
values differ. There is one such constraint for every pair of histograms, which is far too many to list.

design.py             The public calls `margin`, `margin_bound` and `design`.
constraints.py        The constraints of all pairs, and the paper's smaller set of trajectory constraints.
branch_and_bound.py   Finds the tightest of all pairs for a given constellation, without visiting them all.
active_set.py         The few constraints that are listed. It grows by those that are found to be tight.
relaxation.py         The semidefinite relaxation, solved by cutting planes. Its optimum bounds every margin.
solvers.py            Runs Clarabel and SCS so that a deadline or Ctrl-C can stop them.
classical_scaling.py  Points from their distances, which often solves the trajectory constraints without a solver.
recovery.py           Rank reduction: a local search from the relaxation's solution to points that fit the channel.
starts.py             The starting points of that search.
refinement.py         Its local step, the convex–concave procedure.
points.py             Normalises constellations, and changes their number of dimensions.
result.py             The `Design` that is returned, and the state of a search that is still running.

These conventions hold in every file:

- A constellation is a real array `(q, dimensions)` with ‖x‖ = 1. One channel use is two real dimensions.
- The function's values g are scaled to run from 0 to 1.
- The *gap* of a pair of histograms is |g − g′|^power, where power = 2/exponent, which is 1 by default.
- The *ratio* of a pair is |r − r′|² / gap², and the *tightest* pair is the one of least ratio. The ratio of a
  constellation is that of its tightest pair. For Gaussian noise, that is the margin λ in these scaled units.
"""
