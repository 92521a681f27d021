"""A plan's tables hold all that it does, under the user's names, and keep the rules of an export."""

import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small_grids import strict_study, study_with_branch_actions

from softsplit.cases import InputError, load_case
from softsplit.cli import main
from softsplit.oracle import Problem, explain, solve
from softsplit.oracle.ac import pypower_case
from softsplit.oracle.tables import files
from softsplit.oracle.tables.files import export_tables
from softsplit.oracle.tables.frames import read_table

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
NAMES = ["dispatch", "sections", "outages", "actions", "steps", "flows"]


def records(tables, name, **wanted):
    rows = (dict(zip(tables.columns(name), row, strict=True)) for row in tables.rows(name))
    return [row for row in rows if wanted.items() <= row.items()]


def flows_by_hand(problem, tables, contingency):
    """A DC power flow of what the tables say to do. Only the impedances and the case's shifts come from the grid."""
    grid = problem.grid
    dispatch = {row["element"]: row for row in records(tables, "dispatch")}
    steps = records(tables, "steps", contingency=contingency)
    lost = {row["element"] for row in records(tables, "outages", contingency=contingency)}
    split = {step["bus"] for step in steps if step["kind"] == "coupler"}
    second = {(row["substation"], row["element"]) for row in records(tables, "sections", section=2)}
    nodes = defaultdict(lambda: len(nodes))

    def node(bus, element):
        return nodes[bus, bus in split and ((bus, element) in second or element.endswith("/2"))]

    values = {name: row["mw"] if row["shift_deg"] is None else row["shift_deg"] for name, row in dispatch.items()}
    for step in steps:
        if step["verb"] == "open" and step["kind"] == "line":
            lost.add(step["element"])
        elif step["verb"] == "modules":
            lost.add(step["element"])  # its modules have the next rows
        elif step["verb"] != "open":
            if step["kind"] != "module":
                assert step["before"] == pytest.approx(dispatch[step["element"]]["mw"] or step["before"])
            values[step["element"]] = step["after"]
            dispatch.setdefault(step["element"], step)

    size = len(problem.node_bus)
    injection_mw, matrix, lines = np.zeros(size), np.zeros((size, size)), []
    for name, row in dispatch.items():
        if name not in lost and row["kind"] in ("gen", "converter", "module"):
            injection_mw[node(row["bus"], name)] += values[name]
        elif name not in lost and row["kind"] == "load":
            injection_mw[node(row["bus"], "load")] -= values[name]
    for i, row in enumerate(records(tables, "flows", contingency="base", kind="line")):
        name, along = row["element"], np.zeros(size)
        along[[node(row["from_bus"], name), node(row["to_bus"], name)]] = 1, -1
        susceptance = grid.susceptance_mw[i] * (name not in lost)
        shift_rad = np.radians(values[name]) if name in values else grid.shift_rad[i]
        matrix += susceptance * np.outer(along, along)
        injection_mw += susceptance * shift_rad * along
        lines.append((susceptance, along, shift_rad))
    angle = np.linalg.lstsq(matrix, injection_mw)[0]
    assert matrix @ angle == pytest.approx(injection_mw, abs=1e-4), "an island is out of balance"
    return [susceptance * (along @ angle - shift_rad) for susceptance, along, shift_rad in lines]


def verbs_checked(solution):
    tables = solution.tables()
    for outage in solution.problem.contingencies:
        ours_mw = [row["flow_mw"] for row in records(tables, "flows", contingency=outage.name, kind="line")]
        assert ours_mw == pytest.approx(flows_by_hand(solution.problem, tables, outage.name), abs=1e-4)
    return {(step["verb"], step["kind"]) for step in records(tables, "steps")}


def verbs_in_random_studies(seeds):
    verbs = set()
    for seed in seeds:
        for grid, mode, options in (strict_study(seed), study_with_branch_actions(seed)):
            if (solution := solve(grid, mode, **options, workers=1)).plan is not None:
                verbs |= verbs_checked(solution)
    return verbs


