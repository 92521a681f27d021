"""What a solve or a study has on disk at any moment, which is what a kill would leave."""

import csv
import signal
import subprocess
import sys
import time

import pytest
from killing import states_after_each_file
from small_grids import random_grid

from softsplit.cases import InputError, load_case, write_matpower
from softsplit.cli import main
from softsplit.common.locks import locked
from softsplit.oracle import Solution, checkpoints, load_solution, polish, solve, verify
from softsplit.oracle.running.time_shares import TimeShares
from softsplit.oracle.study import run_study

GRID = load_case("case5", load_scale=1.2)
PATIENCE_SECONDS = 30


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(checkpoints, "INTERVAL_SECONDS", 0.01)


def wait_for(path, is_there):
    """Stand still, as a long solver call does, until the file holds a solution that `is_there` accepts."""
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not (path.exists() and is_there(solution := load_solution(path))):
        assert time.monotonic() < give_up, "the file was not brought up to date"
        time.sleep(0.01)
    return solution


def mean_cost(solution):
    return sum(action.cost for action in solution.actions.values()) / len(solution.actions)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_the_best_plan_reaches_the_disk_during_a_long_step(eager, tmp_path, method):
    path = tmp_path / "plan.json"
    seen = []

    def long_step(step):
        if step.upper_bound is not None:
            seen.append(wait_for(path, lambda kept: kept.history[-1] == step))
            assert seen[-1].objective <= step.upper_bound + 0.01

    solution = solve(
        GRID, "ntrdcc-c" if method == "fast" else "dcc", method=method, workers=1, out=path, progress=long_step
    )
    assert seen
    for kept in seen:
        assert (kept.status, verify(kept)) == ("interrupted", [])
        assert "--start" in kept.cause
    assert load_solution(path).to_dict() == solution.to_dict()
    assert solution.status == "optimal"


def test_a_polish_keeps_its_gains_on_disk(eager, tmp_path):
    path = tmp_path / "plan.json"
    solution = solve(load_case("case39", "stressed"), substations=[2, 16, 26], workers=1)
    seen = []

    def long_step(mean):
        seen.append(wait_for(path, lambda kept: mean_cost(kept) * len(kept.actions) <= mean * n_costly + 0.1))

    n_costly = sum(action.cost > 0 or action.open.any() for action in solution.actions.values())
    polished = polish(solution, out=path, progress=long_step)
    assert mean_cost(seen[-1]) < mean_cost(solution) - 1
    assert all(verify(kept) == [] for kept in seen)
    assert load_solution(path).to_dict() == polished.to_dict()


