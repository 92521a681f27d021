"""Policies in files that softsplit did not write. Unlike a run folder, each of them runs code when it is opened."""

import importlib
import inspect
import pickle
import re
import runpy
import sys
import zipfile
from pathlib import Path
from typing import Any

from softsplit.agents.learning.runs import require_torch
from softsplit.agents.policies import Policy
from softsplit.cases import InputError
from softsplit.common.errors import unknown
from softsplit.common.storage import PathLike, reading

_REFERENCE = re.compile(r"(?P<home>.+\.py|[A-Za-z_][\w.]+):(?P<name>[A-Za-z_]\w*)")
#: What `check_spaces` and `check_normalisation` read from a model.
_TRAINING_FACTS = (
    "observation_space",
    "action_space",
    "num_timesteps",
    "buffer_size",
    "_last_obs",
    "_last_original_obs",
)


class SavedModel:
    """The policy in a `.zip` of stable-baselines3 or sb3-contrib, whichever algorithm trained it.

    The file does not name its algorithm, but it does name the class of its policy, which is all that acting needs.
    """

    def __init__(self, path: PathLike) -> None:
        require_torch()
        from stable_baselines3.common.save_util import load_from_zip_file

        with reading(path, "stable-baselines3", RuntimeError, ImportError, pickle.UnpicklingError, zipfile.BadZipFile):
            with open(path, "rb") as file:
                data, weights, _ = load_from_zip_file(file, device="cpu")
            if data is None:
                raise ValueError("it holds no model")
            arguments = dict(data["policy_kwargs"])
            if "lr_schedule" in inspect.signature(data["policy_class"]).parameters:
                arguments["lr_schedule"] = _no_learning
            if data.get("use_sde"):
                arguments["use_sde"] = True
            network = data["policy_class"](data["observation_space"], data["action_space"], **arguments)
            network.load_state_dict(weights["policy"])
        self.predict = network.predict
        vars(self).update({name: data[name] for name in _TRAINING_FACTS if name in data})


def _no_learning(progress: float) -> float:
    return 0.0


def load_statistics(path: PathLike) -> Any:
    """The `VecNormalize` in a file that its `save` wrote, without an environment."""
    require_torch()
    from stable_baselines3.common.vec_env import VecNormalize

    with reading(path, "VecNormalize", ImportError, pickle.UnpicklingError):
        statistics = pickle.loads(Path(path).read_bytes())
        if not isinstance(statistics, VecNormalize):
            raise ValueError(f"it holds a {type(statistics).__name__}")
    return statistics


def named_object(source: PathLike) -> str | None:
    """The `NAME` of a source of the form `file.py:NAME` or `package.module:NAME`; otherwise None."""
    match = _REFERENCE.fullmatch(str(source))
    return match["name"] if match and not Path(source).exists() else None


def load_object(source: PathLike) -> Any:
    """The function, model or `Policy` that `file.py:NAME` or `package.module:NAME` stands for."""
    home, _, name = str(source).rpartition(":")
    if home.endswith(".py"):
        if not Path(home).is_file():
            raise InputError(f"There is no file {home}. Check the path.")
        folder = str(Path(home).resolve().parent)
        if folder not in sys.path:
            sys.path.append(folder)  # so that it finds its neighbours, here and in the workers
        contents = runpy.run_path(home)
    else:
        try:
            contents = vars(importlib.import_module(home))
        except ModuleNotFoundError as error:
            raise InputError(f"Cannot import {home}: {error}. Install it, or give a file: FILE.py:{name}.") from error
    if name not in contents:
        raise InputError(f"{home}: {unknown('name', name, [key for key in contents if not key.startswith('_')])}")
    found = contents[name]
    return found() if isinstance(found, type) and issubclass(found, Policy) else found
