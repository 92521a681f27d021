"""A day plan on the command line: its file, and each command that is given one."""

import json
from pathlib import Path

import pytest

from softsplit.cli import main
from softsplit.oracle import load_solution, verify
from softsplit.oracle.day import is_day_plan, load_day
from softsplit.oracle.day_verification import verify_day

STORED = Path(__file__).parents[1] / "stored" / "day-v1.json"
SOLVE = ("solve", "case5", "--timeseries", "hours.csv", "--contingencies", "line:7-9,line:1-3", "--workers", "1")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hours.csv").write_text("hour,load_scale\n<night>,0.7\n12:00,1.2\n")
    Path("stored.json").write_bytes(STORED.read_bytes())

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == code, out + err
        return json.loads(out) if "--json" in arguments else " ".join((out + err).split())

    return run


def test_a_day_outlives_its_inputs_and_its_rows_add_up(run):
    said = run(*SOLVE, "--move-price", "10", "--compare", "--out", "day.json")
    assert all(words in said for words in ("lower bound", "Used all day", "With every coupler closed", "on section 2"))
    document = run(*SOLVE, "--move-price", "10", "--json")
    assert document["move_cost"] > 0
    assert sum(row["cost"] for row in document["rows"]) == pytest.approx(document["objective"])
    Path("hours.csv").unlink()
    checked = run("verify", "day.json", "--json")
    assert (checked["holds"], checked["rows"]) == (True, ["<night>", "12:00"])
    assert checked["objective"] == pytest.approx(document["objective"])
    run("report", "day.json")
    page = Path("day.html").read_text(encoding="utf-8")
    assert "&lt;night&gt;" in page and "<night>" not in page
    assert "<b>open</b> coupler at bus" in page


def test_overloads_of_unmonitored_branches_are_counted_and_named_by_row(run):
    assert "unmonitored overloads" in run(*SOLVE, "--monitored", "line:7-10", "--out", "day.json")
    assert "In row 12:00: With monitored" in run("verify", "day.json")


def test_a_stored_day_of_version_1_opens_and_holds():
    assert is_day_plan(STORED) and not is_day_plan(STORED.parent / "v3" / "plan.json")
    assert load_day(STORED).labels == ("night", "12:00")
    assert verify_day(STORED) == []


def test_other_commands_take_one_row_or_say_how_to_get_one(run):
    assert "with --row: night and 12:00" in run("plot", "stored.json", code=2)
    assert "softsplit row stored.json LABEL" in run("export", "stored.json", "--out", "states", code=2)
    assert "Did you mean 'night'" in run("row", "stored.json", "nigth", code=2)
    run("row", "stored.json", "12:00")
    assert verify("stored-12-00.json") == []
    assert load_solution("stored-12-00.json").sections == load_day("stored.json").sections
    assert "already exists" in run("row", "stored.json", "12:00", code=2)
    assert "has no rows" in run("plot", "stored-12-00.json", "--row", "night", code=2)
    assert "Leave out --polish" in run(*SOLVE, "--polish-points", "3", code=2)


def test_an_infeasible_row_is_named_with_exit_code_3(run):
    Path("hours.csv").write_text("hour,load_scale\nnight,1\nnoon,9\n")
    assert "1 row has no plan on any layout: noon." in run(*SOLVE, "--out", "day.json", code=3)
    run("report", "day.json")
    assert "no plan on any layout: noon" in Path("day.html").read_text(encoding="utf-8").replace(
        '</span> <span class="unbroken">', " "
    )


@pytest.mark.parametrize(
    ("damage", "code", "message"),
    [
        (lambda day: day.update(format_version=2), 2, "Upgrade softsplit"),
        (lambda day: day.update(rows=[]), 2, "corrupt"),
        (lambda day: day.update(sections=None), 2, "only some of a layout"),
        (lambda day: day["rows"][1].update(label="night"), 2, "lists night twice"),
        (lambda day: day["rows"][1]["changes"].update(rating_mw=[]), 2, "rating_mw, which all rows share"),
        (lambda day: day["rows"].pop(), 1, "totals: the objective"),
        (lambda day: day["rows"][1]["changes"].pop("load_mw"), 1, "row 12:00, base case"),
        (lambda day: day["rows"][0]["solution"]["summary"].update(shed_mw=5), 1, "row night, records"),
    ],
)
def test_a_damaged_day_is_refused_or_fails(run, damage, code, message):
    day = json.loads(STORED.read_text())
    damage(day)
    Path("day.json").write_text(json.dumps(day))
    assert message in run("verify", "day.json", code=code)


@pytest.mark.slow
def test_every_row_is_repaired_in_ac_on_the_one_layout(run):
    document = run(*SOLVE, "--move-price", "10", "--ac", "--out", "day.json", "--json")
    assert [row["ac"]["clean"] for row in document["rows"]] == [3, 3]
    day = load_day("day.json")
    assert not any(action.open.any() for action in day.solutions[0].ac.actions.values())
    assert day.move_cost > 0
    assert verify_day(day, ac=True) == []
    assert "FAILS under AC" in run("verify", "stored.json", "--ac", code=1)
    assert "AC total" in run("repair", "stored.json", "--workers", "1")
    assert "holds under AC" in run("verify", "stored.json", "--ac")
    assert "another voltage band" in run("repair", "stored.json", "--voltage-band", "0.8,1.2", code=2)
    run("report", "stored.json")
    assert "<b>hold</b>" in Path("stored.html").read_text(encoding="utf-8")
