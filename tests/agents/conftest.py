import pytest

from softsplit.agents import Task, train

#: A task that takes seconds to learn: which of two couplers helps depends on the outage and the loads.
SMALL = {"case": "case5", "loading": "stressed", "contingencies": "line:2-4,line:7-8,line:7-9,converter:7/2"}
QUICK = {"hidden": [64, 64], "validation_episodes": 400, "checkpoints": 3, "workers": 1}


@pytest.fixture(scope="session")
def small_task():
    return lambda env="SoftSplitTopology-v0", **arguments: Task.define(env=env, **SMALL, **arguments)


@pytest.fixture(scope="session")
def quick_train():
    return lambda task, out, algo="bc", **settings: train(task, out, algo, **(QUICK | settings))


@pytest.fixture(scope="session")
def cloned(small_task, quick_train, tmp_path_factory):
    """A finished run. Copy it before changing it."""
    return quick_train(small_task(), tmp_path_factory.mktemp("runs") / "cloned", episodes=4000, epochs=30, priced=1500)
