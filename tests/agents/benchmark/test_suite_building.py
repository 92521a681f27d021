"""The search behind the second suites against plain enumeration, and their shipped data against a new build."""

import itertools
import json

import numpy as np
import pytest

from softsplit.agents import SUITES, EpisodeView, Task
from softsplit.agents.benchmark.baselines import Greedy
from softsplit.agents.benchmark.baselines.hard_splits import WholeConverters
from softsplit.agents.benchmark.baselines.lookup import Lookup
from softsplit.agents.benchmark.suites import load_suite_data, load_suite_parts
from softsplit.agents.benchmark.suites.building import LEAST_COST, STUDY, VARIATION, add_episodes, empty_data
from softsplit.agents.benchmark.suites.stored import COLUMNS, suite_file
from softsplit.cases import InputError
from softsplit.oracle import Executor
from softsplit.oracle.corrective.reach import ReachSearch
from softsplit.oracle.corrective.switching import best_couplers

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
ENV = "SoftSplitTopology-v1"
GRIDS = list(dict.fromkeys(grid for grids in SUITES.values() for grid in grids if grid.generation == 2))
CASE39 = SUITES["small-v2"][1]


def costly(env, count):
    """Starts each of the first episodes that a suite would take, and yields its LP and its outage."""
    dear = (index for index in range(env.n_episodes) if env.reset(options={"index": index})[1]["cost"] > LEAST_COST)
    for _ in itertools.islice(dear, count):
        env.episode.dispatcher.keep_duals = True
        yield env.episode.dispatcher, env.episode.outage


def least_cost(lp, outage, max_open):
    couplers = range(lp.problem.n_couplers)
    choices = (opened for size in range(max_open + 1) for opened in itertools.combinations(couplers, size))
    return min(lp.cost(outage, np.isin(couplers, opened)) for opened in choices)


@pytest.mark.parametrize(
    ("case", "changes"), [("case39", {}), ("case39", {"max_angle_rad": 0.05, "switch_price": 0}), ("case24", {})]
)
def test_the_search_proves_what_enumeration_finds(case, changes):
    env = Task.define(case, "stressed", env=ENV, layout=3, **(STUDY | changes)).make("train")
    saved = []
    for lp, outage in costly(env, 6):
        search = ReachSearch(lp, outage, 3)
        hurried, soft, hard = search.best(0), search.best(10_000), search.best(10_000, whole=WholeConverters(lp))
        assert soft.proven and hard.proven
        assert soft.cost == pytest.approx(least_cost(lp, outage, 3), abs=0.01)
        assert hard.cost == pytest.approx(least_cost(WholeConverters(lp), outage, 3), abs=0.01)
        assert hurried.bound <= soft.cost + 0.01 <= hurried.cost + 0.02
        assert min(search.relaxed_bound(), env.result.cost) <= soft.cost + 0.01
        saved.append(env.result.cost - soft.cost)
    assert max(saved) > 1000


def test_without_a_budget_the_search_is_as_good_as_greedy_and_claims_no_proof():
    env = Task.define("pglib_opf_case118_ieee", env=ENV, layout=3, variation=VARIATION, **STUDY).make("train")
    found = []
    for lp, outage in costly(env, 5):
        found.append(ReachSearch(lp, outage, 3).best(0))
        assert found[-1].cost <= Greedy().search(EpisodeView(env)).cost + 0.01
    assert any(not choice.proven and choice.bound < choice.cost for choice in found)


def test_a_resumed_build_gives_the_shipped_episodes():
    data = empty_data(CASE39)
    list(add_episodes(data, 7))
    data = json.loads(json.dumps(data))
    list(add_episodes(data, 25))
    shipped = json.loads(suite_file(CASE39).read_text())
    assert (data["arguments"], data["layouts"]) == (shipped["arguments"], shipped["layouts"])
    assert data["index"] == shipped["index"][:25]
    assert data["best"] == pytest.approx(shipped["best"][:25], abs=0.02)


