"""Schemes, and the calls that run them: `simulate`, `compare` and `Aggregator`.

A scheme says how it encodes and which receiver suits it; `mac.link` does the rest. `digital` is a constellation, and
`links` any pair of functions, such as those of `analog` and `rivals`. `shapes` are rivals that need
the receiver of `learning`. `entries` turns what a user names into settings, and `choice` picks the best.
"""
