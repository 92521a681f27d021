import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from softsplit.cases import load_case, write_matpower
from softsplit.cli import main

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more])
        return stop.value.code, *capsys.readouterr()

    return command


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_cases_lists_and_summarises(run):
    assert all(name in run("cases")[1] for name in ("case5", "case24", "case39", "case67"))
    assert "11 switchable buses: 2 9 10 13 14 16 18 23 24 26 29" in run("cases case39")[1]


def test_a_plan_is_explained_verified_and_drawn_after_its_case_has_gone(run, tmp_path):
    name = "[red]$x_$"
    write_matpower(load_case("case5"), tmp_path / f"{name}.m")
    code, out, err = run(f"solve {name}.m --load-scale 1.2 --gap 0 --top 20 --out plan.json")
    assert (code, err) == (0, "Saved plan.json\n")
    assert all(part in out for part in (name, "optimal", "$2,661.00", "coupler at bus 7", "γ = ", "shed "))
    (tmp_path / f"{name}.m").unlink()
    assert run("verify plan.json")[0] == 0
    assert run("plot plan.json --contingency line:6-7")[0] == 0
    assert (tmp_path / "plan-line-6-7.png").read_bytes().startswith(b"\x89PNG")
    assert "Did you mean 'line:6-7'" in run("plot plan.json --contingency line:6-77")[2]

    data = json.loads((tmp_path / "plan.json").read_text())
    data["plan"]["gen_mw"][0] += 1
    (tmp_path / "plan.json").write_text(json.dumps(data))
    code, out, _ = run("verify plan.json")
    assert code == 1
    assert "base case: the island of bus 1 is out of balance by 1.0000 MW" in out
    assert "already exists" in run("solve case5 --out plan.json")[2]
    assert run("solve case5 --polish --polish-points 3 --out plan.json --start plan.json --overwrite")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "code", "status", "objective"),
    [
        ("case5", 0, "optimal", pytest.approx(465, rel=1e-3)),
        ("case5 --mode dcc --method extensive", 0, "optimal", pytest.approx(525, rel=1e-3)),
        ("case5 --mode ntr --load-scale 1.2", 3, "infeasible", None),
        ("case67 --time-limit 0.000001", 4, "time_limit", None),
    ],
)
def test_json_is_one_strict_object_whatever_the_outcome(run, arguments, code, status, objective):
    result = run(f"solve {arguments} --json")
    summary = strict(result[1])
    assert (result[0], summary["status"], summary["objective"], result[2]) == (code, status, objective, "")
    assert {
        "lower_bound",
        "gap",
        "generation_cost",
        "security_cost",
        "worst_contingency",
        "n_contingencies",
        "seconds",
    } < set(summary)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve case93", "Did you mean"),
        ("solve missing.m", "missing.m"),
        ("solve case5 --mode ntrdc", "Did you mean"),
        ("solve case5 --loading stresed", "Did you mean 'stressed'"),
        ("solve case5 --substations 2,77", "Did you mean '7'"),
        ("solve case5 --contingencies line:1-22", "Did you mean 'line:1-2'"),
        ("solve case5 --load-scale -1", "load_scale"),
        ("solve case5 --rating-scale nan", "rating_scale"),
        ("solve case5 --time-limit nan --polish", "time_limit"),
        ("solve case67 --loading stressed --mode ntrdcc-n --out junk/plan.json", "Cannot write"),
        ("solve case5 --out .", "is a folder"),
        ("solve case5 --method paper --solver baron", "not installed"),
        ("solve case5 --start junk", "corrupt"),
        ("verify junk", "corrupt"),
        ("verify nothing.json", "Cannot read"),
        ("plot junk", "corrupt"),
        ("study case5 --out junk", "is a file"),
        ("study case55 --out study", "Did you mean 'case5'"),
        ("label --out labels.npz", "--case"),
        ("label --case case5 --out labels.npz --episodes 0", "episodes"),
        ("label --case case5 --out labels.npz --minari a/b", "no Minari id"),
        ("train --case case5", "--out"),
        ("train --case case5 --out junk/run", "Cannot write"),
        ("train --case case5 --out .", "already exists"),
        ("train --case case5 --out run --env SoftSplitToggle", "Did you mean 'SoftSplitToggle-v0'"),
        ("train --case case5 --out run --labels junk", "corrupt"),
        ("train --out run --config junk", "junk"),
        ("train --resume --out run", "not a run folder"),
        ("evaluate", "--case"),
        ("evaluate .", "not a run folder"),
        ("evaluate --case case5 --baselines gready", "Did you mean 'greedy'"),
    ],
)
def test_bad_input_gives_one_message_and_exit_code_2(run, tmp_path, line, message):
    (tmp_path / "junk").write_text("{not what it should be")
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["junk"]


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    code, _, err = run("train --case case5 --out run")
    assert (code, "[agents]" in err) == (2, True)


