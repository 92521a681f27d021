"""The native vector environment against Gymnasium's own, and every way to call `make_vec`."""

import copy
import multiprocessing
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import NormalizeObservation, RecordEpisodeStatistics

from softsplit.cases import InputError
from softsplit.envs import ENVIRONMENTS, ContingencyVectorEnv
from softsplit.envs.vectors.workers import work_ahead

BOX, TOPOLOGY, TOGGLE = ENVIRONMENTS
STUDY = {"case": "case39", "loading": "stressed"}


def trace(envs, steps=8):
    envs.action_space.seed(0)
    seen = [envs.reset(seed=3)]
    for _ in range(steps):
        seen.append(envs.step(envs.action_space.sample()))
        if envs.metadata["autoreset_mode"] == AutoresetMode.DISABLED and seen[-1][2].any():
            seen.append(envs.reset(options={"reset_mask": seen[-1][2]}))
    return [*seen, envs.get_attr("lp_solves"), envs.call("oracle_cost")]


@pytest.mark.parametrize(
    ("env_id", "mode", "arguments"),
    [
        (BOX, AutoresetMode.SAME_STEP, {"horizon": 2}),
        (TOPOLOGY, AutoresetMode.NEXT_STEP, {"costly_only": True, "preset": "operator"}),
        (TOGGLE, AutoresetMode.SAME_STEP, {"observation": "couplers", "horizon": 3}),
        (TOGGLE, AutoresetMode.DISABLED, {"layout": "random", "observation": "graph", "max_episode_steps": 20}),
    ],
)
def test_the_native_vector_gives_what_gymnasiums_gives(env_id, mode, arguments):
    arguments = {"vector_kwargs": {"autoreset_mode": mode}, **STUDY, **arguments}
    native, plain = (gymnasium.make_vec(env_id, 3, kind, **arguments) for kind in (None, "sync"))
    assert (isinstance(native, ContingencyVectorEnv), isinstance(plain, ContingencyVectorEnv)) == (True, False)
    assert (native.observation_space, native.action_space) == (plain.observation_space, plain.action_space)
    expected = trace(plain)
    assert any(np.any(step[1]) for step in expected if len(step) == 5)
    assert data_equivalence(trace(native), expected, exact=True)


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("env_id", [BOX, TOGGLE])
def test_episodes_that_were_prepared_while_waiting_are_the_same(env_id, sequential):
    eager, plain = (gymnasium.make_vec(env_id, 3, workers=1, sequential=sequential, **STUDY) for _ in range(2))
    step = eager.step
    prepared = []

    def step_after_working_ahead(actions):
        work_ahead(eager.envs, lambda: False)
        prepared.extend(env._prepared.episode for env in eager.envs)
        return step(actions)

    eager.step = step_after_working_ahead
    assert data_equivalence(trace(eager, 20), trace(plain, 20), exact=True)
    assert all(env.episode in prepared for env in eager.envs)
    work_ahead(eager.envs, lambda: False)  # and a reset that asks for another episode gets that one
    assert data_equivalence(eager.reset(seed=9), plain.reset(seed=9), exact=True)


def test_a_worker_changes_no_result_and_its_errors_reach_the_caller():
    arguments = {"autoreset_mode": "SameStep", "horizon": 2, **STUDY}
    alone, spread = (gymnasium.make_vec(BOX, 4, workers=workers, **arguments) for workers in (1, 2))
    before = set(multiprocessing.active_children())
    assert data_equivalence(trace(spread), trace(alone), exact=True)
    (worker,) = set(multiprocessing.active_children()) - before

    actions = alone.action_space.sample()
    twin = copy.deepcopy(spread)
    for bad in (0, 3):  # in this process, and in the worker
        with pytest.raises(InputError, match="NaN"):
            spread.step(np.where(np.arange(4)[:, None] == bad, np.nan, actions))
    assert data_equivalence(spread.reset(seed=1), copy.deepcopy(alone).reset(seed=1), exact=True)
    assert [env.unwrapped.oracle_cost() for env in twin.envs] == list(alone.call("oracle_cost"))
    assert data_equivalence(twin.step(actions), alone.step(actions), exact=True)

    worker.terminate()
    worker.join()
    uses = [lambda: spread.step(actions), spread.reset, lambda: spread.get_attr("lp_solves"), lambda: spread.envs]
    uses += [lambda: spread.set_attr("horizon", 1), spread.render]
    for error, remedy in ((RuntimeError, "workers=1"), (gymnasium.error.ClosedEnvironmentError, "Make the env")):
        for use in uses:
            with pytest.raises(error, match=remedy):
                use()
        spread.close()
    twin.close()
    assert set(multiprocessing.active_children()) <= before


