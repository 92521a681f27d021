"""Labels as a Minari data set, for offline RL libraries."""

import warnings
from typing import Any

import numpy as np

from softsplit.agents.data.labels import LabelSet
from softsplit.cases import InputError


def check_minari(dataset_id: str) -> None:
    """Refuse an export that could not be made: without Minari, or under a malformed or taken id."""
    try:
        import h5py  # noqa: F401
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
    except ImportError as error:
        raise InputError("The export needs Minari. Install the extra: pip install '.[minari]'.") from error
    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError) as error:
        raise InputError(f"{dataset_id!r} is no Minari id. Give one like softsplit/case39-v0.") from error
    if dataset_id in minari.list_local_datasets():
        raise InputError(f"Minari already has a data set {dataset_id}. Choose another id, or delete that one.")


def export_minari(labels: LabelSet, dataset_id: str) -> Any:
    """Replay the labels into a data set in Minari's local store, and return it."""
    check_minari(dataset_id)
    import minari
    from minari.data_collector import EpisodeBuffer

    env, buffers = labels.task.make(labels.split), []
    for rows in np.split(np.arange(len(labels)), np.flatnonzero(np.diff(labels["episode"])) + 1):
        outage = env.problem.contingencies[labels["contingency"][rows[0]]]
        first, _ = env.reset(options={"point": int(labels["point"][rows[0]]), "contingency": outage.name})
        actions = labels["action"][rows]
        observations, rewards, terminations, truncations, _ = map(list, zip(*map(env.step, actions), strict=True))
        buffers.append(
            EpisodeBuffer(
                observations=np.array([first, *observations]),
                actions=actions,
                rewards=rewards,
                terminations=terminations,
                truncations=truncations,
            )
        )
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # Minari asks for an author and a link, which are the user's to add
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            observation_space=env.observation_space,
            action_space=env.action_space,
            algorithm_name="softsplit oracle",
            description=f"Oracle-labelled episodes of {labels.task}, {labels.split} split, seed {labels.seed}.",
        )
