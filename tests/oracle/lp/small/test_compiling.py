"""Who loads the compiled code, and what happens when its cache is cold, damaged or cannot be written."""

import os
import subprocess
import sys

import pytest

PLAY = """
import gymnasium
envs = gymnasium.make_vec("softsplit.envs:SoftSplitTopology-v1", 2, case="case39", loading="stressed", workers=2)
print(envs.reset(options={"contingency": "line:2-3", "point": 0})[1]["cost"].round())
envs.close()
"""
#: The superuser can write anywhere, so this takes Numba's two usual folders away instead.
READ_ONLY = """
from numba.core import caching
def refuse(locator):
    raise PermissionError
caching.InTreeCacheLocator.ensure_cache_path = caching.UserWideCacheLocator.ensure_cache_path = refuse
"""
NOTICE = "softsplit: compiling the LP engine."


def run(code, folder, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "SOFTSPLIT_TOLD"))}
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=inherited | variables, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout, result.stderr


def test_help_and_v0_load_no_numba(tmp_path):
    code = """
import contextlib, sys, gymnasium
from softsplit.cli import main
for command in ("", "solve", "advise", "train", "evaluate"):
    with contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
env = gymnasium.make("softsplit.envs:SoftSplit-v0", case="case5", loading="stressed")
env.reset(seed=0)
env.step(env.unwrapped.oracle_action())
sys.exit("numba" in sys.modules)
"""
    assert "--time-limit" in run(code, tmp_path)[0]


@pytest.mark.slow
def test_a_cold_cache_is_filled_once_and_a_damaged_one_is_replaced(tmp_path):
    cache = tmp_path / "cache"
    costs, messages = run(PLAY, tmp_path, NUMBA_CACHE_DIR=str(cache))
    assert messages.count(NOTICE) == 1 and "done once" in messages
    assert run(PLAY, tmp_path, NUMBA_CACHE_DIR=str(cache)) == (costs, "")

    files = sorted(cache.rglob("*.nb?"))
    assert len(files) > 10
    for file in files[::3]:  # some indices, and some machine code
        file.write_bytes(file.read_bytes()[:100])
    again, messages = run(PLAY, tmp_path, NUMBA_CACHE_DIR=str(cache))
    assert (again, messages.count(NOTICE)) == (costs, 1)
    assert run(PLAY, tmp_path, NUMBA_CACHE_DIR=str(cache)) == (costs, "")


@pytest.mark.slow
def test_without_a_folder_to_write_to_it_compiles_and_leaves_nothing(tmp_path):
    costs, messages = run(READ_ONLY + PLAY, tmp_path, TMPDIR=str(tmp_path))
    assert messages.count(NOTICE) == 1 and "NUMBA_CACHE_DIR" in messages
    assert list(tmp_path.iterdir()) == []
    assert costs == run(PLAY, tmp_path)[0]
