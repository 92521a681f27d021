import gymnasium
import numpy as np
import pytest

from softsplit.agents import Task
from softsplit.agents.task import shared_env
from softsplit.cases import InputError


@pytest.mark.parametrize("arguments", [{}, {"layout": 3}, {"layout": "random"}, {"observation": "graph", "horizon": 2}])
def test_a_task_is_the_same_from_its_environment_and_from_its_data(small_task, arguments):
    task = small_task(**arguments)
    assert (task.plan is None) == ("layout" in arguments)
    assert Task.of(gymnasium.make(task.env_id, split="test", **task.arguments())) == task
    assert Task.from_dict(task.to_dict(), task.plan) == task
    assert (task == small_task()) == (not arguments)


def test_an_environment_without_unseen_points_is_no_task():
    with pytest.raises(InputError, match="one operating point"):
        Task.of(gymnasium.make("SoftSplit-v0", case="case5", dispatch="plan"))


def test_equal_tasks_share_no_environment_unless_all_their_data_agree(small_task):
    task = small_task()
    bare = Task(task.env_id, task.grid.replace(rating_c_mw=np.full(task.grid.n_branch, 999.0)), task.plan, task.options)
    assert bare == task
    assert shared_env(task, "test") is shared_env(small_task(), "test")
    assert shared_env(bare, "test").problem.grid.rating_c_mw[0] == 999
