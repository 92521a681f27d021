"""What can be checked of the pages without a browser."""

import dataclasses
import html
import re

import pytest

from softsplit.cases import load_case
from softsplit.cli import main
from softsplit.oracle import solve
from softsplit.views import evaluation_page, plan_page
from softsplit.views.page.wording import Wording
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
        wording = Wording(solution.problem)
        for outage in solution.problem.contingencies:
            action = solution.actions[outage.name]
            steps = "\n".join(step.text for step in wording.steps(scenes.around(outage)[1]))
            totals = {"Shed": action.shed_mw, "Raise": action.reserve_mw.sum(), "Lower": action.curtailed_mw}
            for verb, total_mw in totals.items():
                listed = re.findall(rf"^{verb} (?:\S+ by )?([\d.]+) MW", steps, re.MULTILINE)
                assert sum(map(float, listed)) == pytest.approx(total_mw, abs=0.05 * (len(listed) + 1))
            opened = [bus for bus, is_open in zip(solution.sections, action.open, strict=True) if is_open]
            assert list(map(int, re.findall(r"Open the coupler at bus (\d+)", steps))) == opened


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
