import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import leadline.numerics.processor  # noqa: F401  (loads SciPy's BLAS, so that the limit reaches it)

threadpool_limits(1)  # as in the commands: the test workers' BLAS threads would spin against each other

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile once, in a process of its own: otherwise every worker and daemon would, all at once."""
    if not hasattr(session.config, "workerinput"):
        code = "from leadline.numerics import processor as p; p.kernels_are_cached() or p.prepare_kernels()"
        subprocess.run([sys.executable, "-c", code], check=True)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's recordings."""
    folder = os.environ.get("LEADLINE_TEST_DATA")
    if not folder:
        pytest.skip("LEADLINE_TEST_DATA does not name the folder of real recordings")
    return Path(folder)
