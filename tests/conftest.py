import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

import clusterwmw as cw

matplotlib.use("agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def pups():
    return cw.datasets.load_rat_pups()


@pytest.fixture
def by_sex(pups):
    return pups.weight, pups.sex, pups.litter
