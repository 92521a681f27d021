"""A real Dask scheduler and two worker processes, all on loopback."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client

from softsplit.agents import evaluate, make_labels
from softsplit.cases import InputError, load_case
from softsplit.oracle import Executor, solve
from softsplit.oracle.study import run_study


@pytest.fixture
def cluster(tmp_path):
    def dask(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(tmp_path / "scheduler.json")]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)

    processes = [dask("scheduler", "--port", "0")] + [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        note = tmp_path / "scheduler.json"
        for _ in range(600):
            if note.exists() and note.read_text().strip().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(note.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_all_work_runs_on_a_cluster_that_loses_a_worker(cluster, small_task, quick_train, tmp_path):
    address, processes = cluster
    task, grid = small_task(), load_case("case5", load_scale=1.15)
    for method in ("fast", "paper"):
        assert solve(grid, "ntr", method=method, scheduler=address).objective == pytest.approx(685.582, rel=1e-3)

    def kill(done, total):
        if done == 1000:
            processes[1].kill()

    remote = make_labels(task, tmp_path / "remote.npz", 6000, scheduler=address, progress=kill)
    assert processes[1].wait(10) != 0
    local = make_labels(task, tmp_path / "local.npz", 6000, workers=1)
    assert all(np.array_equal(remote[column], local[column]) for column in local.arrays)
    there, here = (evaluate((), task, episodes=150, baselines=["greedy"], scheduler=where) for where in (address, None))
    assert np.array_equal(there.episodes["greedy"][:, 0], here.episodes["greedy"][:, 0])
    short = {"episodes": 100, "priced": 900, "epochs": 2, "validation_episodes": 20}
    there, here = (
        quick_train(task, tmp_path / name, scheduler=where, **short).read_checkpoint("last")[1]
        for name, where in (("there", address), ("here", None))
    )
    assert all(np.array_equal(there[name], here[name]) for name in here)
    with pytest.warns(UserWarning, match="case5_3_he"):
        assert {row.status for row in run_study(tmp_path / "study", ["case5_3_he"], scheduler=address)} == {"optimal"}


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        Executor(scheduler="tcp://127.0.0.1:1")
