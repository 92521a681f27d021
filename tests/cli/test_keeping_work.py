"""Whatever interrupts a command or becomes of its outputs, finished work is printed and kept."""

import dataclasses
import errno
import io
import json
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

import pytest

from softsplit.cases import InputError, load_case
from softsplit.cli import main
from softsplit.common import storage
from softsplit.common.locks import locked
from softsplit.oracle import SolverError, ac, load_solution, solve, solving, verify
from softsplit.oracle.ac import export_states
from softsplit.oracle.running import optimisation
from softsplit.oracle.running.time_shares import TimeShares

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pipes, links and signals")
GRID = load_case("case5", load_scale=1.2)
SMALL = "solve case5 --mode dcc --contingencies line:1-2 --workers 1"


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capfd.readouterr()

    return command


@pytest.fixture(scope="module")
def small():
    return solve(load_case("case5"), "dcc", contingencies="line:1-2,line:6-7", workers=1)


def ctrl_c_at(number):
    """A callback that presses Ctrl-C when it is called for that time."""
    calls = []

    def callback(*_):
        calls.append(True)
        if len(calls) == number:
            signal.raise_signal(signal.SIGINT)

    return callback


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("moment", [1, 2, 3, 5])
@pytest.mark.parametrize("name", ["plan.json", "other.json"])
def test_no_output_is_ever_dearer_than_its_start(solved, tmp_path, monkeypatch, moment, name):
    start, out = tmp_path / "plan.json", tmp_path / name
    solved.save(start)
    written = []
    save = type(solved).save
    monkeypatch.setattr(type(solved), "save", lambda plan, path: (written.append(plan.objective), save(plan, path)))
    monkeypatch.setattr("softsplit.oracle.running.checkpoints.INTERVAL_SECONDS", 0.001)
    press = ctrl_c_at(moment)
    result = solve(GRID, start=start, out=out, overwrite=True, compare=True, workers=1, activity=press, progress=press)
    for objective in (*written, result.objective, load_solution(out).objective):
        assert objective == pytest.approx(2661)
    assert verify(result) == verify(out) == []
    assert load_solution(start).status == "optimal"


def test_a_start_with_false_costs_is_not_taken_at_its_word(solved):
    forged = dataclasses.replace(solved, objective=1.0)
    assert solve(GRID, start=forged, time_limit=1e-6, workers=1).plan is None
    assert solve(GRID, start=solved, time_limit=1e-6, workers=1).objective == solved.objective
    assert solve(GRID, "dcc", start=solved, time_limit=1e-6, workers=1).plan is None


def test_a_finished_repair_outlives_an_interrupted_one(run, monkeypatch):
    assert run(f"{SMALL} --ac --out plan.json")[0] == 0
    before = Path("plan.json").read_bytes()
    monkeypatch.setattr(ac, "repair_ac", raising(KeyboardInterrupt))
    code, _, err = run(f"{SMALL} --ac --start plan.json --out plan.json --overwrite")
    assert (code, Path("plan.json").read_bytes()) == (0, before)
    assert "plan.json stays as it was" in err


def test_the_plan_without_switching_outlives_a_study_that_is_given_up(monkeypatch):
    def optimise(problem, *arguments, **options):
        if problem.open_limit and problem.contingencies:
            raise KeyboardInterrupt
        return optimisation.optimise(problem, *arguments, **options)

    monkeypatch.setattr(solving, "optimise", optimise)
    result = solve(GRID, compare=True, workers=1)
    assert (result.status, result.lower_bound, round(result.objective)) == ("interrupted", None, 2661 + 7972)
    assert verify(result) == []


@pytest.mark.parametrize(
    ("stage", "error", "code"),
    [("check_ac", KeyboardInterrupt, 130), ("repair_ac", KeyboardInterrupt, 0), ("repair_ac", SolverError("No."), 1)],
)
def test_a_plan_is_printed_and_saved_whatever_ends_a_later_stage(run, monkeypatch, stage, error, code):
    monkeypatch.setattr(ac, stage, raising(error))
    found, out, _ = run(f"{SMALL} --ac --json --out plan.json")
    printed = json.loads(out)
    assert (found, printed["objective"]) == (code, load_solution("plan.json").objective)
    assert printed["not_reached"] == (["ac"] if stage == "repair_ac" else [])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cuts_the_last_check_short(run, monkeypatch, number):
    check_ac = ac.check_ac

    def signalled(*arguments, **options):
        signal.raise_signal(number)
        return check_ac(*arguments, **options)

    monkeypatch.setattr(ac, "check_ac", signalled)
    code, out, _ = run(f"{SMALL} --ac --json")
    assert (code, json.loads(out)["ac"]["not_reached"]) == (0, ["line:1-2"])


