"""What a report shows and claims: the total effort, `never_worse`, and samples that are too small for a figure."""

import csv
import dataclasses
import re

import numpy as np
import pytest

from softsplit.agents import Policy, Task, evaluate, evaluate_suite
from softsplit.agents.benchmark.reports.report import TABLE_HEADER
from softsplit.agents.benchmark.reports.tables import Table
from softsplit.cases import TimeSeries, load_case
from softsplit.cli import report_figures

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.agents.ScoreWarning")


class TriesEach(Policy):
    """Tries each coupler on its own, through the console or through its steps, and then takes the cheapest."""

    def __init__(self, by_stepping):
        self.by_stepping = by_stepping

    def begin(self, seed):
        self.costs = []

    def act(self, observation, console):
        count = console.problem.n_couplers
        choices = np.eye(count + 1, count, k=-1, dtype=bool)  # none, and then each
        if not self.by_stepping:
            self.costs = self.costs or [console.topology_cost(opened) for opened in choices]
        elif len(self.costs) <= count:
            self.costs.append(console.info["cost"])
        following = len(self.costs) if len(self.costs) <= count else int(np.argmin(self.costs))
        return console.action_for(choices[following])


def test_a_search_counts_the_same_through_steps_and_through_the_console(tmp_path):
    task = Task.define("case39", "stressed", horizon=12)
    policies = {"steps": TriesEach(True), "console": TriesEach(False)}
    report = evaluate(policies, task, episodes=3, costly_only=True, baselines=())
    steps, console = (report.policies[name] for name in policies)
    assert steps["mean_cost"] == pytest.approx(console["mean_cost"])
    assert steps["lp_solves"] == 0 < console["lp_solves"]
    assert steps["total_lp_solves"] == pytest.approx(console["total_lp_solves"], abs=1)

    report.save(tmp_path)
    with open(tmp_path / "episodes.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["policy"] == "steps"]
    assert list(rows[0]).index("total_ms") < list(rows[0]).index("lp_solves")
    for total, *parts in (("total_ms", "latency_ms", "step_ms"), ("total_lp_solves", "lp_solves", "step_lp_solves")):
        assert steps[total] == pytest.approx(sum(steps[part] for part in parts))
        assert steps[total] == pytest.approx(np.mean([float(row[total]) for row in rows]))
    shown = (f"{steps['total_lp_solves']:.2f}", f"{steps['total_ms']:.2f}")
    table = report.sections()[1]
    assert (table.header[-2:], table.rows[1][-2:]) == (("total LPs", "total ms"), shown)
    released = dict(zip(TABLE_HEADER, report.table()[1], strict=True))
    assert (released["LPs"], released["total LPs"], released["total ms"]) == ("0.00", *shown)
    [axes] = report_figures._quality(report).axes
    [marker] = [line for line in axes.lines if line.get_label().startswith("steps")]
    assert list(marker.get_xdata()) == [steps["total_ms"]]
    assert re.search(f'"ms": ?{steps["total_ms"]}', report.html())

    without_steps = dataclasses.replace(report, steps={})
    assert without_steps.sections()[1].header[-2:] == ("LPs", "ms")
    assert report_figures._quality(without_steps).axes[0].get_xlabel().startswith("time to decide")


def test_one_dearer_episode_drops_never_worse_from_every_interval():
    task = Task.define("case39", "stressed")
    honest = evaluate((), task, episodes=40, costly_only=True, baselines=["dual:1", "dual:2", "dual:3"])
    name = "dual:2"  # the first of one pair, and the second of another

    def intervals(report):
        pairs = [pair for pair in report.differences if name in (pair["policy"], pair["against"])]
        return [report.policies[name]["recovered_interval"], *(pair["interval"] for pair in pairs)]

    def without_claim(report):
        return dataclasses.replace(report, never_worse=tuple(set(report.never_worse) - {name}))

    assert (honest.warnings, honest.policies[name]["never_worse"], len(intervals(honest))) == ([], True, 3)
    for narrow, wide in zip(intervals(honest), intervals(without_claim(honest)), strict=True):
        assert np.ptp(narrow) < np.ptp(wide)

    table = honest.episodes[name].copy()
    table[0, 0] = 1.001 * table[0, 1] + 5
    refuted = dataclasses.replace(honest, episodes={**honest.episodes, name: table})
    assert intervals(refuted) == intervals(without_claim(refuted))
    assert [score["never_worse"] for score in refuted.policies.values()] == [True, False, True, True]
    [warning] = refuted.warnings
    assert "dual:2 claims never_worse, but is dearer than doing nothing in 1 episode." in warning


def check_wording(report):
    text = "\n".join([str(report), *report.warnings])
    assert not re.search(r"of the [01]\b|\b1 (costly )?(test )?(episodes|operating points)", text)
    for table in (part for part in report.sections() if isinstance(part, Table)):
        assert "95 % interval" not in table.header
    return text


@pytest.mark.parametrize("baselines", [(), ("dual", "greedy")])
@pytest.mark.parametrize(("episodes", "costly_only"), [(1, False), (3, False), (25, False), (1, True), (3, True)])
def test_a_small_sample_shows_no_figure_that_it_lacks_and_advises_no_flag_that_it_has(episodes, costly_only, baselines):
    task = Task.define("case24", "stressed")
    report = evaluate((), task, episodes=episodes, costly_only=costly_only, baselines=baselines)
    text = check_wording(report)
    assert "–" not in text
    assert "--loading" not in text
    assert ("--costly-only" in text) != costly_only
    page = report.html().partition("<script")[0]
    assert "95 %" not in page
    assert "–" not in page.partition("<main>")[2]
    assert page.count('class="warning"') == len(report.warnings) == (not report.has_saving.any())
    for figure in (report_figures._quality(report), report_figures._regret(report)):
        [axes] = figure.axes
        assert bool(axes.has_data()) != bool(axes.texts)  # a chart, or a sentence in its place
        assert "interval" not in axes.get_ylabel()


def test_a_suite_advises_no_flag_that_it_refuses():
    text = check_wording(evaluate_suite((), "small", episodes=2, baselines=["greedy"]))
    assert "case24: Doing nothing is free" in text
    assert set(re.findall(r"--[a-z-]+", text)) == {"--episodes", "--suite"}  # the note of a newer suite


def test_more_episodes_are_not_advised_where_there_are_none():
    grid = load_case("case5")
    load_mw = np.outer(np.linspace(0.3, 0.35, 10), grid.demand_mw)
    series = TimeSeries(load_mw, np.tile(grid.gen_max_mw, (10, 1)), np.ones((10, len(grid.gen_max_mw))))
    task = Task.define(grid, layout=1, timeseries=series, contingencies="line:2-4")
    [warning] = evaluate((), task, baselines=()).warnings
    assert "The test split has no more episodes" in warning
    assert re.findall(r"--[a-z-]+", warning) == ["--load-scale"]


def test_warnings_stand_apart_in_the_terminal_and_in_markdown(command, tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(report_figures, "draw_report", lambda report, folder: None)
    _, _, err = command("evaluate --case case24 --loading stressed --episodes 3 --baselines none --workers 1 --out r")
    assert re.search(r"^\n\x1b\[[\d;]+mWarning:.*nothing to save.*\n\n", err, re.MULTILINE)
    assert (tmp_path / "r" / "scores.md").read_text(encoding="utf-8").splitlines()[1].startswith("> **Warning:** Doing")