def test_label_train_and_evaluate(run, tmp_path):
    assert run("label --case case5 --loading stressed --episodes 500 --out labels.npz")[0] == 0
    settings = "Case = 'Case5'\r\nloading = 'Stressed'\r\nepochs = 99\r\nhidden = [16]\r\nvalidation-episodes = 100\r\n"
    (tmp_path / "run.toml").write_text(settings, encoding="utf-8-sig")
    assert run("train --config run.toml --epochs 2 --labels labels.npz --out _$my$run")[0] == 0
    stored = json.loads((tmp_path / "_$my$run" / "run.json").read_text())
    assert (stored["settings"]["epochs"], stored["settings"]["hidden"]) == (2, [16])

    code, out, _ = run("evaluate _$my$run --case case5 --episodes 60 --workers 1 --json --out report")
    policies = strict(out)["policies"]
    assert code == 0
    assert {"do-nothing", "random", "lookup", "greedy", "oracle", "_$my$run", "_$my$run+search"} <= set(policies)
    assert all({"mean_cost", "recovered", "lp_solves", "latency_ms"} <= set(score) for score in policies.values())
    assert {path.suffix for path in (tmp_path / "report").iterdir()} == {".json", ".md", ".csv", ".png"}
    for line, message in [
        ("evaluate _$my$run --out report", "already exists"),
        ("evaluate _$my$run --case case39", "does not fit"),
        ("evaluate _$my$run --case case5 --loading nominal", "loading"),
        ("train --resume --out _$my$run --epochs 3", "epochs 2"),
    ]:
        code, _, err = run(line)
        assert (code, message in err) == (2, True)
    (tmp_path / "_$my$run" / "run.json").write_text(json.dumps(stored | {"format_version": 2}))
    assert "Upgrade softsplit" in run("evaluate _$my$run")[2]


def test_a_study_marks_infeasible_points_and_goes_on_where_it_stopped(run, tmp_path):
    code, out, _ = run("study case5 case5_3_he --out study --workers 1 --gap 0.01")
    assert (code, out.count("infeasible")) == (0, 2)
    assert len(list((tmp_path / "study").glob("figure*.png"))) == 5
    plans = sorted((tmp_path / "study" / "plans").iterdir())
    plans.pop(7).unlink()
    written = [path.stat().st_mtime_ns for path in plans]
    assert run("study case5 case5_3_he --out study --workers 1 --gap 0.01")[:2] == (0, out)
    assert [path.stat().st_mtime_ns for path in plans] == written
    with open(tmp_path / "study" / "results.csv") as file:
        rows = {(row["case"], row["loading"], row["mode"]): row for row in csv.DictReader(file)}
    assert len(rows) == 60
    assert float(rows["case5", "75%", "ntrdcc-c"]["objective"]) == pytest.approx(245, rel=0.01)


@pytest.mark.parametrize("script", ["train", "evaluate"])
def test_help_loads_no_numerical_library(script):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", ROOT / f"{script}.py", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert f"softsplit {script}" in result.stdout
    assert "numpy" not in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_ctrl_c_in_a_terminal_saves_the_best_plan(run, tmp_path):
    terminal, attached = os.openpty()
    line = "-m softsplit.cli solve case24 --loading stressed --mode ntr --workers 2 --time-limit 100 --json"
    line += " --out plan.json"
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "150"}
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=attached,
        start_new_session=True,
        env=environment,
    ) as process:
        os.close(attached)
        shown = b""
        while b"(local search)" not in shown:
            shown += os.read(terminal, 4096)
        time.sleep(0.5)
        os.killpg(process.pid, signal.SIGINT)
        summary = strict(process.communicate(timeout=60)[0])
    os.close(terminal)
    assert (process.returncode, summary["status"]) == (0, "interrupted")
    assert run("verify plan.json")[0] == 0
