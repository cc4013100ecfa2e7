import os

import pytest


@pytest.fixture(scope="session")
def seed():
    """Tolerances follow from the statistical errors, so any DLE_TEST_SEED should pass."""
    return int(os.environ.get("DLE_TEST_SEED", "0"))
