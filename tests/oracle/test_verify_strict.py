"""`verify` under the settings of the preset `strict`: a true plan holds, and a change to any of its figures shows."""

import dataclasses
import json
import re

import numpy as np
import pytest

from softsplit.cases import load_case
from softsplit.cli import main
from softsplit.oracle import coverage, solve, verify

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")

OUTAGES = "line:2-3,line:7-8,converter:7/1,busbar:7,line:4-5+line:2-5"
RULES = {"preset": "strict", "emergency_rating": "A", "reserve": 0, "gamma": 0.2, "short_term_rating": 1.05}


@pytest.fixture(scope="module")
def plan():
    """It switches, moves elements, breaks short-term limits, and has load that no plan can serve."""
    grid = load_case("case5", load_scale=1.2)
    return solve(grid, contingencies=OUTAGES, weight=0.5, method="extensive", compare=True, workers=1, **RULES)


def messages(plan, **changes):
    return "\n".join(map(str, verify(dataclasses.replace(plan, **changes))))


def after_another_action(plan, name, **changes):
    return messages(plan, actions={**plan.actions, name: dataclasses.replace(plan.actions[name], **changes)})


def run_verify(data, tmp_path, capsys, *flags):
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(SystemExit) as end:
        main(["verify", str(tmp_path / "plan.json"), *flags])
    return end.value.code or 0, " ".join(capsys.readouterr().out.split())


def test_a_plan_with_every_kind_of_cost_holds(plan):
    assert min(plan.move_cost, plan.overload_cost, plan.verdict.most_open) > 0
    assert plan.unavoidable_cost == pytest.approx(0.5 * 1000 * 1.2 * 60)  # bus 5 is cut off
    assert verify(plan) == []


@pytest.mark.parametrize("figure", ["move_cost", "overload_cost", "unavoidable_cost", "security_cost", "objective"])
@pytest.mark.parametrize("change", [-1, 1])
def test_each_total_is_checked(plan, figure, change):
    assert f"costs: the {figure.replace('_', ' ')} is given" in messages(
        plan, **{figure: getattr(plan, figure) + change}
    )


def test_the_gap_is_measured_without_the_unavoidable_cost(plan):
    wider = {"status": "time_limit", "lower_bound": plan.objective - 100, "comparison": None}
    assert messages(plan, gap=100 / (plan.objective - plan.unavoidable_cost), **wider) == ""
    assert "the gap is given" in messages(plan, gap=100 / plan.objective, **wider)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"objective": "worst"}, "the security cost is given"),
        ({"weight": 0.501}, "the overload cost is given.*\n.*the security cost is given.*\n.*the unavoidable cost"),
        ({"short_term_rating": 1.051}, "the overload cost is given"),
        ({"short_term_rating": None}, "the overload cost is given"),
        ({"emergency_rating": 1.06}, "the overload cost is given"),
        ({"switch_price": 99.0}, "line:2-3: the cost is given"),
        ({"move_price": 99.0}, "the move cost is given"),
        ({"max_open": 0}, "1 couplers are open, and at most 0"),
        ({"gamma": 0.21}, "γ is 0.2000 and should be 0.2100"),
        ({"module_outage": "station"}, "converter:7/1: converter:7: module 2 is"),
    ],
)
def test_each_setting_is_checked(plan, changes, expected):
    assert re.search(expected, messages(plan, problem=plan.problem.replace(**changes)))


def test_each_contingency_has_its_own_weight(plan):
    weights = dict.fromkeys(plan.actions, 0.5)
    assert messages(plan, problem=plan.problem.replace(weight=tuple(weights.items()))) == ""
    found = messages(plan, problem=plan.problem.replace(weight=tuple((weights | {"busbar:7/1": 0.4}).items())))
    assert "the security cost" in found
    assert "the overload cost" not in found and "the unavoidable cost" not in found


def test_moves_count_from_the_files_own_sections(plan):
    grid = plan.problem.grid
    has_bars = ["bar" if bus in (2, 7) else "" for bus in grid.bus_id]
    rewired = grid.replace(coupler_name=has_bars, from_section=np.isin(grid.bus_id[grid.branch_from], (2, 7)) * 1)
    assert "the move cost is given" in messages(plan, problem=plan.problem.replace(grid=rewired))


