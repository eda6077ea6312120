"""The arguments that `simulate`, `compare`, `Aggregator` and `tune` share, and the data that learning draws from them.

Start with `scenario`. A `Scenario` holds those arguments as the link's blocks: what to compute, of which readings, and
through which channel. `arguments` checks them and builds it, and `documentation` describes them. `conditions` and
`fingerprint` record them as plain data, for a design to keep.

Whatever learns gets its training data from `samples`. `splits` keeps validation rows apart from those, and `leakage`
checks a split that a user made.
"""
