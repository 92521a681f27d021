import os
import signal

import pytest
from hypothesis import HealthCheck, Phase, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # tests run side by side
os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],  # shrinking an example that takes a solve costs minutes
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def private_folders(tmp_path_factory):
    os.environ["SOFTSPLIT_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["MINARI_DATASETS_PATH"] = str(tmp_path_factory.mktemp("minari"))


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_as_on_a_terminal():
    """A shell starts a background job with SIGINT ignored, and so would every process that a test starts be."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(autouse=True, scope="session")
def compiled_engine():
    """On a fresh checkout the first use compiles it, and says so in the midst of some test's output."""
    from softsplit.oracle.lp.factory import load_engine

    load_engine("small")


@pytest.fixture(scope="session")
def solved():
    """A small study in which couplers, modules and shedding all play a part. Do not change it."""
    from softsplit.cases import load_case
    from softsplit.oracle import solve

    return solve(load_case("case5", load_scale=1.2), gap=1e-6, workers=1)
