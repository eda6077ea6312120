"""Pyramid sampling: what is computed, on which levels, and which histograms of the readings are kept.

Start reading at `problem.py`, which defines the `Problem`. `pyramid.py` lists the sampled set of histograms Ω_p, and
`tradeoff.py` computes the paper's sampling error ε(p) and complexity δ(p). `functions.py` holds the named functions.
"""
