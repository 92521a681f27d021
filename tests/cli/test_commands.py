import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from softsplit.cases import load_case, write_matpower
from softsplit.cli import main
from softsplit.oracle import verify

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more])
        out, err = capsys.readouterr()
        return stop.value.code, out, re.sub(r"(?m)^\[\d+ s\] .*\n", "", err)  # a busy machine shows progress lines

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
    assert (code, err.splitlines()[-1]) == (0, "Saved plan.json")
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


def test_the_answer_is_explained_and_compared_in_text_and_json(run):
    line = "solve case39 --loading stressed --mode dcc --compare --workers 1"
    text = run(line)[1]
    assert "use --contingencies n-1,-islanding\n" in text
    assert "buses 19, 20, 33 and 34 are cut off" in text
    assert all(row in text for row in ("plain OPF", "$167,564.22", "without switching", "this study"))
    document = strict(run(f"{line} --json")[1])
    assert document["comparison"]["saving"] == 0
    assert "may open no coupler" in document["explanation"]["notes"][0]
    assert document["explanation"]["security"]["beyond_switching"] == ["line:16-19"]
    assert document["explanation"]["reasons"]["line:21-22"]["overloads"][0]["name"] == "line:23-24"


def test_the_preset_lists_what_it_leaves_out_and_verify_counts_it(run):
    line = "solve case39 --mode dcc --preset operator --workers 1"
    assert "leaves out 21 islanding and generator outages" in run(f"{line} --out plan.json")[1]
    left_out = strict(run(f"{line} --json")[1])["left_out"]
    assert {"gen:39", "line:16-19", "line:6-31"} < {outage["contingency"] for outage in left_out}
    assert "33 of 34, not line:16-19" in run("verify plan.json")[1]
    verdict = strict(run("verify plan.json --json")[1])
    assert (verdict["holds"], verdict["violations"], verdict["coverage"]["covered"]) == (True, [], 45)


def test_a_plan_fails_in_ac_until_it_is_repaired(run):
    line = "solve case5 --load-scale 1.15 --workers 1"
    assert run(f"{line} --out dc.json")[0] == 0
    code, out, _ = run("verify dc.json --ac --json")
    unrepaired = strict(out)
    assert (code, unrepaired["holds"], unrepaired["violations"]) == (1, False, [])
    assert unrepaired["ac"]["clean"] < unrepaired["ac"]["states"] == 19
    assert all(violation.place.endswith(" in AC") for violation in verify("dc.json", ac=True))
    assert verify("dc.json", ac=True)

    code, out, _ = run(f"{line} --ac --voltage-band 0.85,1.15 --out ac.json --json")
    solved = strict(out)
    assert (code, solved["ac"]["converged"], solved["ac"]["clean"]) == (0, 19, 19)
    assert solved["ac"]["worst_loading"] <= 1.001
    assert solved["objective"] == unrepaired["objective"]
    code, out, _ = run("verify ac.json --ac --json")
    assert (code, strict(out)["ac"]) == (0, solved["ac"])
    assert verify("ac.json", ac=True) == []
    assert "ac.json holds under AC power flow" in run("verify ac.json --ac")[1]
    assert "was not checked" in run("verify ac.json")[1]
    assert strict(run("solve case5 --load-scale 3 --ac --json")[1])["ac"] is None


def test_a_version_1_plan_is_checked_in_ac_with_the_data_of_its_case(run, tmp_path):
    data = json.loads((ROOT / "tests" / "stored" / "v1" / "plan.json").read_text())
    (tmp_path / "built-in.json").write_text(json.dumps(data))
    data["grid"]["name"] = "mine"
    (tmp_path / "mine.json").write_text(json.dumps(data))
    code, _, err = run("verify mine.json --ac")
    assert (code, "--case" in err) == (2, True)
    assert run("verify mine.json --ac --case case39")[0] == 2
    assert run("verify mine.json --ac --case case5 --json")[:2] == run("verify built-in.json --ac --json")[:2]


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names that are plain bytes")
def test_a_non_ascii_name_is_drawn_in_an_ascii_locale(tmp_path):
    write_matpower(load_case("case5"), tmp_path / "réseau.m")
    program = """
import contextlib, sys
from softsplit.cli import main
for line in (["solve", sys.argv[1], "--mode", "dcc", "--out", sys.argv[2]], ["plot", sys.argv[2]]):
    with contextlib.suppress(SystemExit):
        main(line)
"""
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run([sys.executable, "-c", program, "réseau.m", "été.json"], cwd=tmp_path, env=ascii_only, check=True)
    assert (tmp_path / "été-line-1-2.png").read_bytes().startswith(b"\x89PNG")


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
        ("solve case5 --voltage-band 0.9,1.1", "Add --ac"),
        ("solve case67 --loading stressed --mode ntrdcc-n --ac --voltage-band 90,110", "voltage_band must be"),
        ("verify junk --voltage-band 0.9,1.1", "Add --ac"),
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
        ("train --case case5 --out run --env SoftSplitToggle", "Did you mean 'SoftSplitToggle-v1'"),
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
    assert {path.suffix for path in (tmp_path / "report").iterdir()} == {".json", ".md", ".csv", ".png", ".html"}
    for line, message in [
        ("evaluate _$my$run --out report", "already exists"),
        ("evaluate _$my$run --case case39", "does not fit"),
        ("evaluate _$my$run --case case5 --loading nominal", "loading"),
        ("train --resume --out _$my$run --epochs 3", "epochs 2"),
    ]:
        code, _, err = run(line)
        assert (code, message in err) == (2, True)
    (tmp_path / "_$my$run" / "run.json").write_text(json.dumps(stored | {"format_version": 99}))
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
