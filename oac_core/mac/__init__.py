"""The multiple-access channel, its receivers, and everything that measures or lowers the error through it.

Inside this package, symbols are complex `(rows, nodes, channel_uses)` and sums are `(rows, channel_uses)`.
"""
