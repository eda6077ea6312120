"""The multiple-access channel, and the one way that a reading travels through it.

`inputs` has the models of the readings, and `task` what to compute of them. `conditions` checks those, the `power`
rule and the `channel`, once. `link` sends readings, with an encoder from `encoding`, and `scoring` measures
the error. A `fading` becomes `arrivals`, through the `combiner` and the `power_control`.

Here, symbols are complex `(rows, K, channel_uses)` and sums are `(rows, channel_uses)`.
"""
