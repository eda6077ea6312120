"""Constellations of greatest margin. Start reading at `design.py`.

The margin is a minimum over all `pairs` of histograms; `tightest` finds it through a tree of `boxes`. A design
works on a small `pool` of pairs, which grows by those that it missed. The `relaxation`, through the `solvers`,
bounds the margin; with many levels the `trajectory` constraints do. Then `recovery` looks for points near that
bound: it takes `starts`, and gives the best a `polish`. `search` holds what all of them have reached.

Inside this package a constellation is real, `(q, dimensions)`, values are divided by their range, and a pair
of histograms has the *ratio* |r − r′|² / gap², where gap = |g − g′|^power and power = 2/exponent.
"""
