import gc

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=15, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    # The optional packages bring a million objects, which no collection need visit again.
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
