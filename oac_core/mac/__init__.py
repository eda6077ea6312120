"""The Gaussian multiple-access channel (MAC), and its Monte Carlo simulation.

Start with `run_link` in `link`, which is the paper's system model, y = Σ_k g_k·x(s_k) + z. The other files supply its
blocks: the readings s (`inputs`), the encoder x (`encoders`, scaled by `power`), the noise z (`noise`) and the paper's
receiver (`nearest`). `errors` runs the link many times, and reports the mean squared error (MSE) against the true value
that `task` defines.

A *row* is one transmission. Readings have the shape `(rows, K)`, symbols are complex `(rows, K, channel_uses)`, and
their sums are complex `(rows, channel_uses)`.
"""
