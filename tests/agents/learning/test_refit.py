import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.agents import EpisodeView, load_labels
from softsplit.agents.data.pricing import price_proposals
from softsplit.agents.learning.networks import actor_of
from softsplit.agents.learning.regret import RegretLoss, contingency_shares
from softsplit.agents.learning.settings import BOX
from softsplit.common.archive import read_archive
from softsplit.oracle import Executor

SETS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], dtype=np.int8)


def every_set(observations):
    return np.tile(np.arange(4), (len(observations), 1)), np.tile(SETS, (len(observations), 1, 1))


def priced_by(task, workers, stop=lambda: False):
    with Executor(workers) as executor:
        return price_proposals(task, 450, np.array([0.5, 0.0, 0.25, 0.25]), (0,), every_set, executor, stop)


def test_prices_are_those_of_training_episodes_with_any_number_of_workers(small_task):
    task = small_task()
    priced, env = priced_by(task, 1), task.make("train")
    assert priced["cost"].shape == (450, 4)
    assert set(priced["contingency"]) == {0, 2, 3}
    for row in range(0, 450, 15):
        episode = {
            "point": priced["point"][row],
            "contingency": task.options["contingencies"][priced["contingency"][row]],
        }
        assert np.array_equal(env.reset(options=episode)[0], priced["observation"][row])
        assert priced["cost"][row].min() == pytest.approx(env.oracle_cost(), abs=1e-3)
        assert priced["cost"][row, 2] == pytest.approx(env.step(SETS[2])[4]["cost"])
    again = priced_by(task, 2)
    assert all(np.array_equal(priced[name], again[name]) for name in priced)


@pytest.mark.parametrize("jobs", [1, 4])
def test_stopped_pricing_gives_no_part_of_a_round(small_task, jobs):
    asked = iter(range(100))
    assert priced_by(small_task(), 1, stop=lambda: next(asked) >= jobs) is None


def test_the_refit_prefers_a_safe_set_to_one_that_is_mostly_optimal(cloned):
    labels = load_labels(cloned.folder / "labels.npz").arrays
    extractor = actor_of(cloned.model(cloned.task.make()))[0]
    risky, safe = np.flatnonzero(extractor.menu.sum(dim=1) == 1)
    priced = {
        "observation": np.tile(labels["observation"][0], (10, 1)),
        "choice": np.tile([risky, safe], (10, 1)),
        "cost": np.array([[0.0, 100.0]] * 9 + [[5000.0, 100.0]]),
        "do_nothing_cost": np.full(10, 5000.0),
    }
    loss_of, optimiser = RegretLoss(priced, labels, extractor, 0.0), torch.optim.Adam(extractor.parameters(), 3e-3)
    for _ in range(400):
        optimiser.zero_grad()
        loss_of(torch.arange(10)).backward()
        optimiser.step()
    logits = extractor.chooser(extractor.grid(torch.from_numpy(labels["observation"][0])))
    assert logits[safe] > logits[risky] + 1


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1e7), st.floats(1, 20)), min_size=1, max_size=20))
def test_every_contingency_has_a_share_of_the_pricing(rows):
    contingency, saving, weight = map(np.array, zip(*rows, strict=True))
    labels = {"contingency": contingency, "do_nothing_cost": saving, "optimal_cost": 0 * saving, "weight": weight}
    shares = contingency_shares(labels, 7)
    assert (shares.shape, shares.sum()) == ((7,), pytest.approx(1))
    assert shares.min() > 0.01


def test_search_starts_from_the_refitted_choice_and_goes_on_with_the_cloned_ones(small_task, quick_train, tmp_path):
    run = quick_train(small_task(BOX), tmp_path / "run", episodes=500, epochs=6, priced=300, checkpoints=1)
    plain = quick_train(run.task, tmp_path / "plain", episodes=500, epochs=6, priced=0, checkpoints=1)
    assert (run.curve[-1]["done"], plain.curve[-1]["done"]) == (12, 6)
    rounds = [read_archive(path, "priced-episodes", 1)[1] for path in run.folder.glob("priced-*.npz")]
    assert [len(priced["cost"]) for priced in rounds] == [100, 100, 100]
    env, tried = run.task.make("validation"), []
    console = EpisodeView(env)
    console.simulate = lambda action: tried.append(tuple(action[:2] > 0)) or np.inf
    extractor, search, cloned_search = actor_of(run.model(env))[0], run.policy(3), plain.policy(4)
    for index in range(60):
        observation, console.info = env.reset(options={"index": index})
        if console.info["cost"] > 0:
            tried.clear()
            for policy in (search, cloned_search):
                policy.begin((0, index))
                policy.act(observation, console)
            first = tuple(extractor(torch.from_numpy(observation))[-2:].detach().numpy() > 0)
            assert tried[:3] == [first, *(other for other in tried[3:] if other != first)][:3]
    assert tried
