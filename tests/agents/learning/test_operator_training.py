"""Labels and runs under the operator's settings, layouts and time series, and the warnings of `train`."""

import numpy as np
import pytest

from softsplit.agents import Task, evaluate, load_labels, load_run, make_labels
from softsplit.agents.learning.settings import BOX, TOGGLE, TOPOLOGY
from softsplit.cases import InputError, load_case
from softsplit.envs.episodes.points import series_keys
from softsplit.oracle import solve

pytestmark = pytest.mark.filterwarnings("ignore:.*of the oracle's saving", "ignore::softsplit.cases.CaseWarning")
OUTAGES = "line:2-4,line:7-8,generators,converter:7,line:7-9+converter:2"


@pytest.mark.parametrize(("env_id", "mode"), [(BOX, "ntrdcc-c"), (TOPOLOGY, "ntr"), (TOGGLE, "ntrdcc-n")])
def test_labels_under_the_preset_replay_from_their_file(small_task, tmp_path, env_id, mode):
    task = small_task(env_id, mode=mode, preset="operator", contingencies=OUTAGES, emergency_rating=1.05, layout=1)
    make_labels(task, tmp_path / "labels.npz", 40, focus=True)
    labels = load_labels(tmp_path / "labels.npz")
    env, raised_mw = labels.task.make(), 0.0
    assert (labels.task, env.problem.reserve, env.problem.emergency_rating) == (task, 0.2, 1.05)
    for episode in range(40):
        rows = np.flatnonzero(labels["episode"] == episode)
        name = task.options["contingencies"][labels["contingency"][rows[0]]]
        env.reset(options={"point": labels["point"][rows[0]], "contingency": name})
        info = [env.step(action) for action in labels["action"][rows]][-1][4]
        assert info["cost"] == pytest.approx(labels["optimal_cost"][rows[0]], abs=1)
        raised_mw += info["reserve_mw"]
    assert raised_mw > 0


def test_the_preset_from_a_settings_file_to_the_score(command, tmp_path, tiny_train):
    lines = ["case = 'case5'", "loading = 'stressed'", "Preset = 'Operator'", "emergency-rating = 'b'", "layout = 1"]
    lines += [f"contingencies = '{OUTAGES}'", "env = 'SoftSplit-v0'", "hidden = [8]", "validation_episodes = 20"]
    (tmp_path / "run.toml").write_text("\n".join(lines))
    line = "train --config run.toml --episodes 30 --epochs 1 --reserve 0.1 --workers 1 --out run"
    assert command(line)[0] == 0
    problem = load_run("run").task.make().problem
    assert (problem.emergency_rating, problem.reserve, problem.dc_grid) == ("B", 0.1, "resistive")
    assert not (tmp_path / "run" / "plan.json").exists()
    assert command(f"{line} --resume")[0] == 0
    assert command("evaluate run --case case5 --episodes 5 --baselines none --workers 1")[0] == 0
    for flags, trait in (("--preset paper", "dc_grid"), ("--reserve 0", "reserve"), ("--layout 2", "layout")):
        code, _, err = command(f"train --init run --algo ppo --out tuned {flags}")
        assert (code, trait in err, "grid or loading" in err) == (2, True, False)


def test_a_setting_that_is_taken_back_to_its_default_stays_there():
    plan = solve(load_case("case5"), reserve=0.2, dc_grid="resistive", contingencies="line:2-4", workers=1)
    problem = Task.define(plan=plan, reserve=0).make().problem
    assert (problem.reserve, problem.dc_grid) == (0, "resistive")


def test_emergency_ratings_tell_tasks_apart_only_where_they_are_used():
    grid = load_case("case5")
    grids = [grid.replace(rating_c_mw=factor * grid.rating_mw) for factor in (1.1, 1.2)]
    assert Task.define(grids[0], layout=1) == Task.define(grids[1], layout=1)
    first, second = (Task.define(grid, layout=1, emergency_rating="C") for grid in grids)
    assert first.differences(second) == ["grid or loading"]


@pytest.mark.slow
def test_cloning_learns_under_the_preset(quick_train, tmp_path):
    task = Task.define("case24", "stressed", preset="operator", emergency_rating="A")
    run = quick_train(task, tmp_path / "run", episodes=3000, epochs=30, priced=1000)
    assert evaluate([run], episodes=2000, baselines=()).policies["run"]["recovered"] > 0.8


def test_a_run_remembers_the_rows_of_the_runs_that_it_started_from(small_task, small_series, tiny_train, tmp_path):
    early, late = small_series(slice(0, 20)), small_series(slice(30, 50))
    tiny_train(small_task(timeseries=early), tmp_path / "first")
    tiny_train(small_task(timeseries=late), tmp_path / "second", init=tmp_path / "first")
    tiny_train(small_task(), tmp_path / "third", init=tmp_path / "second")
    assert load_run(tmp_path / "second").task == small_task(timeseries=late)
    for name in ("second", "third"):
        seen = load_run(tmp_path / name).seen_rows()
        assert {split: len(keys) for split, keys in seen.items()} == {"train": 28, "validation": 6}
        assert seen["train"] == {*series_keys(early, "train"), *series_keys(late, "train")}


def test_a_bad_run_is_told_with_its_remedy(small_task, tiny_train, tmp_path, monkeypatch):
    score = {"mean_cost": 9000.0, "recovered": -3.3}
    monkeypatch.setattr("softsplit.agents.learning.validation.Validation.score", lambda *_: score)
    with pytest.warns(UserWarning, match=r"worse than doing nothing: it recovers -3\.300 .* more --episodes than 30"):
        tiny_train(small_task(), tmp_path / "run")


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [({"max_open": 0}, "--polish-points"), ({"rating_scale": 9, "layout": 1}, "Raise the load")],
)
def test_a_task_with_nothing_to_save_is_told_before_the_labelling(small_task, tiny_train, tmp_path, arguments, remedy):
    def stop(stage, *_):
        if stage == "labels":
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match=f"nothing to learn.*{remedy}"):
        tiny_train(small_task(contingencies="line:2-4,line:7-8", **arguments), tmp_path / "run", progress=stop)


def test_a_run_that_diverges_does_not_finish(small_task, tiny_train, tmp_path):
    with pytest.raises(InputError, match=r"diverged.*--learning-rate"):
        tiny_train(small_task(), tmp_path / "run", learning_rate=1e30)
    assert not load_run(tmp_path / "run").finished


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--layouts 2", "--algo transfer only"),
        ("--algo transfr", "'transfer'?"),
        ("--init pretrained --steps 9", "no steps"),
    ],
)
def test_settings_for_one_grid_and_for_many_are_kept_apart(command, flags, message):
    code, _, err = command(f"train --case case5 --out run {flags}")
    assert (code, message in err) == (2, True)
