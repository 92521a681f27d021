"""Settings as files: in Python, as flags and in a settings file, and what is left of them once they are gone."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

from softsplit.agents import Task, advise
from softsplit.cases import CaseWarning, InputError, load_case
from softsplit.cli.briefing import show_solution
from softsplit.cli.tasks import TASK_KEYS, read_config
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.oracle import Problem, Solution, load_solution, solve, verify
from softsplit.oracle.explaining.operations import operations_after
from softsplit.oracle.explaining.steps import as_data, as_steps
from softsplit.views.page.plan import plan_page

GRID = load_case("case5", load_scale=1.2)
FILES = {
    "contingencies": "contingency,label,weight\nline:9-7,East tie,0.5\nline:1-2,,2\ngen:1+line:2-3,Storm,0.1\n",
    "monitored": "line:7-10\nline:3-1\nline:7-8\n",
    "switchable_lines": "line:8-9\n",
    "phase_shifters": "line:2-3\n",
    "sections": "substation,element,section\n7,line:7-10,2\n",
    "reserve": "generator,mw,price\ngen:2,10,40\ngen:6,5,\n",
}


@pytest.fixture
def files(tmp_path):
    folder = tmp_path / "My Lists"
    folder.mkdir()
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text)
    return {name: folder / f"{name}.csv" for name in FILES}


def test_a_plan_holds_what_its_files_said(files, tmp_path, capsys):
    solve(GRID, objective="sum", workers=1, out=tmp_path / "plan.json", **files)
    shutil.rmtree(files["reserve"].parent)
    assert "My Lists" not in (tmp_path / "plan.json").read_text()
    assert verify(tmp_path / "plan.json") == []
    solution = load_solution(tmp_path / "plan.json")
    problem = solution.problem
    expected = {
        "substations": [7],
        "sections": "file",
        "monitored": ["line:1-3", "line:7-8", "line:7-10"],
        "switchable_lines": ["line:8-9"],
        "phase_shifters": ["line:2-3"],
        "reserve": {"gen:2": {"mw": 10, "price": 40}, "gen:6": {"mw": 5}},
        "weight": {"line:1-2": 2, "line:7-9": 0.5, "gen:1+line:2-3": 0.1},
    }
    assert {name: problem.settings()[name] for name in expected} == expected
    assert [name for name, section in solution.sections[7].items() if section == 2] == ["line:7-10"]
    assert problem.labels == {"line:7-9": "East tie", "gen:1+line:2-3": "Storm"}
    again = Problem.define(problem.grid, **pickle.loads(pickle.dumps(problem.settings())))
    assert again == problem and again.labels == problem.labels
    assert solution.require_action("Storm") is solution.actions["gen:1+line:2-3"]
    show_solution(solution, 3)
    assert "gen:1+line:2-3 (Storm)  $" in capsys.readouterr().out
    assert "East tie" in plan_page(solution)


def test_a_stored_plan_reads_no_file(files):
    data = solve(GRID, "dcc", contingencies="line:1-2", workers=1).to_dict()
    with pytest.raises(ValueError, match="none of its contingencies"):
        Solution.from_dict(data | {"labels": {"line:2-3": "Other"}})
    data["settings"]["monitored"] = str(files["monitored"])
    with pytest.raises(ValueError, match="names a file"):
        Solution.from_dict(data)


def test_weights_are_never_dropped_in_silence(files):
    with pytest.warns(CaseWarning, match="count only under objective sum"):
        assert Problem.define(GRID, contingencies=files["contingencies"]).weight == 1
    with pytest.raises(InputError, match="so has the setting weight"):
        Problem.define(GRID, contingencies=files["contingencies"], objective="sum", weight=1)


def test_substations_win_over_those_of_the_sheet(files, tmp_path):
    (tmp_path / "buses.txt").write_text("2\n7\n")
    for buses in ("2,7", str(tmp_path / "buses.txt")):
        problem = Problem.define(GRID, sections=files["sections"], substations=buses)
        assert problem.substation_ids == [2, 7] and problem.fixed_section.sum() == 1


def test_a_task_from_a_settings_file_outlives_its_files(files):
    config = files["reserve"].with_name("task.toml")
    files["monitored"].rename(config.with_name("Watched"))
    names = {name: path.name for name, path in files.items()} | {"monitored": "Watched", "objective": "sum"}
    config.write_text("".join(f'{name} = "{value}"\n' for name, value in names.items()))
    task = Task.define(GRID, env="SoftSplitTopology-v1", **read_config(config, TASK_KEYS))
    shutil.rmtree(config.parent)
    stored = Task.from_dict(json.loads(json.dumps(task.to_dict())), task.plan)
    assert stored == task and len(stored.problem.monitored) == 3 and stored.make().section.sum() == 1


def test_a_settings_file_takes_a_table_of_reserves(tmp_path):
    Path(config := tmp_path / "task.toml").write_text('sections = "Free"\n[reserve]\n"gen:Mill-A" = {mw = 5}')
    assert read_config(config, TASK_KEYS) == {"sections": "free", "reserve": {"gen:Mill-A": {"mw": 5}}}


def test_a_plan_lends_its_sheet_to_the_case_at_another_loading(files):
    plan = solve(GRID, sections=files["sections"], contingencies="line:7-9", workers=1)
    env = ALL_ENVIRONMENTS["SoftSplitTopology-v1"]("case5", plan=plan)
    assert env.section.tolist() == plan.plan.section.tolist() and env.section.any()


@pytest.mark.slow
def test_advice_takes_files_and_labels(files):
    of_equipment = {name: files[name] for name in ("sections", "monitored", "reserve")}
    advice = advise(GRID, "line:7-9", dispatch="economic", ac=False, **of_equipment)
    assert advice.sections == "sheet" and advice.problem.substation_ids == [7]
    plan = solve(GRID, objective="sum", contingencies=files["contingencies"], workers=1, **of_equipment)
    advice = advise(plan, "Storm", ac=False)
    assert advice.problem.caption(advice.contingency) == "gen:1+line:2-3 (Storm)"
    best = min(action.cost for action in (advice.do_nothing, *advice.actions))
    assert best == pytest.approx(plan.actions["gen:1+line:2-3"].cost, abs=0.01)


def test_steps_show_the_names_of_buses_and_json_keeps_their_numbers():
    solution = solve(GRID.replace(bus_label=[f"TOWN {bus}" for bus in GRID.bus_id]), workers=1)
    operations = [each for outage in solution.problem.contingencies for each in operations_after(solution, outage)]
    text = dict(as_steps(operations))
    assert "coupler at bus 7 (TOWN 7)" in text["open"] and "(TOWN" in text["shed"]
    assert "TOWN" not in json.dumps(as_data(operations))
