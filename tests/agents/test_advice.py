"""`advise`, from plans and from case files."""

import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case9

from softsplit.agents.advice import advise
from softsplit.cases import CaseWarning, InputError, load_case, write_matpower
from softsplit.cli.app import main
from softsplit.envs import SoftSplitTopologyEnv
from softsplit.oracle import load_solution, solve
from softsplit.oracle.corrective.switching import best_couplers
from softsplit.oracle.lp.dispatch import Dispatcher

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
ROOT = Path(__file__).parents[2]
PLAN = ROOT / "envs/shipped/case39-stressed.json"
STORED = ROOT / "tests/stored/v1"


def with_dispatch(factor):
    """`case39` with the shipped plan's dispatch as its own, and its outputs multiplied."""
    grid = load_case("case39", "stressed")
    plan = load_solution(PLAN).plan
    return grid.replace(ac=dataclasses.replace(grid.ac, gen_mw=factor * plan.gen_mw, converter_mw=plan.setpoint_mw))


def test_advice_on_a_plan_reaches_the_plans_own_action():
    solution = load_solution(PLAN)
    switched = [name for name, action in solution.actions.items() if action.open.any()]
    assert len(switched) >= 3
    for name in switched[:5]:
        advice = advise(solution, name, ac=False)
        assert advice.actions[0].cost == pytest.approx(solution.actions[name].cost, rel=1e-6, abs=0.01)


@pytest.mark.parametrize(
    ("contingency", "study"),
    [("line:8-5", {}), ("line:8-5+gen:12", {"preset": "operator"}), ("line:8-5", {"max_open": 1})],
)
def test_each_action_is_priced_right_and_needs_all_its_couplers(contingency, study):
    advice = advise("pglib_opf_case118_ieee", contingency, layout=4, ac=False, **study)
    problem = advice.problem
    section = SoftSplitTopologyEnv(problem.grid, layout=4, dispatch="given").section
    dispatcher = Dispatcher(problem, section, advice.point)
    (outage,) = problem.contingencies
    assert advice.do_nothing.cost == pytest.approx(dispatcher.solve(outage, dispatcher.closed).cost)
    costs = [action.cost for action in advice.actions]
    assert 1 <= len(costs) <= 3
    assert np.all(np.diff(costs) > -0.01)
    for advised in advice.actions:
        opened = advised.action.open
        assert [int(bus) for bus in advised.open] == np.array(problem.substation_ids)[opened].tolist()
        assert opened.sum() <= problem.open_limit
        assert advised.cost == pytest.approx(dispatcher.solve(outage, opened).cost, abs=0.01)
        assert advised.saving == pytest.approx(advice.do_nothing.cost - advised.cost)
        for coupler in np.flatnonzero(opened):
            assert dispatcher.solve(outage, opened & (np.arange(len(opened)) != coupler)).cost > advised.cost
    best = best_couplers(dispatcher, outage, max_solves=100)
    assert advice.actions[0].saving > 0.9 * (advice.do_nothing.cost - best.cost)


def test_a_case_file_keeps_its_dispatch_less_its_losses(tmp_path):
    worst = load_solution(PLAN).worst_contingency
    write_matpower(with_dispatch(1.02), tmp_path / "solved.m")
    advice = advise(tmp_path / "solved.m", worst, plan=PLAN, ac=False)
    plan = load_solution(PLAN).plan
    np.testing.assert_allclose(advice.point.gen_mw, plan.gen_mw, atol=1e-6)
    np.testing.assert_allclose(advice.point.setpoint_mw, plan.setpoint_mw, atol=1e-6)
    assert advice.losses_mw == pytest.approx(0.02 * plan.gen_mw.sum())
    assert advice.do_nothing.cost == pytest.approx(advise(PLAN, worst, ac=False).do_nothing.cost)


@pytest.mark.parametrize(("factor", "side"), [(0.99, "too little"), (1.2, "too much")])
def test_an_unbalanced_case_says_by_how_much(factor, side):
    mismatch_mw = abs(factor - 1) * load_solution(PLAN).plan.gen_mw.sum()
    with pytest.raises(InputError, match=re.escape(f"{mismatch_mw:,.3f} MW {side}") + ".*economic"):
        advise(with_dispatch(factor), "line:1-2")


def test_an_overloaded_case_is_advised_with_a_warning():
    with pytest.warns(CaseWarning, match=r"overloaded before any outage: line:\S+ by [\d.]+ MW"):
        assert advise(with_dispatch(1), "line:1-2", rating_scale=0.7, ac=False).do_nothing.cost > 0


def test_a_run_for_one_grid_advises_on_it_and_on_no_other():
    run = STORED / "run"
    advice = advise(run / "plan.json", "line:7-9", run=run, ac=False)
    assert (advice.policy, advice.sections) == ("run", "run")
    assert advice.do_nothing.cost == advise(run / "plan.json", "line:7-9", ac=False).do_nothing.cost
    with pytest.raises(InputError, match="another grid"):
        advise("case39", "line:1-2", run=run)


