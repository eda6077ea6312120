"""Companding: stretching the axis of the readings where they matter to the function.

`sensitivity` samples where that is, and `compander` turns those samples into the stretched axis. `place_levels`, the
untuned shapes and tuning all use this one axis.
"""
