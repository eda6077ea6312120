import gc
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def without_earlier_garbage():
    """What kernels and clusters leave open warns when it is collected, which could be inside any later test."""
    # This runs under the filters of the module's first test, which may turn warnings into errors.
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()


@pytest.fixture(scope="session")
def molene():
    """Hourly temperatures at 37 stations (Météo-France), which are not part of this project."""
    path = Path(__file__).parents[2] / "shared" / "data" / "molene_temperature.csv"
    if not path.exists():
        pytest.skip("the Molène temperatures are not beside the checkout")
    return np.genfromtxt(path, delimiter=",", skip_header=1)[:, -37:]
