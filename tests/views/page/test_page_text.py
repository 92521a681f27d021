"""What can be checked of the pages without a browser."""

import dataclasses
import html
import json
import re

import numpy as np
import pytest

from softsplit.cases import load_case
from softsplit.cli import main
from softsplit.cli.briefing import show_solution
from softsplit.common.deadline import Deadline
from softsplit.oracle import solve
from softsplit.oracle.ac import check_ac, repair_ac
from softsplit.oracle.ac.flow.stored_states import StoredStates, flow_before_action
from softsplit.views import evaluation_page, plan_page
from softsplit.views.page.ac_results import AcResults
from softsplit.views.page.wording import FlowWording, page_steps
from softsplit.views.scene import PlanScenes


def words(page):
    """The text that a reader sees before any script runs."""
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", re.search("<main>(.*)</main>", page, re.DOTALL)[1])).split())


def test_the_verdict_comes_first(operated):
    verdict = words(plan_page(operated)).split("Contingencies Search")[0].split("Download CSV")[0]
    for part in (
        f"Cost ${operated.objective:,.0f}",
        "emergency_rating 1.1 reserve 0.2",
        f"is set by {operated.worst_contingency}",
        operated.comparison.text,
        "In AC not checked",
        "may carry 1.1 times rateA, above rateA",
    ):
        assert part in verdict


def test_a_solution_without_a_plan_says_why_and_loads_no_script():
    infeasible = solve(load_case("case5", load_scale=10), "dcc", workers=1)
    page = plan_page(infeasible)
    assert f"Infeasible {infeasible.cause}" in words(page) and "<script" not in page
    assert "case5, mode dcc: infeasible" in infeasible._repr_html_()


def test_the_steps_add_up_to_the_action(operated, solved):
    for solution in (operated, solved):
        scenes = PlanScenes(solution)
        for outage in solution.problem.contingencies:
            action = solution.actions[outage.name]
            after = scenes.around(outage)[1]
            assert page_steps(dataclasses.replace(after, action=None).operations) == page_steps(after.operations)
            steps = "\n".join(step.text for step in page_steps(after.operations))
            totals = {"Shed": action.shed_mw, "Raise": action.reserve_mw.sum(), "Curtail": action.curtailed_mw}
            for verb, total_mw in totals.items():
                listed = re.findall(rf"^{verb} (?:\S+ by )?([\d.]+) MW", steps, re.MULTILINE)
                assert sum(map(float, listed)) == pytest.approx(total_mw, abs=0.05 * (len(listed) + 1))
            opened = [bus for bus, is_open in zip(solution.sections, action.open, strict=True) if is_open]
            assert list(map(int, re.findall(r"Open the coupler at bus (\d+)", steps))) == opened


def counts_that_need_an_action(solution, capsys, tag="Needs an action"):
    """As the terminal, the page's verdict and the page's filter give it."""
    show_solution(solution, 0)
    page = words(plan_page(solution, drawings_mb=0))
    sentence = r"(\d+) of \d+ contingencies need an action"
    found = re.search(sentence, capsys.readouterr().out), re.search(sentence, page), re.search(rf"{tag} \((\d+)", page)
    return [int(match[1]) for match in found]


def test_terminal_and_page_count_the_same_actions(capsys):
    solution = solve(load_case("case39", "stressed"), workers=1)
    costly = sum(action.cost > 0 or action.open.any() for action in solution.actions.values())
    assert 0 < costly < solution.n_contingencies - 10  # a module that takes over from its twin is no action
    assert counts_that_need_an_action(solution, capsys) == [costly] * 3


def table_of(page):
    """The rows that a page opens with, each as its values by column, and its tags."""
    table = json.loads(re.search('id="data">(.*?)</script>', page)[1])["tables"][-1]
    return {
        row["id"]: dict(zip(table["columns"], row["values"], strict=True), tags=row["tags"]) for row in table["rows"]
    }


def test_a_repaired_plan_counts_its_actions_in_dc_and_in_ac(repaired, capsys):
    costly = sum(action.cost > 0 for action in repaired.actions.values())
    assert counts_that_need_an_action(repaired, capsys, "Needs an action in DC") == [costly] * 3
    page = plan_page(repaired)
    assert "Needs an action in AC" in page
    ac = repaired.ac
    parts = (
        f"generation ${ac.generation_cost:,.0f}, losses ${ac.loss_cost:,.2f}, and security (Γ) ${ac.security_cost:,.0f}"
    )
    assert f"costs ${ac.total_cost:,.0f} with losses: {parts}" in words(page)


def test_the_reasons_of_a_repaired_plan_are_those_of_an_ac_check_without_its_actions(repaired):
    # The same dispatch with no action at all, which the AC check can judge after the loss of any meshed branch.
    intact = check_ac(repaired).state("base").action
    voltages = dict.fromkeys(repaired.ac.voltages, repaired.ac.voltages["base"])
    idle = dataclasses.replace(repaired.ac, actions=dict.fromkeys(repaired.actions, intact), voltages=voltages)
    unacted = check_ac(dataclasses.replace(repaired, ac=idle))
    rows = {name: row for name, row in table_of(plan_page(repaired)).items() if name.startswith("line:")}
    assert any("would overload" in row["reason"] for row in rows.values())
    for name, row in rows.items():
        state = unacted.state(name)
        overloaded = {violation.element for violation in state.violations if violation.kind == "overload"}
        assert row["loading_before_percent"] == pytest.approx(100 * state.worst_loading, abs=1e-3)
        assert set(re.findall(r"line:[\d-]+", row["reason"])) == overloaded
        assert ("Needs no action in AC" in row["tags"]) == state.clean


