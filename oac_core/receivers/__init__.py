"""Receivers: from the noisy sum to an estimate.

`nearest` is the paper's. The others give the posterior mean E[value | sum + noise], which has the least MSE:
`exact` computes it from all of Ω, and `learned` picks the best of several estimates of it from samples.
`stored` keeps either as plain numbers.

A receiver takes complex sums `(rows, channel_uses)`. Inside, sums are real, `(rows, dimensions)`, with two
dimensions for each channel use.
"""