def test_a_module_keeps_to_its_fixed_share(plan):
    module_mw = plan.actions["line:2-3"].module_mw.copy()
    module_mw[1] += np.array([1, -1]) * (0.21 * plan.problem.grid.converter_max_mw[1] - module_mw[1, 0])
    assert "converter:7: module 1 is" in after_another_action(plan, "line:2-3", module_mw=module_mw)


def test_a_bus_bar_fault_loses_what_the_plan_put_on_it(plan):
    swapped = dataclasses.replace(plan.plan, section=plan.plan.section ^ (plan.problem.owner == 1))
    places = {violation.place for violation in verify(dataclasses.replace(plan, plan=swapped))}
    assert {"busbar:7/1", "busbar:7/2"} <= places


def test_a_faulted_bus_bar_has_no_coupler_no_load_and_no_module(plan):
    problem = plan.problem
    load = next(e for e, element in enumerate(problem.elements) if (element.kind, element.substation) == ("load", 1))
    side = plan.plan.section[load]
    name = f"busbar:7/{side + 1}"
    action = plan.actions[name]
    assert "which is lost with its bus-bar" in after_another_action(plan, name, open=np.array([False, True]))
    served = action.load_cut_mw - (problem.grid.bus_id == 7)
    assert "bus 7: the cut of a load on the faulted bus-bar" in after_another_action(plan, name, load_cut_mw=served)
    running = action.module_mw.copy()
    running[1, side] = 1.0
    assert f"module {side + 1} is 1.0000 MW and should be 0.0000" in after_another_action(plan, name, module_mw=running)


def test_the_other_bus_bars_are_listed_as_left_out_and_as_not_covered(plan):
    assert {outage.contingency for outage in plan.left_out} == {"busbar:2/1", "busbar:2/2"}
    assert f"left_out lacks {plan.left_out[0].contingency}" in messages(plan, left_out=plan.left_out[1:])
    kind = coverage(plan).by_kind[-1]
    assert (kind.kind, kind.covered, kind.total, kind.missing) == ("bus-bars", 2, 4, ("busbar:2/1", "busbar:2/2"))


@pytest.mark.parametrize("key", ["shed_mw", "shedding", "peak_loading", "above_short_term", "most_open", "moved"])
def test_the_summary_in_a_file_is_checked(plan, key, tmp_path):
    data = json.loads(json.dumps(plan.to_dict()))
    for summary in (data["summary"], data["comparison"]["study"]["summary"]):
        summary[key] = [] if key == "above_short_term" else 0
    (tmp_path / "plan.json").write_text(json.dumps(data))
    own, compared = verify(tmp_path / "plan.json")
    assert own.message.startswith(f"the summary's {key} ")
    assert compared.message == f"in the comparison, {own.message}"


@pytest.mark.parametrize("key", ["generation_cost", "unavoidable_cost", "switchings"])
def test_the_studys_parts_in_the_comparison_are_checked(plan, key):
    study = plan.comparison.study
    changed = dataclasses.replace(study, **{key: getattr(study, key) + 1})
    assert "in the comparison is given" in messages(
        plan, comparison=dataclasses.replace(plan.comparison, study=changed)
    )


def test_the_command_names_broken_short_term_limits_and_assumptions(plan, tmp_path, capsys):
    data = plan.to_dict()
    code, text = run_verify(data, tmp_path, capsys)
    assert code == 0
    assert "at a score of" in text
    assert f"They are exceeded after {plan.verdict.above_short_term[0]}" in text
    assert "a short-term rating of 1.05 × rateA" in text
    document = json.loads(run_verify(data, tmp_path, capsys, "--json")[1])
    assert "short_term_rating" in [limit["limit"] for limit in document["looser_limits"]]
    assert any("two modules" in phrase and "0.2" in phrase for phrase in document["assumed"])

    data["summary"]["shed_mw"] = 0.0
    code, text = run_verify(data, tmp_path, capsys)
    assert code == 1 and "the summary's shed_mw" in text
