"""Minimum mean squared error (MMSE) receivers, which output the posterior mean E[target | y].

`learned` decides which one a call gets. It is `exact` where all histograms can be listed with their probabilities, and
otherwise it is estimated from samples, by `kernel` regression or by a neural `network`, whichever does better in
`validation`. The first two evaluate Bayes' rule with `posterior`, or on a `grid`, and the network is trained by the
`optimisers`. `receiver` wraps any of them for the link and the design file, and `coverage` warns when a receiver is
asked about sums unlike its training data.

A receiver takes complex sums `(rows, channel_uses)`. Its estimator works on real coordinates `(rows, dimensions)`.
"""
