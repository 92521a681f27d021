"""Whatever happens to a label set or a run folder, it either still works or is refused in a few lines."""

import json
import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from softsplit.agents import load_labels, load_run, resume
from softsplit.agents.learning.validation import Validation
from softsplit.cases import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STORED = Path(__file__).parents[1] / "stored"
#: Set it for a longer search.
EXAMPLES = int(os.environ.get("SOFTSPLIT_MUTATIONS", "15"))
GONE = object()
ODD_VALUES = [GONE, None, True, 0, -1, 0.5, 10**15, 1e308, "nan", "", "x" * 100_000, [], [[]], [10**9], {}, {"a": 1}]
ARRAY_CHANGES = {
    "gone": lambda array: GONE,
    "nan": lambda array: np.full(array.shape, np.nan),
    "huge": lambda array: np.full(array.shape, 1e30 if array.dtype.kind == "f" else 10**9),
    "negative": lambda array: np.full(array.shape, -7).astype(array.dtype),
    "zero": np.zeros_like,
    "no rows": lambda array: np.atleast_1d(array)[:0],
    "shorter": lambda array: np.atleast_1d(array)[1:],
    "narrower": lambda array: np.atleast_1d(array)[..., 1:],
    "deeper": lambda array: array[..., None],
    "scalar": lambda array: np.array(1),
    "text": lambda array: array.astype(str),
    "wide floats": lambda array: array.astype(">f8"),
}


def mutated_document(draw, document):
    """The document with one value, at any depth, replaced or taken out."""
    owner = document
    while True:
        key = draw(st.sampled_from(list(owner) if isinstance(owner, dict) else range(len(owner))))
        if not (isinstance(owner[key], dict | list) and owner[key] and draw(st.integers(0, 4))):
            break
        owner = owner[key]
    owner[key] = ODD_VALUES[draw(st.integers(0, len(ODD_VALUES) - 1))]
    if owner[key] is GONE:
        del owner[key]
    return document


def change_archive(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not GONE})


def mutate(draw, path):
    how = draw(st.sampled_from(["value", "value", "array", "array", "byte", "cut", "delete"]))
    content = bytearray(path.read_bytes())
    if how == "delete":
        path.unlink()
    elif how in ("byte", "cut"):
        place = draw(st.integers(0, len(content) - 1))
        content[place] ^= draw(st.integers(1, 255))
        path.write_bytes(content[: place if how == "cut" else None])
    elif path.suffix == ".json":
        path.write_text(json.dumps(mutated_document(draw, json.loads(content))))
    elif how == "value":
        change_archive(path, metadata=lambda text: json.dumps(mutated_document(draw, json.loads(str(text)))))
    else:
        with np.load(path) as archive:
            name = draw(st.sampled_from([name for name in archive.files if name != "metadata"]))
        change_archive(path, **{name: ARRAY_CHANGES[draw(st.sampled_from(list(ARRAY_CHANGES)))]})


@contextmanager
def refused_briefly_or_fine():
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder)
        except InputError as error:
            assert folder in str(error)
            assert len(str(error)) < 1000


@pytest.mark.parametrize("version", ["v1", "v2"])
@settings(max_examples=4 * EXAMPLES)
@given(st.data())
def test_any_damage_to_labels(version, data):
    with refused_briefly_or_fine() as folder:
        path = Path(shutil.copy(STORED / version / "labels.npz", folder))
        mutate(data.draw, path)
        labels = load_labels(path)
        env = labels.task.make(labels.split)
        assert all(np.isfinite(column).all() and len(column) == len(labels) > 0 for column in labels.arrays.values())
        assert all(map(env.observation_space.contains, labels["observation"]))
        assert all(map(env.action_space.contains, labels["action"]))


@pytest.mark.parametrize("version", ["v1", "v2"])
@settings(max_examples=EXAMPLES)
@given(st.data())
def test_any_damage_to_a_run(version, data):
    with refused_briefly_or_fine() as folder:
        shutil.copytree(STORED / version / "refit", folder, dirs_exist_ok=True)
        mutate(data.draw, data.draw(st.sampled_from([folder / "run.json"] * 3 + sorted(folder.iterdir()))))
        run = resume(folder, workers=1)
        assert run.finished
        assert all(np.isfinite(array).all() for array in run.read_checkpoint("last")[1].values())
        assert np.isfinite(Validation(run).score(load_run(folder).policy(2))["mean_cost"])


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("observation", "nan", "observation holds NaN"),
        ("optimal_cost", "nan", "optimal_cost holds NaN"),
        ("observation", "narrower", "observation has the shape"),
        ("point", "no rows", "no rows"),
        ("contingency", "huge", "out of range"),
        ("weight", "zero", "out of range"),
    ],
)
def test_damaged_labels_start_no_run(command, tmp_path, column, change, message):
    shutil.copy(STORED / "v1" / "labels.npz", tmp_path)
    change_archive(tmp_path / "labels.npz", **{column: ARRAY_CHANGES[change]})
    code, _, err = command("train --case case5 --labels labels.npz --out run")
    assert (code, message in err, (tmp_path / "run").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"batch_size": 256', '"batch_size": 0', "batch_size must be"),
        ('"hidden": [4]', '"hidden": [1000000, 1000000]', "hidden can be at most"),
        ('"hidden": [4]', '"hidden": [6000, 6000]', "lacks the layers"),
        ('"horizon": 1, ', "", "'horizon' is missing"),
        ('"horizon": 1', '"horizon": 1000000000', "horizon can be at most"),
        ('"family": "PPO"', '"family": "SAC"', "family"),
    ],
)
def test_an_edited_run_is_refused(command, tmp_path, old, new, message):
    path = shutil.copytree(STORED / "v1" / "refit", tmp_path / "run") / "run.json"
    path.write_text(path.read_text().replace(old, new))
    for line in ("train --resume --out run", "evaluate run --workers 1"):
        code, _, err = command(line)
        assert (code, message in err) == (2, True)
