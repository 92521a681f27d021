import dataclasses
import itertools
import json
import re
import subprocess
import sys

import pytest
from killing import states_after_each_file
from markdown_it import MarkdownIt

from softsplit.agents import Task, evaluate
from softsplit.cli import report_figures
from softsplit.common.locks import locked

QUICK = "evaluate --case case5 --loading stressed --episodes 4 --workers 1 --baselines greedy"
SUITE = "evaluate --suite large --case pglib_opf_case118_ieee --episodes 1 --workers 1 --baselines none"


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("[!.]*"))


def test_a_policy_in_a_file_is_scored_on_a_layout(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(
        "from softsplit.agents import Policy\n"
        "class All(Policy):\n"
        "    def act(self, observation, console):\n"
        "        return console.action_for(console.coupler_mask())\n"
    )
    line = "evaluate mine.py:All --case case39 --layout 3 --costly-only --episodes 8 --workers 1 --baselines dual:2"
    code, out, err = command(f"{line} --json --out report")
    summary = json.loads(out)
    assert (code, list(summary["policies"])) == (0, ["dual:2", "branch-and-bound", "All"])
    assert summary["episodes_costly"] == 8
    assert summary == json.loads((tmp_path / "report" / "scores.json").read_text())
    assert err.count("All does more harm than good") == 1
    assert "All does more harm than good" in (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert "Did you mean 'All'" in command(line.replace(":All", ":Al"))[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--suite huge", "Unknown suite"),
        ("--suite large --layout 3 --split validation", "Leave out --layout, --split"),
        ("--suite large --case case39", "pglib_opf_case118_ieee"),
        ("--case case5 --baselines dual:0", "Unknown baseline"),
        ("--case case5 --voltage-band 0.9,1.1", "Add --ac"),
        ("--case case5 --vecnormalize x.pkl", "0 .zip files"),
        ("--case case5 --proof-lps 0", "proof_lps"),
        ("pretrained", "--case"),
    ],
)
def test_bad_flags_are_refused(command, line, message):
    code, _, err = command(f"evaluate {line}")
    assert (code, message in err) == (2, True)


@pytest.mark.parametrize("line", [QUICK, SUITE])
def test_a_kill_after_any_file_leaves_one_whole_report_or_none(command, tmp_path, monkeypatch, line):
    monkeypatch.setattr(report_figures, "_quality", lambda report: report_figures.Figure((1, 1)))
    monkeypatch.setattr(report_figures, "_regret", lambda report: report_figures.Figure((1, 1)))
    monkeypatch.setattr("softsplit.agents.benchmark.reports.report_files.page", lambda report: "page")
    folder = tmp_path / "report"
    assert command(f"{line} --seed 1 --out report")[0] == 0
    whole = files_in(folder)
    with states_after_each_file(folder) as states:
        assert command(f"{line} --seed 2 --out report --overwrite")[0] == 0
    *unfinished, finished = states
    assert len(unfinished) >= 9
    assert (files_in(finished), json.loads((finished / "scores.json").read_text())["seed"]) == (whole, 2)
    assert "already exists" in command(f"{line} --out {finished.name}")[2]
    for state in unfinished:
        assert not (state / "scores.json").exists()
        assert command(f"{line} --out {state.name}")[0] == 0
        assert files_in(state) == whole


def test_other_files_in_the_folder_are_never_lost(command, tmp_path):
    assert command(f"{QUICK} --out reports/case39")[0] == 0
    before = files_in(tmp_path / "reports" / "case39")
    assert "already exists" in command(f"{QUICK} --out reports")[2]
    (tmp_path / "reports" / "learning_curves.png").write_text("of an earlier report")
    assert command(f"{QUICK} --out reports --overwrite")[0] == 0
    assert files_in(tmp_path / "reports" / "case39") == before
    assert not (tmp_path / "reports" / "learning_curves.png").exists()


def test_a_second_command_on_the_same_folder_is_refused(tmp_path):
    with locked(tmp_path / "report"):
        line = [sys.executable, "-m", "softsplit.cli", *QUICK.split(), "--out", "report", "--overwrite"]
        second = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert (second.returncode, second.stdout) == (2, "")
    assert "another" in second.stderr.lower()
    assert not (tmp_path / "report" / "scores.md").exists()


def test_names_stay_text_in_markdown_and_in_a_notebook(tmp_path):
    names = ["<b>", "[t](u)", "a|b", "*x* _y_ `z` ~~w~~", "- list", "1. list", "&amp;", "back\\", "<http://a.b>", "# h"]
    policies = dict.fromkeys(names, lambda observation: [0, 0])
    report = evaluate(policies, Task.define("case5", "stressed"), episodes=20, baselines=())
    report = dataclasses.replace(report, lower_bound=0 * report.optimal_cost, optimal_cost=2 * report.do_nothing_cost)
    report.save(tmp_path)
    text = (tmp_path / "scores.md").read_text(encoding="utf-8")
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(text)[1:]
    blocks = {re.sub("_open|_close", "", token.type) for token in tokens}
    assert blocks == {"paragraph", "table", "thead", "tbody", "tr", "th", "td", "inline", "blockquote"}
    inline = [child for token in tokens for child in token.children or ()]
    assert {child.type for child in inline} == {"text", "strong_open", "strong_close"}
    assert {after.content for child, after in itertools.pairwise(inline) if child.type == "strong_open"} == {"Warning:"}
    assert set(names) <= {child.content for child in inline}
    assert "<iframe" in report._repr_html_()
    assert "<http://a.b>" not in report.html()