@pytest.mark.parametrize(
    ("source", "contingency", "arguments", "message"),
    [
        ("case39", "line:1-99", {}, "Did you mean"),
        ("case39", "converter:2", {}, "such as converter:2/1"),
        ("case39", "line:1-2", {"layout": "random"}, "one layout"),
        ("case39", "line:1-2", {"contingencies": "n-1"}, "takes no contingencies"),
        ("case39", "line:1-2", {"dispatch": "plan"}, "case, economic"),
        ("case39", "line:1-2", {"run": "nowhere"}, "not a run folder"),
        (PLAN, "line:1-2", {"loading": "stressed"}, "Leave out loading"),
        ("missing.json", "line:1-2", {}, "missing.json"),
    ],
)
def test_bad_input_names_its_remedy(source, contingency, arguments, message):
    with pytest.raises(InputError, match=message):
        advise(source, contingency, **arguments)


def test_the_command_prints_savings_and_ac_results(capsys):
    solution = load_solution(PLAN)
    name = next(name for name, action in solution.actions.items() if action.open.any())
    printed = []
    for flags in ([], ["--json"]):
        with pytest.raises(SystemExit) as ended:
            main(["advise", str(PLAN), "--contingency", name, "--top", "1", *flags])
        assert ended.value.code == 0
        printed.append(capsys.readouterr().out)
    (best,) = json.loads(printed[1])["actions"]
    assert best["ac"]["converged"]
    for shown in (
        f"saves ${best['saving']:,.2f}",
        f"coupler at bus {best['open'][0]}",
        f"{best['ac']['worst_loading']:.1%}",
    ):
        assert shown in printed[0]


@pytest.mark.parametrize(
    ("study", "causes", "remedy"),
    [
        ({"mode": "dcc"}, "mode dcc opens no coupler", {"mode": "ntrdcc-c"}),
        ({"substations": "none"}, "no bus can split", {"substations": "2"}),
        ({"max_open": 0}, "max_open is 0", {"max_open": 1}),
    ],
)
def test_a_study_without_couplers_is_told_what_it_lacks_and_that_works(study, causes, remedy):
    plan = solve(load_case("case5"), contingencies="line:1-2", workers=1, **study)
    (flag,) = (f"--{name.replace('_', '-')}" for name in remedy)
    for source, arguments in ((plan, {}), ("case5", study)):
        with pytest.raises(InputError, match=f"as {causes}. Give") as refusal:
            advise(source, "line:1-2", ac=False, **arguments)
        assert re.findall(r"--[a-z-]+", str(refusal.value)) == [flag]
        assert advise(source, "line:1-2", ac=False, **arguments | remedy).problem.open_limit


def test_a_grid_without_a_splittable_bus_needs_buses_in_any_mode():
    plan = solve(load_case(case9()), "dcc", workers=1)
    with pytest.raises(InputError, match=r"--mode ntrdcc-c and .* --substations"):
        advise(plan, "line:4-5")
    with pytest.raises(InputError, match=r"as no bus can split\. Give the buses"):
        advise(plan, "line:4-5", mode="ntrdcc-c")
    assert advise(plan, "line:4-5", mode="ntrdcc-c", substations="4", ac=False).problem.n_couplers == 1


@pytest.mark.parametrize("contingency", ["line:6-11", "busbar:16/2"])
def test_under_strict_a_cost_includes_its_switchings_and_short_term_overloads_are_named(contingency):
    advice = advise("case39", contingency, loading="stressed", preset="strict", ac=False)
    assert advice.actions
    for advised in advice.actions:
        assert 1 <= len(advised.open) <= 3
        moves_cost = advice.problem.controls.cost(advice.point, advised.action)
        assert advised.cost == pytest.approx(moves_cost + 100 * len(advised.open))
    worst = advice.summary()["short_term_overloads"][0]
    assert worst["flow_mw"] > worst["limit_mw"] == pytest.approx(1.5 * 0.9 * 600)
    unhurried = advise("case39", contingency, loading="stressed", preset="strict", short_term_rating=3, ac=False)
    assert unhurried.short_term_overloads == () and unhurried.do_nothing.cost == advice.do_nothing.cost


def test_a_plan_with_a_table_of_weights_gets_advice_on_an_outage_that_the_table_lacks():
    weight = {"line:1-2": 0.5, "line:2-3": 0.25}
    plan = solve(load_case("case5"), preset="strict", contingencies=list(weight), weight=weight, method="extensive")
    advice = advise(plan, "busbar:2/1", ac=False)
    assert advice.problem.switch_price == 100 and advice.do_nothing.action.gamma.tolist() == [0.5, 0.5]
    assert SoftSplitTopologyEnv(plan=plan).problem.weights.tolist() == [0.5, 0.25]
    assert SoftSplitTopologyEnv(plan=plan, contingencies="generators").problem.weight == 1
