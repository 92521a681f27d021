import numpy as np
import pytest

from softsplit.agents import Task, train
from softsplit.cases import TimeSeries, load_case
from softsplit.cli import main

#: A task that takes seconds to learn: which of two couplers helps depends on the outage and the loads.
SMALL = {"case": "case5", "loading": "stressed", "contingencies": "line:2-4,line:7-8,line:7-9,converter:7/2"}
QUICK = {"hidden": [64, 64], "validation_episodes": 400, "checkpoints": 3, "workers": 1}
#: A run with every stage of cloning, which learns next to nothing.
TINY = {"hidden": [8], "menu": 4, "episodes": 30, "epochs": 2, "priced": 20, "validation_episodes": 12, "workers": 1}


@pytest.fixture(scope="session")
def small_task():
    return lambda env="SoftSplitTopology-v0", **arguments: Task.define(env=env, **SMALL | arguments)


@pytest.fixture(scope="session")
def quick_train():
    return lambda task, out, algo="bc", **settings: train(task, out, algo, **(QUICK | settings))


@pytest.fixture
def tiny_train(monkeypatch):
    monkeypatch.setattr("softsplit.agents.learning.networks._SAMPLED_OBSERVATIONS", 20)

    def run(task, out, algo="bc", **settings):
        tiny = {name: value for name, value in TINY.items() if algo == "bc" or name != "priced"}
        return train(task, out, algo, **(tiny | settings))

    return run


@pytest.fixture(scope="session")
def cloned(small_task, quick_train, tmp_path_factory):
    """A finished run. Copy it before changing it."""
    return quick_train(small_task(), tmp_path_factory.mktemp("runs") / "cloned", episodes=4000, epochs=30, priced=1500)


@pytest.fixture(scope="session")
def small_series():
    """Some rows of a time series for the small task's grid, in which no two rows are alike."""
    grid = load_case(SMALL["case"], SMALL["loading"])
    load_mw = np.random.default_rng(0).uniform(0.8, 1.05, (60, grid.n_bus)) * grid.load_mw
    capacity_mw = np.tile(grid.gen_max_mw, (60, 1))
    return lambda rows: TimeSeries(load_mw[rows], capacity_mw[rows], np.ones_like(capacity_mw)[rows])


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `softsplit LINE` in the test's folder, for its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run
