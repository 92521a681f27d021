"""A plan file that was edited or damaged is refused or fails `verify`. It never passes, and never crashes."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plan_schema import plan_schema

from softsplit.cases import InputError, load_case
from softsplit.oracle import Solution, coverage, explain, load_solution, solve, verify
from softsplit.oracle.model.plan_format import StoredAction

STORED = Path(__file__).parents[1] / "stored"
SAMPLES = {path: json.loads(path.read_text(encoding="utf-8")) for path in sorted(STORED.glob("v*/plan*.json"))}
SCHEMA = json.loads((Path(__file__).parents[2] / "docs" / "plan.schema.json").read_text(encoding="utf-8"))
JUNK = [None, True, -1, 0, 0.5, 1e29, 1e308, 10**400, "nan", "", "x" * 100_000, [], {}, [[]], [None], {"a": 1}]


@pytest.fixture(scope="module")
def stressed():
    return solve(load_case("case39", "stressed"), "dcc", compare=True, workers=1).to_dict()


def saved(data, folder):
    (folder / "plan.json").write_text(json.dumps(data))
    return folder / "plan.json"


def without_costly_contingencies(data):
    """The edit of someone who wants a cheaper plan: only the generation cost is left."""
    data = copy.deepcopy(data)
    del data["comparison"]
    data["actions"] = [action for action in data["actions"] if action["cost"] == 0]
    data["settings"]["contingencies"] = [action["contingency"] for action in data["actions"]]
    cost = data["generation_cost"]
    return data | {"objective": cost, "lower_bound": cost, "gap": 0.0, "security_cost": 0.0, "worst_contingency": None}


def test_removed_contingencies_show_in_each_record_that_was_not_edited_too(stressed, tmp_path):
    data = without_costly_contingencies(stressed)
    with pytest.raises(InputError, match="n_contingencies is 47, but its settings list"):
        verify(saved(data, tmp_path))
    data["n_contingencies"] = len(data["actions"])
    assert "umbrella names line:" in str(verify(saved(data, tmp_path)))
    data["umbrella"] = []
    found = str(verify(saved(data, tmp_path)))
    assert "the history counts" in found
    assert "the history proves a cost of at least 428757" in found

    # With every record edited it is a true plan of a smaller study, and then the coverage tells.
    data["history"] = []
    assert "the summary's shed_mw is given as" in str(verify(saved(data, tmp_path)))
    del data["summary"]
    assert verify(saved(data, tmp_path)) == []
    covered = coverage(saved(data, tmp_path))
    assert (covered.covered, covered.total) == (len(data["actions"]), 47)
    assert "line:16-19" in covered.missing


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(gap="nan"), "gap: Expected `float . null`, got `str`"),
        (lambda data: data.update(lower_bound="nan"), "lower_bound: Expected `float"),
        (lambda data: data["options"].update(gap="inf"), "options.gap: Expected `float"),
        (lambda data: data["history"][0].update(lower_bound="nan"), r"history\[0\].lower_bound: Expected `float"),
        (lambda data: data["actions"].insert(0, data["actions"][5] | {"cost": 1}), "actions lists line:.* twice"),
        (lambda data: data["actions"][0].update(proven="no"), r"actions\[0\].proven: Expected `bool`"),
        (lambda data: data["actions"][0].update(load_cut_mw={"3": "1"}), "load_cut_mw.*: Expected `float`"),
        (lambda data: data["settings"]["contingencies"].append("line:1-2"), "lists line:1-2 twice"),
        (lambda data: data["settings"].update(contingencies=["n-1"]), "n_contingencies"),
        (lambda data: data["plan"]["sections"].update({"2": {}}), "other buses or elements"),
        (lambda data: data["comparison"].update(saving=1e5), "saving does not follow"),
        (lambda data: data["settings"].update(shed_price=1e308), "settings.shed_price: Expected `float` <= 1e"),
        (lambda data: data.update(seconds=True), "seconds: Expected `float`, got `bool`"),
        (lambda data: data["actions"][2].pop("gamma"), r"actions\[2\]: 'gamma' is missing"),
        (lambda data: data["actions"][2]["module_mw"].pop(), "module_mw must hold 10 pairs"),
        (lambda data: data["umbrella"].append(data["umbrella"][0]), "umbrella lists .* twice"),
        (lambda data: data.update(comparison=None), "comparison: Expected `object`"),
        (lambda data: data.update(plan=None), "but no plan"),
    ],
)
def test_damage_is_refused(stressed, tmp_path, change, message):
    data = copy.deepcopy(stressed)
    change(data)
    with pytest.raises(InputError, match=message):
        load_solution(saved(data, tmp_path))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(unsurvivable=["line:1-2"]), "listed as unsurvivable"),
        (lambda data: [step.update(lower_bound=1.0) for step in data["history"]], "above every bound in the history"),
        (lambda data: data["comparison"]["study"].update(status="time_limit"), "another status"),
        (lambda data: data["comparison"]["opf"].update(lower_bound=1e6), "the OPF is dearer"),
        (lambda data: data["comparison"]["opf"].update(gap=0.5), "for the OPF in the comparison, the gap is given"),
        (lambda data: data["history"][-1].update(upper_bound=1.0), "cheaper than the lower bound"),
        (lambda data: data["options"].update(gap=None), "status is optimal"),
        (
            lambda data: data.update(
                left_out=[{"contingency": "line:1-2", "status": "cheapest", "cost": 0, "shed_mw": 0}]
            ),
            "both as a contingency and as left out",
        ),
    ],
)
def test_records_that_contradict_each_other_fail(stressed, tmp_path, change, message):
    data = copy.deepcopy(stressed)
    change(data)
    assert message in str(verify(saved(data, tmp_path)))


def with_keys_of(sample, written, at=()):
    """A plan that was written anew, without what version 3 adds to its headline figures and its comparison."""
    if not isinstance(sample, dict) or at[:1] not in ((), ("comparison",)):
        return written
    return {key: with_keys_of(value, written[key], (*at, key)) for key, value in sample.items()}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_plan_opens_whole_and_holds(path):
    solution = load_solution(path)
    written = solution.to_dict()
    assert with_keys_of(SAMPLES[path], written) == SAMPLES[path] | {"format_version": 3}
    assert written.keys() - SAMPLES[path].keys() <= {"summary", "move_cost", "overload_cost", "unavoidable_cost"}
    assert verify(solution) == []


def test_the_published_schema_is_current():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert json.loads(json.dumps(plan_schema())) == SCHEMA, "Run `python tests/plan_schema.py > docs/plan.schema.json`."


def schema_errors(data):
    return [error.json_path for error in jsonschema.Draft202012Validator(SCHEMA).iter_errors(data)]


def test_the_stored_plans_fit_the_schema():
    assert {sample["format_version"] for sample in SAMPLES.values()} >= {1, 2, 3}
    assert [schema_errors(sample) for sample in SAMPLES.values()] == [[]] * len(SAMPLES)


def test_a_fresh_plan_with_every_part_fits_the_schema_which_names_all_its_keys(tmp_path):
    solve(load_case("case5"), preset="operator", compare=True, ac=True, workers=1, out=tmp_path / "plan.json")
    data = json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))
    assert schema_errors(data) == []
    assert list(data) == [key for key in SCHEMA["properties"] if key != "labels"]  # those take a file
    assert set(data["grid"]) <= set(SCHEMA["properties"]["grid"]["properties"])
    assert {*data["comparison"], "without_splitting"} == set(SCHEMA["$defs"]["Comparison"]["properties"])
    assert load_solution(tmp_path / "plan.json").to_dict() == data

    data["ac"]["plan"]["voltages"]["gen_pu"][0] = 345
    data["grid"]["gen_bus"][0] = 0.5
    data["actions"][1]["cost"] = True
    assert schema_errors(data) == ["$.actions[1].cost", "$.grid.gen_bus[0]", "$.ac.plan.voltages.gen_pu[0]"]


def test_every_switch_and_control_has_its_key_in_a_stored_action():
    problem = load_solution(STORED / "v2" / "plan.json").problem
    assert {remedy.key for remedy in (*problem.switches, *problem.controls)} <= set(StoredAction.__struct_fields__)


def test_a_script_may_put_numpy_floats_into_a_plan(stressed):
    assert Solution.from_dict(stressed | {"seconds": np.float64(2.5)}).seconds == 2.5
    with pytest.raises(ValueError, match="seconds: Expected"):
        Solution.from_dict(stressed | {"seconds": np.float64("nan")})


def test_the_released_readers_of_single_keys_still_read_and_refuse():
    from softsplit.oracle import fields

    data = {"one": 1, "list": [1, 2.5], "yes": True, "names": ["a", "a"], "none": None}
    assert (fields.number(data, "one"), fields.count(data, "one"), fields.number_or_none(data, "none")) == (1, 1, None)
    assert (fields.numbers(data, "list", 2).tolist(), fields.truth(data, "yes")) == ([1, 2.5], True)
    for read in (fields.number, fields.count, fields.text, fields.listed, fields.table):
        with pytest.raises(ValueError, match="yes"):
            read(data, "yes")
    with pytest.raises(ValueError, match="names lists a twice"):
        fields.texts(data, "names")


def mutate(document, draw):
    """Walk down to a random place, and replace, remove or repeat what is there."""
    parent = document
    while True:
        key = draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
        if not (isinstance(parent[key], dict | list) and parent[key] and draw(st.integers(0, 4))):
            break
        parent = parent[key]
    how = draw(st.integers(-2, len(JUNK) - 1))
    if how == -2 and isinstance(parent, list):
        parent.append(parent[key])
    elif how < 0:
        del parent[key]
    else:
        parent[key] = JUNK[how]


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(st.sampled_from(list(SAMPLES)), st.data())
def test_a_mutated_plan_is_refused_briefly_or_judged(tmp_path_factory, path, data):
    document = json.loads(json.dumps(SAMPLES[path]))
    mutate(document, data.draw)
    try:
        solution = load_solution(saved(document, tmp_path_factory.getbasetemp()))
        if verify(solution) == []:
            assert solution.objective == pytest.approx(SAMPLES[path]["objective"])
            json.dumps([solution.to_dict(), explain(solution).to_dict()], allow_nan=False)
    except InputError as error:
        assert len(str(error)) < 1000


@settings(max_examples=30)
@given(st.data())
def test_a_plan_that_was_cut_short_is_refused(tmp_path_factory, data):
    text = (STORED / "v1" / "plan.json").read_bytes().rstrip()
    path = tmp_path_factory.getbasetemp() / "cut.json"
    path.write_bytes(text[: data.draw(st.integers(0, len(text) - 1))])
    with pytest.raises(InputError, match="corrupt"):
        load_solution(path)


def test_a_small_file_cannot_unfold_to_more_than_the_limit(stressed, tmp_path, monkeypatch):
    monkeypatch.setattr("softsplit.oracle.model.plan_file.ACTION_MEMORY_BYTES", 10_000)
    with pytest.raises(InputError, match="its actions would take more than the limit"):
        load_solution(saved(stressed, tmp_path))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize(("key", "count"), [("history", 1_200_000), ("actions", 50_000), ("umbrella", 3_000_000)])
def test_a_huge_plan_exits_with_2_under_a_2_gb_cap(stressed, tmp_path, key, count):
    path = saved(stressed | {key: stressed[key][:1] * count}, tmp_path)
    capped = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); import softsplit.cli as c; c.main()"
    )
    done = subprocess.run([sys.executable, "-c", capped, "verify", path], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert len(done.stderr) < 500
