import functools
import multiprocessing
import operator
import os
import signal
import subprocess
import sys
import time

import pytest

from softsplit.common.errors import WorkerLostError, WorkerWarning
from softsplit.common.executor import Executor

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)

PARENT = """
from softsplit.common.executor import Executor
with Executor(2) as executor:
    print(sum(executor.map(abs, [-1, -2])), flush=True)
    input()
"""


def total(_=None):
    with Executor(2) as executor:
        return sum(executor.map(abs, [-1, -2, -3]))


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot fork")
def test_jobs_run_inside_a_forked_pool_after_the_parent_had_workers():
    assert total() == 6
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(total).get(60) == 6


def test_workers_end_with_a_killed_parent():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        assert parent.stdout.readline().strip() == b"3"
        parent.kill()
        assert parent.communicate(timeout=60)[0] == b"", "the pipe closes only when the last worker has ended"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_long_job_goes_on_beside_maps_and_can_be_abandoned(workers):
    with Executor(workers) as executor:
        waiting = executor.begin(functools.partial(abs, -7))
        assert list(executor.map(abs, [-1, -2])) == [1, 2]
        assert list(waiting) == [7]
        assert list(executor.begin(functools.partial(time.sleep, 600), stop=lambda: True)) == []
        executor.abandon()
        assert list(executor.map(abs, [-3])) == [3]


def dying_once(marker, job):
    """The job 3 kills its worker, but only the first time."""
    if job == 3 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), KILL)
    return -job


def in_turn(marker):
    while not marker.exists():
        time.sleep(0.01)
    return "beside"


def test_the_jobs_of_a_killed_worker_are_done_again(tmp_path):
    marker = tmp_path / "died"
    with Executor(2) as executor, pytest.warns(WorkerWarning) as caught:
        waiting = executor.begin(functools.partial(in_turn, marker))
        assert list(executor.map(functools.partial(dying_once, marker), range(20))) == [-job for job in range(20)]
        assert list(waiting) == ["beside"]

        os.kill(next(executor.map(operator.call, [os.getpid])), KILL)  # and one that dies between two maps
        assert sorted(executor.map(abs, [-1, -2, -3], ordered=False)) == [1, 2, 3]
        with pytest.raises(TypeError):  # a job's own error is not taken for a death
            list(executor.map(abs, ["text"]))
    assert len(caught) == 1


def test_a_job_that_kills_every_worker_ends_in_a_short_error():
    with Executor(2) as executor:
        with pytest.warns(WorkerWarning), pytest.raises(WorkerLostError, match="lack of memory"):
            list(executor.map(os._exit, [1]))
        executor.abandon()
        assert list(executor.map(operator.call, [os.getpid])) == [os.getpid()]


@pytest.mark.slow
def test_a_job_that_a_cluster_gives_up_ends_in_a_short_error():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 0}}
    with distributed.LocalCluster(**options) as cluster, Executor(scheduler=cluster.scheduler_address) as executor:
        assert list(executor.map(abs, [-2])) == [2]
        with pytest.raises(WorkerLostError, match="Dask cluster"):
            list(executor.map(os._exit, [1]))
        executor.abandon()
        assert list(executor.map(abs, [-1])) == [1]
