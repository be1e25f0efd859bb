import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores

import pytest
from hypothesis import settings
from simulate import PLANTED, mixed, planted

from mgamstat import mgam

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data():
    return mixed()


@pytest.fixture(scope="session")
def two_regimes():
    return planted(2000, regimes=2)


@pytest.fixture(scope="session")
def gated(two_regimes):
    return mgam(PLANTED, two_regimes, regimes=2)