def test_states_that_were_not_reached_in_time_count_apart(repaired):
    check = check_ac(repaired, deadline=Deadline(0))
    page = plan_page(
        dataclasses.replace(repaired, ac=dataclasses.replace(repaired.ac, not_reached=("line:1-2",))), ac=check
    )
    for part in ("not fully checked", f"{len(check.not_reached)} not checked in time", "did not reach 1 state in time"):
        assert part in words(page)
    assert [name for name, row in table_of(page).items() if "Not checked in AC" in row["tags"]] != []
    assert "diverges" not in words(page) and "Not clean in AC" not in words(page)


def test_no_line_of_the_verdict_breaks_between_a_number_and_its_unit(operated):
    figure = re.search('id="verdict-saving".*?class="figure">(.*?)</p>', plan_page(operated), re.DOTALL)[1]
    assert figure.endswith("\N{NO-BREAK SPACE}%)")


def test_the_released_wording_gives_the_same_steps(solved):
    from softsplit.oracle.explaining.steps import listed_powers
    from softsplit.views.page.wording import Wording, dollars

    wording = Wording(solved.problem)
    scenes = PlanScenes(solved)
    after = scenes.around(max(solved.problem.contingencies, key=lambda outage: solved.actions[outage.name].cost))[1]
    assert wording.steps(after) == page_steps(after.operations) and "shed" in wording.brief(after)
    assert f"Run gen:1 at {solved.plan.gen_mw[0]:.1f} MW." in dict(wording.plan_steps(scenes.intact(), []))
    assert listed_powers("abc", [-2.0, 0.01, 3.0]) == "-2.0 MW at a, 3.0 MW at c"
    assert dollars(1234.56) == "$1,235"


def test_a_plan_that_lacks_an_action_is_refused(operated):
    with pytest.raises(ValueError, match="lacks the action"):
        plan_page(dataclasses.replace(operated, actions={}))


def test_an_evaluation_with_nothing_to_recover_has_its_table_and_no_chart():
    scores = {"greedy": {"recovered": None, "recovered_interval": None, "latency_ms": 1.0}}
    page = evaluation_page("case9", {"split": "test"}, ["policy", "mean $"], [["greedy", "12"]], scores)
    assert "policy mean $ greedy 12" in words(page) and "<script" not in page


def test_the_command_writes_the_page_and_replaces_none_unasked(operated, tmp_path, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["report", str(tmp_path / "plan.json"), *map(str, arguments)])
        return stop.value.code, "".join(capsys.readouterr())

    operated.save(tmp_path / "plan.json")
    out = tmp_path / "plan.html"
    code, printed = run()
    assert code == 0 and printed.strip().endswith(str(out))
    for arguments, message in (
        ((), "--overwrite"),
        (("--out", tmp_path / "plan.json", "--overwrite"), "ends in .html"),
        (("--overwrite", "--voltage-band", "0.9,1.1"), "Add --ac"),
        (("--overwrite", "--drawings-mb", -1), "drawings_mb"),
    ):
        code, printed = run(*arguments)
        assert code == 2 and message in printed
    assert "not checked" in words(out.read_text(encoding="utf-8"))
    assert run("--overwrite", "--ac")[0] == 0
    assert "of 5 states clean" in words(out.read_text(encoding="utf-8"))


def test_the_page_lists_the_warnings_that_the_plan_keeps(tmp_path):
    grid = load_case("case5").replace(notes=("The <b>ramps</b> are ignored (generator 2).",))
    solve(grid, "dcc", contingencies="none", workers=1, out=tmp_path / "plan.json")
    assert "<li>The &lt;b&gt;ramps&lt;/b&gt; are ignored (generator 2).</li>" in plan_page(tmp_path / "plan.json")
    assert 'id="warnings"' not in plan_page(solve(grid.replace(notes=()), "dcc", contingencies="none", workers=1))


def test_the_ac_state_before_an_action_keeps_the_repaired_plans_shifts():
    study = {"contingencies": "line:2-4", "phase_shifters": "line:2-5", "switchable_lines": "line:3-4"}
    solution = repair_ac(solve(load_case("case5"), "dcc", workers=1, **study), workers=1)
    plan = dataclasses.replace(solution.ac.plan, shift_deg=np.array([-3.0]))
    solution = dataclasses.replace(solution, ac=dataclasses.replace(solution.ac, plan=plan))
    results = AcResults(solution, check_ac(solution), FlowWording(solution.problem))
    stored = StoredStates(solution)
    for outage in solution.problem.contingencies:
        expected = flow_before_action(stored.network, stored.point, stored.schedule("base"), outage, None)
        before = results.repaired(outage)[0]
        assert results.loading_before_percent(before) == pytest.approx(100 * expected.peak_loading, abs=0.05)