def test_stages_without_time_are_named(solved):
    result = solve(GRID, start=solved, time_limit=1e-6, polish=True, ac=True, workers=1)
    assert (result.options["not_reached"], result.ac) == ("polish, ac", None)


def test_the_stages_leave_the_caller_its_time():
    shares = TimeShares(1000, ["study"])
    shares.keep_back(400)
    assert shares.start("study").limit == pytest.approx(600, rel=0.01)


@pytest.mark.parametrize("room_elsewhere", [True, False])
def test_a_plan_that_cannot_be_written_is_printed_and_put_elsewhere(run, tmp_path, monkeypatch, room_elsewhere):
    replace = os.replace

    def full_disk(source, target):
        if Path(target).name == "plan.json" or not room_elsewhere:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", full_disk)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    code, out, err = run(f"{SMALL} --polish --out plan.json")
    assert (code, "optimal" in out, "Saved" in err) == (5, True, False)
    if room_elsewhere:
        (rescued,) = tmp_path.iterdir()
        assert f"The plan is in {rescued}" in err
        assert verify(rescued) == []
    else:
        assert ("not saved" in err, list(tmp_path.iterdir())) == (True, [])


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EPIPE])
@pytest.mark.parametrize("line", ["--help", "--version", "cases", f"{SMALL} --json --out plan.json"])
def test_failing_standard_output_has_a_message_and_a_code_of_its_own(run, monkeypatch, line, number):
    class Failing(io.StringIO):
        write = raising(OSError(number, os.strerror(number)))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Failing())
        code, _, err = run(line)
    assert (code, err.count(f"Cannot write to standard output: {os.strerror(number)}")) == (5, 1)
    assert Path("plan.json").exists() == ("--out" in line)


def test_a_link_is_written_through_and_a_private_file_stays_private(tmp_path):
    link, target = tmp_path / "link", tmp_path / "far" / "target"
    link.symlink_to(target)
    storage.check_writable(link, overwrite=False)
    storage.write_atomic(link, "one")
    target.chmod(0o600)
    storage.write_atomic(link, "two")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "two", 0o600)
    storage.remove_output(link)
    assert (link.is_symlink(), target.exists()) == (True, False)
    target.symlink_to(link)
    with pytest.raises(InputError, match="Cannot write"):
        storage.write_atomic(link, "in a circle")


def test_a_pipe_gets_one_plan_and_stays_a_pipe(run, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    assert run(f"{SMALL} --polish --out pipe")[0] == 0
    reader.join()
    assert json.loads(received[0])["options"]["polish_finished"]
    assert (pipe.is_fifo(), list(tmp_path.iterdir())) == (True, [pipe])
    with pytest.raises(InputError, match="pipe or a device"):
        storage.check_writable(pipe, folder=True)


def test_standard_output_carries_the_plan_alone(run):
    code, out, err = run(f"{SMALL} --polish --out /dev/stdout")
    assert (code, json.loads(out)["format"], "generation cost" in err) == (0, "softsplit-plan", True)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_can_be_written(tmp_path, monkeypatch, number):
    monkeypatch.setattr("fcntl.flock", raising(OSError(number, os.strerror(number))))
    path = tmp_path / "new" / "file"
    with locked(path):
        storage.write_atomic(path, "text")
    assert list(path.parent.iterdir()) == [path]


def test_an_export_removes_only_its_own_unchanged_files(small, tmp_path):
    steps = []
    base, first, second = export_states(small, tmp_path, progress=lambda *step: steps.append(step))
    assert steps == [(1, 3), (2, 3), (3, 3)]
    copy = tmp_path / "copy.m"
    copy.write_bytes(second.read_bytes())
    for path in (base, first):
        path.write_text(path.read_text() + "% mine\n")
    intact = solve(load_case("case5"), "dcc", contingencies="none", workers=1)
    with pytest.warns(UserWarning, match="kept in .*base.m|no states of this plan: line_1_2.m") as caught:
        export_states(intact, tmp_path, overwrite=True)
    assert len(caught) == 2
    assert set(tmp_path.glob("*.m")) == {base, first, copy}
    assert [path.read_text().endswith("% mine\n") for path in (base, tmp_path / "kept-1/base.m")] == [False, True]


def test_an_export_without_a_manifest_is_set_aside_whole(small, tmp_path):
    paths = export_states(small, tmp_path)
    (tmp_path / ".softsplit-manifest").unlink()
    paths[1].with_name("copy.m").write_bytes(paths[1].read_bytes())
    intact = solve(load_case("case5"), "dcc", contingencies="none", workers=1)
    with pytest.warns(UserWarning, match="kept in"):
        export_states(intact, tmp_path, overwrite=True)
    assert {path.name for path in tmp_path.glob("*.m")} == {"base.m", "copy.m"}
    assert {path.name for path in (tmp_path / "kept-1").iterdir()} == {path.name for path in paths}
