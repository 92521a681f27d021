"""A stopped assessment goes on, to the same files. A folder of other results is refused."""

import json

import pytest

from softsplit.agents import assess
from softsplit.cases import InputError
from softsplit.cli.app import main
from softsplit.common.deadline import Deadline

FILES = ("actions.csv", "steps.csv", "points.csv", "assessment.html", "assessment.json")


@pytest.fixture
def run(tmp_path):
    (tmp_path / "day.csv").write_text("hour,load_scale\n1,0.9\n2,9\n3,1.1\n4,1.15\n")

    def run(folder, **changes):
        return assess("case5", tmp_path / "day.csv", out=tmp_path / folder, **{"layout": 1, "workers": 1} | changes)

    return run


def stopping_early():
    clock = Deadline()
    return {"deadline": clock, "progress": lambda _, done, total: setattr(clock, "interrupted", done > total / 2)}


def contents(found):
    return {name: (found.folder / name).read_bytes() for name in FILES}


def test_a_stopped_run_goes_on_from_a_torn_journal(run):
    stopped = run("parts", **stopping_early())
    assert not stopped.finished and list(stopped.table()["point"].unique()) == ["1", "3"]
    journal = stopped.folder / "unfinished.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    seen = []
    resumed = run("parts", progress=lambda _, done, total: seen.append(done / total))
    assert seen[0] == 0.5 and not journal.exists()
    assert contents(resumed) == contents(run("whole"))


def test_other_results_are_replaced_only_when_asked(run, tmp_path):
    run("out", **stopping_early())
    with pytest.raises(InputError, match="unfinished assessment that differs in its layout"):
        run("out", layout=2)
    (tmp_path / "day.csv").write_text("hour,load_scale\n1,0.91\n")
    with pytest.raises(InputError, match="differs in its operating points"):
        run("out")
    (tmp_path / "out" / "mine.txt").write_text("kept")
    before = contents(run("out", overwrite=True))
    with pytest.raises(InputError, match="already, finished"):
        run("out")
    assert before == {name: (tmp_path / "out" / name).read_bytes() for name in FILES}
    assert (tmp_path / "out" / "mine.txt").exists()
    (tmp_path / "out" / "assessment.json").write_text('{"format": "softsplit-assessment", "format_version": 2}')
    with pytest.raises(InputError, match="Upgrade softsplit"):
        run("out")
    (tmp_path / "out" / "assessment.json").unlink()
    with pytest.raises(InputError, match="from no assessment"):
        run("out")


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_files(run):
    distributed = pytest.importorskip("distributed")
    alone = contents(run("alone"))
    assert contents(run("workers", workers=2)) == alone
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        assert contents(run("cluster", workers=None, scheduler=cluster.scheduler_address)) == alone


@pytest.mark.parametrize(("flags", "code"), [([], 0), (["--time-limit", "1e-6"], 4)])
def test_the_command_prints_the_stored_summary(tmp_path, capsys, flags, code):
    with pytest.raises(SystemExit) as stop:
        main(["assess", "case5", "--layout", "1", "--out", str(tmp_path / "out"), "--json", *flags])
    stored = json.loads((tmp_path / "out" / "assessment.json").read_text())
    del stored["request"]
    assert (stop.value.code or 0, json.loads(capsys.readouterr().out)) == (code, stored)
    assert stored["finished"] == (code == 0)
