"""`softsplit cases`, with and without `--check`, and the manual's page on it."""

import json
import re
from pathlib import Path

import pytest

from softsplit.cli import main

PAGE = (Path(__file__).parents[2] / "docs" / "check.md").read_text(encoding="utf-8")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder with the page's case."""
    pytest.importorskip("pypower")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.m").write_text(re.search(r"```matlab\n(.*?)```", PAGE, re.DOTALL)[1])

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return command


def words(text):
    return re.sub(r"PYPOWER [\d.]+|─+", "", text).split()


def test_the_page_shows_what_is_printed(run):
    command, shown = re.search(r"```console\n\$ softsplit (.*?)\n(.*?)```", PAGE, re.DOTALL).groups()
    code, out, _ = run(command)
    assert (code, words(out)) == (1, words(shown))


def test_json_is_all_that_is_printed(run):
    code, out, err = run("cases grid.m --check --json")
    found = json.loads(out, parse_constant=pytest.fail)
    assert (code, err, found["status"], found["dc"]["status"]) == (1, "", "differs", "agrees")
    assert run("cases case5 --check --json")[0] == 0


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("cases --check", "needs a case"),
        ("cases case5 --json", "goes with --check"),
        ("cases case5 --check --load-scale 2", "Leave out --load-scale"),
    ],
)
def test_flags_that_would_do_nothing_are_refused(run, line, problem):
    code, out, err = run(line)
    assert (code, out, problem in err) == (2, "", True)


def test_one_of_a_kind_is_not_in_the_plural(run):
    assert "DC: 2 buses, 1 branch, 2 converters" in run("cases case5")[1]
    assert "1 contingency: line:1-2" in run("cases case5 --contingencies line:1-2")[1]


def test_a_plan_keeps_the_warnings_and_verify_shows_them(run):
    assert run("solve grid.m --contingencies none --workers 1 --out plan.json")[0] == 0
    Path("grid.m").unlink()
    assert "A unit at a PQ bus" in run("verify plan.json")[1]
    assert any("angmin" in note for note in json.loads(run("verify plan.json --json")[1])["warnings"])
