"""Schemes, and the calls that run them: `simulate`, `compare` and `Aggregator`.

A scheme says how it encodes and which receiver suits it; `mac.link` does the rest. `digital` is a constellation, and
`links` any pair of functions, such as those of `analog` and `rivals`. `entries` turns what a user names into these.
"""