def test_a_closed_vector_goes_on_as_gymnasiums_does_without_its_worker():
    before = set(multiprocessing.active_children())
    spread = gymnasium.make_vec(TOGGLE, 4, workers=2, case="case5")
    plain = gymnasium.make_vec(TOGGLE, 4, "sync", case="case5")
    seen = []
    for envs in (spread, plain):
        trace(envs)
        envs.close()
        envs.close()
        seen.append([envs.get_attr("lp_solves"), envs.step(np.ones(4, int)), envs.reset(), trace(envs), len(envs.envs)])
    assert data_equivalence(*seen, exact=True)
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.slow
@pytest.mark.skipif(multiprocessing.cpu_count() < 2, reason="one core starts no worker")
def test_workers_take_over_by_themselves_in_a_script_without_a_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import gymnasium, numpy\n"
        "print('started')\n"
        "ours, alone = (gymnasium.make_vec('softsplit.envs:SoftSplitToggle-v1', 8, workers=n) for n in (None, 1))\n"
        "ours.reset(seed=0), alone.reset(seed=0)\n"
        "after = 0\n"
        "while after < 20:\n"
        "    actions = ours.action_space.sample()\n"
        "    assert numpy.array_equal(ours.step(actions)[0], alone.step(actions)[0])\n"
        "    after += bool(ours._shares)\n"
    )
    run = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stdout, run.stderr) == (0, "started\n", "")


@pytest.mark.parametrize("kind", [None, "sync", "async"])
@pytest.mark.parametrize("seed", [None, 5])
def test_sequential_environments_share_the_walk(kind, seed):
    options = {"autoreset_mode": AutoresetMode.SAME_STEP}
    envs = gymnasium.make_vec(TOPOLOGY, 3, kind, options, case="case5", split="test", sequential=True)
    infos = [envs.reset(seed=seed)[1], *(envs.step(np.zeros((3, 2), np.int8))[4] for _ in range(2))]
    envs.close()
    assert np.concatenate([info["point"] for info in infos]).tolist() == list(range(9))
    assert "shard" not in envs.spec.kwargs


@pytest.mark.parametrize("kind", [None, "sync", "async"])
@pytest.mark.parametrize("source", ["vector", "environment", "wrapped"])
def test_a_spec_shares_the_walk_and_keeps_its_wrappers_also_through_json(kind, source):
    arguments = {"case": "case5", "sequential": True}
    first = gymnasium.make_vec(TOPOLOGY, 3, kind, **arguments) if source == "vector" else None
    first = first or gymnasium.make(TOPOLOGY, **arguments)
    first = NormalizeObservation(first) if source == "wrapped" else first
    first.close()
    for spec in (first.spec, EnvSpec.from_json(first.spec.to_json())):
        envs = gymnasium.make_vec(spec) if source == "vector" else gymnasium.make_vec(spec, 3, kind)
        assert [envs.reset()[1]["point"].tolist() for _ in range(2)] == [[0, 1, 2], [3, 4, 5]]
        assert isinstance(envs, ContingencyVectorEnv) == (kind is None and source != "wrapped")
        if source == "wrapped":
            assert all(statistics.count > 1 for statistics in envs.get_attr("obs_rms"))
        envs.close()


@pytest.mark.slow
def test_spawned_environments_share_the_walk():
    spec = EnvSpec.from_json(gymnasium.make(TOPOLOGY, case="case5", sequential=True).spec.to_json())
    envs = gymnasium.make_vec(spec, 2, "async", {"context": "spawn"})
    assert envs.reset()[1]["point"].tolist() == [0, 1]
    envs.close()


