import functools
import multiprocessing
import subprocess
import sys
import time

import pytest

from softsplit.common.executor import Executor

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
