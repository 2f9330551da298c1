import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from made_tables import plant_table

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
    return plant_table(240)
