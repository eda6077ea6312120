"""Constellations of greatest margin.

Inside this package a constellation is real, `(q, dimensions)`, values are divided by their range, and a pair
of histograms has the *ratio* |r − r′|² / gap², where gap = |g − g′|^(2/exponent).
"""
