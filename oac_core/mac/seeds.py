"""From one seed to many independent streams of random numbers."""

import numpy as np


def stream(seed: int, *purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that no draw depends on how many were made for another."""
    return np.random.default_rng([*" ".join(purpose).encode(), 0, seed])