def test_the_steps_lead_to_the_flows(solved):
    verbs = verbs_checked(solved) | verbs_in_random_studies([0, 1, 2, 3, 56])
    assert verbs >= {("open", "coupler"), ("inject", "module"), ("move", "converter"), ("shed", "load")}


@pytest.mark.slow
def test_the_steps_of_every_kind_lead_to_the_flows():
    assert verbs_in_random_studies(range(150)) >= {("open", "line"), ("shift", "line"), ("raise", "gen")}


def test_actions_agree_with_the_explanation(solved):
    actions = solved.tables()["actions"].set_index("contingency")
    assert actions.cost.to_dict() == {name: action.cost for name, action in solved.actions.items()}
    overloads = {name: each.overloads[0] for name, each in explain(solved).reasons.items() if each.overloads}
    assert overloads
    for name, worst in overloads.items():
        assert actions.loading_before[name] == pytest.approx(worst.loading)
        assert actions.loading_after[name] <= 1 + 1e-6


def test_a_step_too_small_for_words_is_listed(solved):
    action = solved.actions["line:1-2"]
    cut_mw = np.where(np.arange(10) == 9, 0.01, action.load_cut_mw)
    changed = replace(solved, actions={**solved.actions, "line:1-2": replace(action, load_cut_mw=cut_mw)})
    (step,) = records(changed.tables(), "steps", contingency="line:1-2", element="bus 10")
    assert (step["verb"], step["before"] - step["after"]) == ("shed", pytest.approx(0.01))


def test_a_shift_has_its_nearest_tap():
    taps = {"tap_branch_id": [1] * 21, "tap_position": range(-10, 11), "tap_shift_deg": np.arange(-10, 11) / 2}
    grid = load_case("case5", load_scale=1.2).replace(**taps)
    tables = solve(grid, "dcc", phase_shifters="line:1-2", max_shift_deg=5, workers=1).tables()
    (planned,), moves = records(tables, "dispatch", kind="line"), records(tables, "steps", verb="shift")
    assert planned["tap"] == round(2 * planned["shift_deg"])
    assert moves
    assert [move["tap"] for move in moves] == [round(2 * move["after"]) for move in moves]


def test_an_unmonitored_branch_has_its_loading_but_is_never_limiting():
    tables = solve(load_case("case5", load_scale=1.2), "dcc", monitored="line:3-4,line:8-9", workers=1).tables()
    assert set(tables["actions"].limiting_element) <= {"line:3-4", "line:8-9"}
    assert tables["flows"].query("not monitored").loading.max() > 1.1


def test_fewer_flows_are_the_loaded_ones_and_the_others_are_counted(solved):
    every, few = solved.tables()["flows"], solved.tables(min_loading=0.9)
    is_loaded = every[["loading", "loading_before"]].max(axis=1).round(6) >= 0.9
    kept = every[is_loaded | (every.contingency == "base") | (every.kind == "dcline")]
    pd.testing.assert_frame_equal(few["flows"], kept.reset_index(drop=True))
    assert few["actions"].flows_left_out.sum() == len(every) - len(kept) > 0


