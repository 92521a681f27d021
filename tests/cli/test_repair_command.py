"""`softsplit repair` saves as it goes, goes on where it stopped, and loses no better repair."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from killing import run_killed

from softsplit.cases import InputError, load_case
from softsplit.cli import main
from softsplit.common.deadline import Deadline
from softsplit.oracle import SolverError, ac, load_solution, repair, repairing, solve, verify
from softsplit.oracle.running.time_shares import TimeShares

pytestmark = pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
STUDY = {"contingencies": "line:1-2,line:6-7", "workers": 1}
SAVE_AT_ONCE = "import softsplit.oracle.ac.repair as repair; repair._SECONDS_BETWEEN_SAVES = 0"


@pytest.fixture
def run(capfd, tmp_path, monkeypatch, planned):
    monkeypatch.chdir(tmp_path)
    planned.save("plan.json")

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), "--workers", "1"])
        return stop.value.code, *capfd.readouterr()

    return command


@pytest.fixture(scope="module")
def planned():
    return solve(load_case("case5"), "dcc", **STUDY)


@pytest.fixture(scope="module")
def finished(planned):
    return repair(planned, workers=1)


def changed(solution, **of_repair):
    return replace(solution, ac=replace(solution.ac, **of_repair))


def keeping_then(kept, error):
    def repair_ac(_, keep, **__):
        keep(kept)
        raise error

    return repair_ac


def test_a_plan_is_repaired_in_place_and_then_left_alone(run, planned):
    code, out, err = run("repair plan.json --json")
    printed = json.loads(out)["ac"]
    stored = load_solution("plan.json")
    assert (code, printed["clean"], printed["finished"]) == (0, 3, True) and "Saved plan.json" in err
    assert stored.ac.total_cost == pytest.approx(printed["total_cost"]) and stored.objective == planned.objective
    assert verify("plan.json", ac=True) == []
    content = Path("plan.json").read_bytes()
    code, out, err = run("repair plan.json")
    assert code == 0 and "stays as it was" in err and "3 of 3 states are clean" in out
    code, _, err = run("repair plan.json --voltage-band 0.8,1.2")
    assert code == 2 and "--overwrite" in err and Path("plan.json").read_bytes() == content
    assert run("repair plan.json --voltage-band 0.8,1.2 --overwrite")[0] == 0
    assert load_solution("plan.json").ac.voltage_band == (0.8, 1.2)


def test_the_same_command_goes_on_after_its_time_limit(run):
    content = Path("plan.json").read_bytes()
    code, _, err = run("repair plan.json --out ac.json --time-limit 0.000001")
    assert code == 0 and "Go on with: softsplit repair ac.json" in err and not load_solution("ac.json").ac.finished
    assert "softsplit repair ac.json" in run("solve case5 --ac --out ac.json")[2]
    assert run("repair plan.json --out ac.json")[0] == 0
    assert load_solution("ac.json").ac.finished and verify("ac.json", ac=True) == []
    assert Path("plan.json").read_bytes() == content


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("repair missing.json", "missing.json"),
        ("repair plan.json --out notes.txt", "notes.txt already exists"),
        ("repair plan.json --time-limit 0", "time_limit"),
        ("repair plan.json --switchable-shunts 3", "has no capacitor or reactor"),
        ("repair plan.json --case case39", "cannot lend its AC data"),
    ],
)
def test_bad_input_is_refused_and_changes_no_file(run, line, message):
    Path("notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, err = run(line)
    assert code == 2 and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_another_plan_at_out_is_not_taken_for_an_earlier_run(planned, finished, tmp_path):
    changed(replace(finished, objective=1.0), finished=False).save(tmp_path / "other.json")
    with pytest.raises(InputError, match="already exists"):
        repair(planned, out=tmp_path / "other.json")


@pytest.mark.parametrize("is_true", [True, False])
def test_a_stored_repair_makes_way_only_for_a_better_one_unless_its_figures_are_false(
    finished, tmp_path, monkeypatch, is_true
):
    path = tmp_path / "plan.json"
    changed(finished, finished=False, objective=finished.ac.objective if is_true else 1.0).save(path)
    content = path.read_bytes()
    dearer = changed(finished, loss_cost=finished.ac.loss_cost + 1)

    def repair_ac(_, resume, keep, **__):
        keep(changed(dearer, finished=False))
        assert resume and path.read_bytes() == content
        return dearer

    monkeypatch.setattr(repairing, "repair_ac", repair_ac)
    repair(path)
    stored = load_solution(path).ac
    assert stored.finished and stored.total_cost == (finished if is_true else dearer).ac.total_cost


@pytest.mark.parametrize(
    "command", ["repair plan.json", "solve case5 --mode dcc --contingencies line:1-2,line:6-7 --ac"]
)
@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt(), 0), (SolverError("It failed."), 1)])
def test_what_was_repaired_stays_whatever_ends_the_repair(run, finished, monkeypatch, command, error, code):
    for module in (repairing, ac):
        monkeypatch.setattr(module, "repair_ac", keeping_then(changed(finished, finished=False), error))
    assert run(f"{command} --out ac.json")[0] == code
    stored = load_solution("ac.json")
    assert stored.ac.total_cost == finished.ac.total_cost and "not_reached" not in stored.options


@pytest.mark.parametrize(("needed", "expected"), [(100, 300), (450, 150), (5000, 100)])
def test_the_study_leaves_the_repair_what_it_needs_but_keeps_a_third_of_its_share(monkeypatch, needed, expected):
    monkeypatch.setattr(Deadline, "elapsed", 0.0)
    for stages, seconds in ((["study", "ac"], expected), (["study", "baselines"], 300)):
        shares = TimeShares(600, stages)
        study = shares.start("study")
        shares.leave_time_for_repair(study, needed)
        assert study.limit == pytest.approx(seconds)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stored",
    sorted((Path(__file__).parents[1] / "stored").glob("v*/plan*.json")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_plan_of_every_format_version_is_repaired(stored, tmp_path):
    path = shutil.copy(stored, tmp_path / "plan.json")
    assert repair(path, overwrite=True, workers=1).ac.finished
    assert verify(path, ac=True) == []


@pytest.mark.slow
@pytest.mark.parametrize("command", ["repair", "solve"])
def test_a_killed_repair_is_finished_by_the_next(command, tmp_path):
    path = tmp_path / "plan.json"
    if command == "repair":
        solve(load_case("case5", load_scale=1.2), "dcc", workers=1, out=path)
        assert run_killed(1, "repair", path, "--workers", 1, setup=SAVE_AT_ONCE)
    else:
        line = ["solve", "case5", "--load-scale", 1.2, "--mode", "dcc", "--ac", "--workers", 1, "--overwrite"]
        for n_files in range(2, 10):  # a slow machine saves DC plans on the way
            assert run_killed(n_files, *line, "--out", path, setup=SAVE_AT_ONCE)
            if load_solution(path).ac is not None:
                break
    left = load_solution(path).ac
    assert not left.finished and ac.check_ac(path).faults == ()
    assert not run_killed(100, "repair", path, "--workers", 1)
    done = load_solution(path).ac
    assert done.finished and verify(path, ac=True) == []
    assert left.unclean or done.total_cost <= left.total_cost
