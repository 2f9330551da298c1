import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from sklearn_rkhsmeta import datasets

settings.register_profile("quick", max_examples=8, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def no_open_figures():
    """pyplot's figures belong to the process, so any earlier test or doctest may have left some."""
    plt.close("all")


@pytest.fixture
def g_data():
    return datasets.g_function(4).sample(150, noise=0.1, random_state=0)


@pytest.fixture
def plant():
    """A clean table. Its terms' variances are 1/3, 2/3 and 1/4, and `idle` has none."""
    rng, n = np.random.default_rng(0), 240
    X = pd.DataFrame(
        {
            "heat": rng.permutation(np.linspace(300, 500, n)),
            "alloy": pd.Categorical(rng.permutation(np.tile(["iron", "tin", "zinc"], n // 3))),
            "coated": rng.permutation(np.arange(n) % 2 == 0),
            "idle": rng.permutation(np.linspace(0, 1, n)),
        }
    )
    y = (X["heat"] - 400) / 100 + X["alloy"].cat.codes + X["coated"] + 0.02 * rng.normal(size=n)
    return X, y.to_numpy()