def test_a_repaired_plan_has_rows_for_both_models():
    grid = load_case("case5", load_scale=1.15)
    grid = grid.replace(ac=grid.ac.replace(shunt_mvar=np.where(grid.bus_id == 5, 5.0, 0.0)))
    solution = solve(grid, "dcc", contingencies="line:1-2,line:2-5", switchable_shunts="all", ac=True, workers=1)
    actions = {**solution.ac.actions, "line:2-5": replace(solution.ac.actions["line:2-5"], shunts_off=(4,))}
    solution = replace(solution, ac=replace(solution.ac, actions=actions, unclean=("line:2-5",)))
    tables = solution.tables()
    units = tables["dispatch"].query("kind == 'gen'").set_index("model")
    assert units.mw["dc"].tolist() == solution.plan.gen_mw.tolist()
    assert units.voltage_pu["dc"].isna().all()
    assert (units.mw - units.loss_mw)["ac"].tolist() == pytest.approx(solution.ac.plan.gen_mw)
    assert units.voltage_pu["ac"].tolist() == solution.ac.voltages["base"].gen_pu.tolist()
    assert tables["dispatch"].query("kind == 'shunt'").mvar.tolist() == [5]
    assert tables["actions"].ac_clean.tolist() == [pd.NA, pd.NA, True, False]
    (shunt,) = records(tables, "steps", contingency="line:2-5", verb="disconnect")
    assert (shunt["model"], shunt["element"], shunt["id"], shunt["before"]) == ("ac", "capacitor at bus 5", 5, 5)
    assert set(tables["steps"].query("verb == 'hold'").model) == {"ac"}

    from pypower.api import ppoption, runpf

    for state in ("base", "line:1-2", "line:2-5"):
        theirs = runpf(pypower_case(solution, state), ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13:15]
        ours = tables["flows"].query("model == 'ac' and contingency == @state and kind == 'line'")
        assert ours[["flow_mw", "flow_mvar"]].to_numpy() == pytest.approx(theirs, abs=1e-3)


AWKWARD = ["007", "1-2", "=A1", "NA", "a, b", 'say "x"', "'q", "Łódź", "1e5", "x;=1"]


@pytest.fixture(scope="module")
def awkward():
    names = {"bus_name": AWKWARD, "branch_name": [*AWKWARD, "", "TRUE", "-1", "7"], "gen_name": AWKWARD[:4]}
    return solve(load_case("case5", load_scale=1.2).replace(**names, ac=None), workers=1)


def test_files_read_back_as_the_frames_without_ac_data(awkward, tmp_path):
    tables = awkward.tables()
    n_rows = export_tables(awkward, tmp_path)
    assert [path.stem for path in n_rows] == list(tables) == NAMES
    for path, count in n_rows.items():
        assert count == len(tables[path.stem]) > 0
        pd.testing.assert_frame_equal(read_table(path), tables[path.stem], atol=1e-6)
    assert set(read_table(tmp_path / "flows.csv").source_name) >= set(AWKWARD)
    plain = pd.read_csv(tmp_path / "flows.csv")
    assert (plain.element[1], plain.source_name[1], plain.flow_mw.dtype) == ("line:1-2", "'1-2", float)


@pytest.mark.filterwarnings("error")
def test_sections_read_back_as_the_setting(awkward, solved, tmp_path):
    for solution in (awkward, solved):
        export_tables(solution, tmp_path, overwrite=True)
        problem = Problem.define(solution.problem.grid, sections=tmp_path / "sections.csv")
        assert problem.elements == solution.problem.elements
        assert problem.fixed_section.tolist() == solution.plan.section.tolist()
        assert problem.fixed_section.any()


def test_labels_and_bus_names_come_through_a_plan_file(tmp_path):
    (tmp_path / "list.csv").write_text("contingency,label\nline:1-2,1-2\nline:2-5+line:7-8,storm\nline:1-3,base\n")
    grid = load_case("case5", load_scale=1.2).replace(bus_label=[f"TOWN {bus}" for bus in range(1, 11)])
    solve(grid, contingencies=tmp_path / "list.csv", workers=1).save(tmp_path / "plan.json")
    tables = {path.stem: read_table(path) for path in export_tables(tmp_path / "plan.json", tmp_path / "out")}
    assert (
        set(tables["actions"].contingency)
        == set(tables["flows"].contingency) - {"base"}
        == {"1-2", "storm", "line:1-3"}
    )
    assert tables["outages"].query("contingency == 'storm'").element.tolist() == ["line:2-5", "line:7-8"]
    for name, bus, column in (
        ("steps", "bus", "bus_name"),
        ("sections", "substation", "bus_name"),
        ("flows", "to_bus", "to_bus_name"),
    ):
        in_ac_grid = tables[name].query("kind != 'dcline'")
        assert len(in_ac_grid)
        assert (in_ac_grid[column] == "TOWN " + in_ac_grid[bus]).all()