def test_every_file_of_a_solve_with_all_stages_holds_and_can_be_gone_on_from(eager, tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    rules = {"preset": "operator", "emergency_rating": "A", "workers": 1}

    def dawdle(*_):
        time.sleep(0.04)

    with states_after_each_file(folder) as states:
        whole = solve(
            GRID, compare=True, polish=True, out=folder / "plan.json", progress=dawdle, activity=dawdle, **rules
        )
    assert len(states) > 1
    for state in states:
        assert verify(state / "plan.json") == []
    path = states[0] / "plan.json"
    with pytest.raises(InputError, match=r"did not end.* --start"):
        solve(GRID, out=path, **rules)
    assert solve(GRID, start=path, out=path, overwrite=True, **rules).objective == pytest.approx(
        whole.objective, rel=1e-3
    )


def test_a_checkpoint_that_fails_warns_and_the_solve_goes_on(eager, tmp_path, monkeypatch):
    save = Solution.save
    failed = []

    def full_disk(solution, path):
        if not failed:
            failed.append(True)
            raise InputError("No space left on device.")
        save(solution, path)

    def long_step(step):
        while step.upper_bound is not None and not failed:
            time.sleep(0.01)

    monkeypatch.setattr(Solution, "save", full_disk)
    with pytest.warns(UserWarning, match="could not be saved"):
        solve(GRID, "dcc", workers=1, out=tmp_path / "plan.json", progress=long_step)
    assert load_solution(tmp_path / "plan.json").status == "optimal"


def test_ctrl_c_ends_all_stages_and_keeps_the_plan_without_switching():
    def interrupt(text, *_):
        if text == "solving without switching" and not sent:
            sent.append(True)
            signal.raise_signal(signal.SIGINT)

    sent = []
    solution = solve(GRID, compare=True, polish=True, ac=True, workers=1, activity=interrupt)
    assert (solution.status, solution.ac, solution.lower_bound) == ("interrupted", None, None)
    assert "polished_with_points" not in solution.options
    assert solution.objective == pytest.approx(solution.comparison.without_switching.objective)
    assert verify(solution) == []


def test_a_stage_gets_its_share_of_the_time_that_is_left():
    shares = TimeShares(1000, ["study", "polish"])
    assert shares.start("study").limit == pytest.approx(800, rel=0.01)
    assert shares.start("polish").limit == pytest.approx(1000, rel=0.01)


def test_a_finished_plan_is_not_replaced_unasked(solved, tmp_path):
    solved.save(tmp_path / "plan.json")
    with pytest.raises(InputError, match="already exists"):
        solve(GRID, "dcc", out=tmp_path / "plan.json")
    assert load_solution(tmp_path / "plan.json").problem.mode == "ntrdcc-c"


def test_outputs_that_another_process_holds_are_refused(solved, tmp_path):
    solved.save(tmp_path / "plan.json")
    commands = ["solve case5 --overwrite --out a.json", "study case5 --out b", "plot plan.json --out c.png"]
    program = f"""
import softsplit.common.locks as locks
from softsplit.cli import main
locks._PATIENCE_SECONDS = 0
for command in {commands}:
    try:
        main(command.split())
    except SystemExit as stop:
        print(stop.code)
"""
    with locked(tmp_path / "a.json"), locked(tmp_path / "b"), locked(tmp_path / "c.png"):
        done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2", "2", "2"]
    assert done.stderr.count("is being written by another softsplit command") == 3
    assert [path.name for path in tmp_path.iterdir()] == ["plan.json"]


def table(folder):
    with open(folder / "results.csv") as file:
        return [(row["loading"], row["mode"], row["status"], row["objective"]) for row in csv.DictReader(file)]


@pytest.fixture
def small_case(tmp_path):
    grid = random_grid(0)
    write_matpower(grid.replace(rating_mw=2 * grid.rating_mw), tmp_path / "small.m")
    return str(tmp_path / "small.m")


def test_a_study_goes_on_after_a_kill_at_any_file(tmp_path, small_case):
    folder = tmp_path / "study"
    cases = [small_case]
    options = {"workers": 1, "contingencies": "line:20-30", "substations": "none"}
    run_study(folder, cases, workers=1, contingencies="none")
    with pytest.raises(InputError, match="other data or settings"):
        run_study(folder, cases, **options)
    with states_after_each_file(folder) as states:
        run_study(folder, cases, overwrite=True, **options)
    written = [state for state in states if any(plan.problem.contingencies for plan in plans(state))]
    assert len(written) == 11  # ten plans and the table
    assert not any((state / "results.csv").exists() for state in states[:-1])
    for state in written:
        run_study(state, cases, **options)
        assert table(state) == table(folder)


def plans(folder):
    return [load_solution(path) for path in (folder / "plans").glob("*.json")]


@pytest.mark.slow
def test_the_study_command_draws_the_figures_that_a_kill_left_out(tmp_path, small_case):
    def study(folder):
        with pytest.raises(SystemExit, match="0"):
            main(["study", small_case, "--workers", "1", "--out", str(folder)])
        return sorted(path.relative_to(folder) for path in folder.rglob("*"))

    (tmp_path / "study").mkdir()
    with states_after_each_file(tmp_path / "study") as states:
        whole = study(tmp_path / "study")
    assert all(study(state) == whole for state in states[-3:])


@pytest.mark.slow
def test_a_solve_that_is_really_killed_leaves_a_plan_and_no_lock(tmp_path):
    path = tmp_path / "plan.json"
    line = "-m softsplit.cli solve case24 --loading stressed --mode ntr --workers 1 --out plan.json"
    with subprocess.Popen([sys.executable, *line.split()], cwd=tmp_path) as process:
        try:
            wait_for(path, lambda kept: True)
        finally:
            process.kill()
    assert (load_solution(path).status, verify(path)) == ("interrupted", [])
    with locked(path):
        pass
