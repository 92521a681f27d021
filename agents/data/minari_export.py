"""Labels as a Minari data set, for offline RL libraries."""

import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector.utils import concatenate, create_empty_array

from softsplit.agents.data.label_sets import FORMAT_VERSION, LabelSet
from softsplit.agents.measures import LEAST_SAVING
from softsplit.agents.task import Task
from softsplit.cases import InputError
from softsplit.common.locks import locked
from softsplit.common.storage import check_stamp, reading, stamp, unwritable
from softsplit.envs import ContingencyEnv
from softsplit.oracle import Solution

#: The environment variable that tells Minari where its local store is.
_STORE_VARIABLE = "MINARI_DATASETS_PATH"


def check_minari(dataset_id: str) -> None:
    """Refuse an export that could not be made: without Minari, or under a malformed or taken id."""
    try:
        import h5py  # noqa: F401
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.storage import get_dataset_path
    except ImportError as error:
        raise InputError("The export needs Minari. Install the extra: pip install '.[minari]'.") from error
    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError) as error:
        raise InputError(f"{dataset_id!r} is no Minari id. Give one like softsplit/case39-v0.") from error
    try:
        taken = get_dataset_path(dataset_id).exists()
    except OSError as error:
        raise InputError(f"Minari's store cannot be made: {error}. Set {_STORE_VARIABLE} to a folder.") from error
    if taken:
        raise InputError(f"Minari already has a data set {dataset_id}. Choose another id, or delete that one.")


def export_minari(labels: LabelSet, dataset_id: str) -> Any:
    """Replay labels into a data set in Minari's local store. It appears there whole, or not at all.

    The data set holds its task, so `recover_environment()` needs no other file. With `eval_env=True` that gives
    the test split. `minari.get_normalized_score` is 0 for doing nothing, and 1 for the oracle's mean return as
    these labels estimate it.

    Args:
        labels: From `make_labels` or `load_labels`.
        dataset_id: A new id, such as `softsplit/case39-v0`.

    Returns:
        The `minari.MinariDataset`.
    """
    check_minari(dataset_id)
    import minari
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.namespace import create_namespace, list_local_namespaces
    from minari.storage import get_dataset_path

    env = labels.task.make(labels.split)
    episodes = np.split(np.arange(len(labels)), np.flatnonzero(np.diff(labels["episode"])) + 1)
    buffers = [_replay(env, labels, rows) for rows in episodes]
    scores = _reference_scores(env, labels, first_rows=[rows[0] for rows in episodes])
    target = get_dataset_path(dataset_id)
    with locked(target):
        check_minari(dataset_id)
        try:
            with _draft_store(target) as draft, warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # it asks for an author and a link: the user's to add
                minari.create_dataset_from_buffers(
                    dataset_id,
                    buffers,
                    env=_spec(labels.task, labels.split),
                    eval_env=_spec(labels.task, "test"),
                    algorithm_name="softsplit oracle",
                    description=f"Oracle-labelled episodes of {labels.task}, {labels.split} split, seed {labels.seed}.",
                    requirements=["softsplit"],
                    **scores,
                )
                os.replace(draft / dataset_id, target)
            namespace = parse_dataset_id(dataset_id)[0]
            if namespace is not None and namespace not in list_local_namespaces():
                create_namespace(namespace)
        except OSError as error:
            raise unwritable(target, error) from error
    return minari.load_dataset(dataset_id)


def recover_environment(stored: Mapping[str, Any], split: str, **arguments: Any) -> ContingencyEnv:
    """Make the environment of a data set. Exported data sets name this function, so it must stay where it is."""
    source = "The environment of this Minari data set"
    check_stamp(stored, "task", FORMAT_VERSION, source)
    with reading(source, "task"):
        plan = None if stored["plan"] is None else Solution.from_dict(stored["plan"])
        task = Task.from_dict(stored["task"], plan)
    return task.make(split, **arguments)


def _spec(task: Task, split: str) -> EnvSpec:
    """Minari stores a spec as JSON, which a grid and a plan are not. So it names a function that rebuilds them."""
    content = {"task": task.to_dict(), "plan": None if task.plan is None else task.plan.to_dict()}
    arguments = {"stored": stamp("task", FORMAT_VERSION, content), "split": split}
    return EnvSpec(task.env_id, entry_point=f"{__name__}:{recover_environment.__name__}", kwargs=arguments)


def _replay(env: ContingencyEnv, labels: LabelSet, rows: Any) -> Any:
    """One episode as Minari wants it, with the observation after the last step, which labels do not hold."""
    from minari.data_collector import EpisodeBuffer

    names = labels.task.options["contingencies"]
    steps = [{"point": int(labels["point"][row]), "contingency": names[labels["contingency"][row]]} for row in rows]
    first, _ = env.reset(options={"storm": steps} if labels.task.is_storm else steps[0])
    actions = labels["action"][rows]
    observations, rewards, terminations, truncations, _ = zip(*map(env.step, actions), strict=True)
    space = env.observation_space
    batch: Any = create_empty_array(space, 1 + len(rows))
    return EpisodeBuffer(
        observations=concatenate(space, [first, *observations], batch),
        actions=actions,
        rewards=list(rewards),
        terminations=list(terminations),
        truncations=list(truncations),
    )


def _reference_scores(env: ContingencyEnv, labels: LabelSet, first_rows: list[int]) -> dict[str, Any]:
    """The floor is doing nothing. Minari's usual one, random play, is so low that any policy would score near 1."""
    saving = (labels["do_nothing_cost"] - labels["optimal_cost"])[first_rows]
    if saving.sum() <= LEAST_SAVING:
        message = "The oracle saves nothing in these episodes, so the data set has no reference scores. Label more."
        warnings.warn(message, stacklevel=3)
        return {}
    mean_saving = np.average(saving, weights=labels["weight"][first_rows])
    return {"ref_min_score": 0.0, "ref_max_score": float(mean_saving / env.reward_scale)}


@contextmanager
def _draft_store(target: Path) -> Iterator[Path]:
    """Have Minari write into a hidden folder beside the target. Its own writing is not atomic."""
    draft = target.with_name(f".{target.name}.draft")
    shutil.rmtree(draft, ignore_errors=True)  # a killed export may have left one
    store = os.environ.get(_STORE_VARIABLE)
    os.environ[_STORE_VARIABLE] = str(draft)
    try:
        yield draft
    finally:
        if store is None:
            del os.environ[_STORE_VARIABLE]
        else:
            os.environ[_STORE_VARIABLE] = store
        shutil.rmtree(draft, ignore_errors=True)
