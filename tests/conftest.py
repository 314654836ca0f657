import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests import offline

os.environ["MPLBACKEND"] = "Agg"

# Examples are derived from each test's source, so every run draws the same ones.
common = {"derandomize": True, "deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=50, **common)
settings.register_profile("deep", max_examples=1000, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    gc.freeze()  # what is imported stays, so the garbage collector need not go through it again


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def no_other_host():
    offline.attempts.clear()
    yield
    assert offline.attempts == []
