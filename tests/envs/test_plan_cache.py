import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from softsplit.envs import SoftSplitTopologyEnv, plans

pytestmark = pytest.mark.filterwarnings("ignore:No plan is shipped")


@pytest.fixture
def solves(monkeypatch, tmp_path):
    """An empty cache, and a list that grows with every solve."""
    monkeypatch.setenv("SOFTSPLIT_CACHE", str(tmp_path))
    calls, solve = [], plans.solve
    monkeypatch.setattr(plans, "solve", lambda *args, **keywords: calls.append(1) or solve(*args, **keywords))
    return calls


def make(_=None):
    return SoftSplitTopologyEnv("case5", load_scale=1.05, contingencies="line:1-2,line:1-3")


def test_environments_that_start_together_solve_once(solves):
    with ThreadPoolExecutor(3) as pool:
        sections = {env.section.tobytes() for env in pool.map(make, range(3))}
    assert (len(solves), len(sections)) == (1, 1)


@pytest.mark.parametrize("damage", ["cut short", "no plan", "another study"])
def test_a_damaged_plan_is_set_aside_and_solved_again(solves, solved, tmp_path, damage):
    section = make().section
    (path,) = tmp_path.glob("plan-*.json")
    text = {"cut short": path.read_text()[:200], "no plan": "[]", "another study": json.dumps(solved.to_dict())}[damage]
    path.write_text(text)
    with pytest.warns(UserWarning, match="cached plan cannot be used"):
        assert np.array_equal(make().section, section)
    assert path.with_suffix(".damaged").read_text() == text
    make()
    assert len(solves) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(solves, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SOFTSPLIT_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(UserWarning, match="not cached"):
        assert make().plan.status == "optimal"
