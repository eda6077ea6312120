"""Constellations of greatest margin. Start reading at `design.py`.

The margin is a minimum over all `pairs` of histograms; `tightest` finds it through a tree of `boxes`. A design
works on a small `pool` of pairs, which grows by those that it missed. The `relaxation` (or, with many levels, the
`trajectory` constraints) bounds the margin, and `recovery` looks for points near that bound: it takes `starts`
and gives the best a `polish`.

Inside this package a constellation is real, `(q, dimensions)`, values are divided by their range, and a pair
of histograms has the *ratio* |r − r′|² / gap², where gap = |g − g′|^power and power = 2/exponent.
"""
