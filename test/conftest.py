import gc
import os

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # the tests start hundreds of processes

import pytest
from cases import SHARED
from hypothesis import HealthCheck, settings

import zmp_planner as zp

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks every module and test


@pytest.fixture(scope="session")
def machine():
    return zp.load_machine("feller_buncher")


@pytest.fixture(scope="session")
def planner(machine):
    return zp.Planner(machine)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip(f"other people's terrain, bags and URDFs are not at {SHARED}")
    return SHARED