@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: grid.case)
def test_the_shipped_files_are_whole_and_in_order(grid):
    stored = json.loads(suite_file(grid).read_text())
    assert {len(stored[name]) for name in COLUMNS} == {grid.episodes}
    parts = load_suite_parts(grid)
    assert len({part.arguments["layout"] for part in parts}) == grid.layouts
    known = [item for part in parts for item in part.known.values()]
    assert len(known) == grid.episodes  # so no layout has an episode twice
    assert all(0 <= item.lower_bound <= item.best_cost <= item.hard_cost <= item.do_nothing_cost for item in known)
    assert all(item.lower_bound <= item.hard_bound <= item.hard_cost and len(item.open_buses) <= 3 for item in known)
    assert (
        sorted(index for part in load_suite_parts(grid, True) for index in part.known) == stored["index"][: grid.quick]
    )
    if grid.layouts >= 20:  # the grids of up to 300 buses
        assert all(item.lower_bound == item.best_cost for item in known)


def replay(part, count):
    env = part.task().make("test")
    for index, item in list(part.known.items())[-count:]:
        assert env.reset(options={"index": index})[1]["cost"] == pytest.approx(item.do_nothing_cost, abs=0.02)
        lp, outage, buses = env.episode.dispatcher, env.episode.outage, env.problem.substation_ids
        assert lp.cost(outage, np.isin(buses, item.open_buses)) == pytest.approx(item.best_cost, abs=0.02)
        assert WholeConverters(lp).cost(outage, np.isin(buses, item.hard_buses)) == pytest.approx(item.hard_cost, abs=1)
        yield lp, outage, item


@pytest.mark.parametrize(
    "grid",
    [grid if grid.layouts >= 20 else pytest.param(grid, marks=pytest.mark.slow) for grid in GRIDS],
    ids=lambda grid: grid.case,
)
def test_a_sample_of_the_shipped_costs_is_reproduced(grid):
    assert len(list(replay(load_suite_parts(grid)[-1], 5))) == 5


@pytest.mark.slow
@pytest.mark.parametrize("grid", [grid for grid in GRIDS if grid.layouts >= 20], ids=lambda grid: grid.case)
def test_branch_and_bound_proves_the_same_optima(grid):
    for lp, outage, item in replay(load_suite_parts(grid)[1], 8):
        assert best_couplers(lp, outage, fewest=False).cost == pytest.approx(item.best_cost, abs=0.02)


@pytest.mark.parametrize("env", [ENV, "SoftSplitToggle-v1"])
def test_the_shipped_lookup_is_the_one_that_the_training_split_gives(env):
    part = load_suite_parts(CASE39)[2]
    task = part.task(env=env)
    shipped = part.lookup(task)
    played = task.make("test")
    assert {played.reset(options={"index": index})[1]["contingency"] for index in part.known} == set(shipped.table)
    name = next(name for name, entry in shipped.table.items() if entry.any())
    with Executor(1) as executor:
        fitted = Lookup(task, executor, [name])
    assert np.array_equal(shipped.shortlists[name], fitted.shortlists[name])
    assert (shipped.table[name].tolist(), shipped.table[name].dtype) == (
        fitted.table[name].tolist(),
        fitted.table[name].dtype,
    )
    assert part.lookup(part.task(env="SoftSplit-v1")) is None


def test_a_file_with_too_few_episodes_is_refused(tmp_path):
    stored = json.loads(suite_file(CASE39).read_text())
    suite_file(CASE39, tmp_path).write_text(json.dumps(stored | {name: stored[name][:9] for name in COLUMNS}))
    with pytest.raises(InputError, match=f"it has 9 of {CASE39.episodes} episodes"):
        load_suite_parts(CASE39, folder=tmp_path)
    with pytest.raises(InputError, match="has 20 layouts"):
        load_suite_data(CASE39)