def test_a_shard_that_the_user_gives_stays():
    envs = gymnasium.make_vec(TOPOLOGY, 2, "sync", case="case5", sequential=True, shard=(4, 5))
    assert envs.reset()[1]["point"].tolist() == [4, 4]


def test_wrappers_apply_and_the_spec_makes_the_vector_again():
    options = {"autoreset_mode": AutoresetMode.SAME_STEP}
    wrappers = [RecordEpisodeStatistics, NormalizeObservation]
    first = gymnasium.make_vec(TOPOLOGY, 2, vector_kwargs=options, wrappers=wrappers, costly_only=True, **STUDY)
    for envs in (first, gymnasium.make_vec(first.spec)):
        envs.reset(seed=0)
        observations, rewards, _, _, infos = envs.step(np.ones((2, 11), np.int8))
        assert rewards.all()
        assert infos["final_info"]["episode"]["r"] == pytest.approx(rewards)
        assert observations[:, envs.get_attr("observation_slices")[0]["demand"]].min() < 0  # no raw demand is


def test_the_environments_have_their_spec_and_render():
    native, plain = (
        gymnasium.make_vec(TOGGLE, 2, kind, case="case5", render_mode="ansi_list") for kind in (None, "sync")
    )
    for envs in (native, plain):
        envs.reset(seed=0)
        envs.step(np.array([1, 2]))
    assert native.render() == plain.render()
    assert native.envs[1].spec.id == TOGGLE


def test_gymnasiums_vector_normalisation_takes_the_default_mode():
    envs = gymnasium.wrappers.vector.NormalizeObservation(gymnasium.make_vec(TOPOLOGY, 4, case="case5"))
    envs.reset(seed=0)
    seen = np.concatenate([envs.step(envs.action_space.sample())[0] for _ in range(60)])
    demand = seen[40:, envs.unwrapped.get_attr("observation_slices")[0]["demand"]][:, 1]
    assert (demand.mean(), demand.std()) == pytest.approx((0, 1), abs=0.25)


@pytest.mark.parametrize("kind", [None, "sync"])
def test_samples_keep_to_the_masks(kind, solved):
    toggles = gymnasium.make_vec(TOGGLE, 2, kind, max_open=1, **STUDY)
    toggles.reset(seed=0)
    toggles.step(np.array([1, 2]))
    masks = toggles.call("action_masks")
    assert {tuple(toggles.action_space.sample(mask=masks)) for _ in range(80)} == {(0, 0), (0, 2), (1, 0), (1, 2)}
    assert {toggles.single_action_space.sample(mask=masks[1]) for _ in range(40)} == {0, 2}

    topologies = gymnasium.make_vec(TOPOLOGY, 2, kind, plan=solved, substations=[2, 3])  # bus 3 is all on section 1
    topologies.reset(seed=0)
    useful = np.array(topologies.call("coupler_mask"))
    assert useful.tolist() == [[True, False]] * 2
    for masks in (topologies.call("action_masks"), useful):
        assert np.array_equal(np.any([topologies.action_space.sample(mask=masks) for _ in range(40)], axis=0), useful)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_the_milp_oracle_works_in_forked_environments_after_an_lp_in_the_parent():
    """HiGHS starts a worker thread only on a machine with several cores, unless it is told to."""
    code = (
        "import gymnasium, highspy, numpy\n"
        "highs = highspy.Highs(); highs.silent(); highs.setOptionValue('threads', 2); highs.addVar(0, 1); highs.run()\n"
        f"made = lambda kind, options: gymnasium.make_vec('softsplit.envs:{TOPOLOGY}', 2, kind, options, "
        "loading='stressed', costly_only=True)\n"
        "parent = made('sync', {}); parent.reset(seed=0)\n"
        "forked = made('async', {'context': 'fork'}); forked.reset(seed=0)\n"
        "forked.call_async('oracle_action', 'milp')\n"
        "try: actions = numpy.array(forked.call_wait(timeout=60))\n"
        "finally: forked.close(terminate=True)\n"
        "assert actions.any()\n"
        "assert numpy.allclose(parent.step(actions)[4]['cost'], parent.call('oracle_cost'), atol=0.2)\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
