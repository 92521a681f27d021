"""Hard splits, and whose the saving is, against studies that have no modules or no converter moves at all."""

import itertools

import numpy as np
import pytest

from softsplit.agents import Task, evaluate
from softsplit.agents.benchmark.baselines.hard_splits import WholeConverters, best_hard_split
from softsplit.cases import InputError
from softsplit.oracle import Problem
from softsplit.oracle.corrective.switching import CouplerChoice
from softsplit.oracle.lp.factory import corrective_lp

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")


def without_modules(env):
    """An LP of mode ntrdcc-n for each way to put the converters on the sections of this layout."""
    problem = Problem.define(env.problem.grid, "ntrdcc-n", substations=env.problem.substation_ids)
    side = {
        (element.substation, element.name): at for element, at in zip(env.problem.elements, env.section, strict=True)
    }
    section = np.array([side.get((element.substation, element.name), 0) for element in problem.elements])
    converters = [place for place, element in enumerate(problem.elements) if element.kind == "converter"]
    lps = []
    for sides in itertools.product((0, 1), repeat=len(converters)):
        section[converters] = sides
        lps.append(corrective_lp(problem, section.copy(), env.points[0]))
    return lps


@pytest.mark.parametrize("version", ["v0", "v1"])
def test_hard_splits_are_the_best_of_every_place_of_whole_converters(version):
    task = Task.define("case5", "stressed", env=f"SoftSplitTopology-{version}", layout=2, contingencies="lines")
    report = evaluate((), task, episodes=15, costly_only=True, baselines=["hard-splits", "greedy"])
    env = task.make("test")
    lps = without_modules(env)
    expected = []
    for index in report.index.tolist():
        env.reset(options={"index": index})
        for lp in lps:
            lp.load(env.episode.point)
        topologies = map(np.array, itertools.product((False, True), repeat=env.problem.n_couplers))
        expected.append(min(lp.cost(env.episode.outage, opened) for opened in topologies for lp in lps))
    assert report.episodes["hard-splits"][:, 0] == pytest.approx(expected, abs=0.05)
    assert report.saving["episodes_helped_by_gamma"] == np.sum(expected > report.optimal_cost * 1.0001 + 1) > 0
    assert report.saving["gamma_of_opening"] == pytest.approx(1 - report.policies["hard-splits"]["recovered"])
    assert report.saving["gamma_of_opening_at_least"] == pytest.approx(report.saving["gamma_of_opening"], abs=1e-4)
    assert report.policies["hard-splits"]["total_ms"] is None
    # No module stays idle for the policy that plays next.
    assert report.policies["greedy"]["mean_cost"] < report.policies["hard-splits"]["mean_cost"]


def test_a_hard_split_without_a_proof_keeps_a_valid_bound():
    env = Task.define("case24", "stressed", env="SoftSplitTopology-v1", layout=3).make("test", costly_only=True)
    env.reset(seed=0)
    unproven = []
    for _ in range(25):
        env.reset()
        episode = env.episode
        soft = CouplerChoice(env.oracle_couplers(), env.oracle_cost(), bound=env.oracle_cost())
        whole = WholeConverters(episode.dispatcher)
        exact, quick = (best_hard_split(whole, episode.outage, soft, env.max_open, lps) for lps in (np.inf, 1))
        assert exact.proven and soft.cost - 0.01 <= quick.bound <= exact.cost + 0.01 <= quick.cost + 0.02
        assert quick.cost <= whole.cost(episode.outage, soft.opened) + 0.01
        modules_mw = whole.solve(episode.outage, quick.opened).soft_module_mw
        is_open = quick.opened[[len(stations) > 0 for stations in env.problem.soft_converters]]
        assert np.abs(modules_mw[is_open]).min(axis=1, initial=np.inf) == pytest.approx(0, abs=1e-5)
        if not quick.proven:
            unproven.append(quick.cost <= exact.cost + 0.01)
    assert len(unproven) >= 2 and np.mean(unproven) > 0.5


def test_the_shares_are_the_steps_between_the_baselines_and_the_same_in_every_environment():
    def task(env):
        return Task.define("case24", "stressed", env=env, layout=3)

    baselines = ["do-nothing", "converters-only", "hard-splits"]
    box = evaluate((), task("SoftSplit-v1"), episodes=40, baselines=baselines)
    converters, hard = (box.policies[name]["recovered"] for name in baselines[1:])
    shares = [box.saving[key] for key in ("converters", "couplers", "gamma")]
    assert shares == pytest.approx([converters, hard - converters, 1 - hard], abs=1e-4)
    assert 0 < converters < 1 and box.policies["converters-only"]["couplers_open"] == 0

    topology = evaluate((), task("SoftSplitTopology-v1"), episodes=40, baselines=baselines)
    assert topology.saving == pytest.approx(box.saving, rel=1e-4, abs=1e-4)
    assert topology.policies["converters-only"]["recovered"] == 0
    assert f"{shares[0]:.1%} belongs to the converters" in str(topology)


def test_gamma_has_no_share_where_no_action_chooses_it(small_task):
    task = small_task("SoftSplitTopology-v1", gamma=0.5)
    saving = evaluate((), task, episodes=10, baselines=()).saving
    assert saving["gamma"] is None and saving["converters"] + saving["couplers"] == pytest.approx(1)
    with pytest.raises(InputError, match=r"fixes it at 0\.5\. Give --gamma free"):
        evaluate((), task, baselines=["hard-splits"])
