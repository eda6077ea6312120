"""From the scheme that a user names to its error. `simulate`, `compare` and `Aggregator` share these steps.

A `Transceiver` is a scheme at one setting, ready to run. `constellations` makes one from points and a decoder, `stored`
from a deployed design, and `catalogue` from each setting of any scheme. `selection` picks the best setting on
validation data, and `evaluation` measures its error.
"""