def test_a_day_has_a_column_for_its_points_and_one_layout(tmp_path):
    (tmp_path / "day.csv").write_text("hour,load_scale,load_2\n01,0.8,0\n02,1.15,23\n")
    day = solve(load_case("case5"), timeseries=tmp_path / "day.csv", contingencies="line:1-2,line:2-3", workers=1)
    day.save(tmp_path / "day.json")
    tables = {path.stem: read_table(path) for path in export_tables(tmp_path / "day.json", tmp_path / "out")}
    assert len(tables["sections"]) == len(day.problem.elements) > len(day.solutions[0].problem.elements)
    for name in ("dispatch", "actions", "flows"):
        for label in ("01", "02"):
            of_the_point = tables[name][tables[name].point == label].drop(columns="point").reset_index(drop=True)
            pd.testing.assert_frame_equal(of_the_point, day.row(label).tables()[name], atol=1e-6)


def test_a_study_without_actions_has_empty_tables(tmp_path):
    solution = solve(load_case("case5"), "scopf", contingencies="none", workers=1)
    export_tables(solution, tmp_path)
    for name in ("sections", "outages", "actions", "steps"):
        assert solution.tables()[name].empty
        assert list(read_table(tmp_path / f"{name}.csv")) == list(solution.tables()[name])


def test_overwriting_loses_no_work(solved, tmp_path):
    export_tables(solved, tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        export_tables(solved, tmp_path)
    for name in ("steps.csv", "mine.csv"):
        (tmp_path / name).write_text("my notes")
    with pytest.warns(UserWarning, match=r"kept in .*kept-1: steps.csv\.$"):
        export_tables(solved, tmp_path, overwrite=True)
    assert (tmp_path / "kept-1/steps.csv").read_text() == (tmp_path / "mine.csv").read_text() == "my notes"
    export_tables(solved, tmp_path, overwrite=True)
    assert not (tmp_path / "kept-2").exists()


def test_an_interrupted_export_leaves_no_table_of_the_plan_before(solved, awkward, tmp_path):
    def interrupt(table, done, total):
        if table == "steps":
            raise KeyboardInterrupt

    export_tables(awkward, tmp_path)
    with pytest.raises(KeyboardInterrupt):
        export_tables(solved, tmp_path, overwrite=True, progress=interrupt)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"sections.csv", "outages.csv", "actions.csv"}


def test_more_rows_than_a_sheet_holds_get_a_warning(solved, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_SHEET_ROWS", 250)
    with pytest.warns(UserWarning, match="flows.csv has more rows than a spreadsheet opens.*--min-loading"):
        assert export_tables(solved, tmp_path)[tmp_path / "flows.csv"] == 19 * 15


def test_a_file_that_is_no_table_of_this_release_is_refused(tmp_path):
    for text, cause in (("element;kind\na;b\n", "separator"), ("element,format_version\na,2\n", "Upgrade")):
        (tmp_path / "t.csv").write_text(text)
        with pytest.raises(InputError, match=cause):
            read_table(tmp_path / "t.csv")


@pytest.fixture
def run(capfd, tmp_path, monkeypatch, solved):
    monkeypatch.chdir(tmp_path)
    solved.save("plan.json")

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, "".join(capfd.readouterr())

    return command


def test_the_command_needs_no_pandas(run, solved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    code, text = run("export plan.json --tables --out t --min-loading 0.9")
    assert (code, "reach 90% of their limit" in text) == (0, True)
    with pytest.raises(InputError, match="pip install pandas"):
        solved.tables()["steps"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--min-loading 0.9", "Add --tables"),
        ("--tables --min-loading -1", "0 or more"),
        ("--tables --case x", "--case"),
    ],
)
def test_flags_that_do_not_apply_are_refused(run, tmp_path, flags, cause):
    code, text = run(f"export plan.json --out t {flags}")
    assert (code, cause in text, (tmp_path / "t").exists()) == (2, True, False)
