"""From flags and a settings file to a task."""

import contextlib
import os
from pathlib import Path
from typing import Any

from softsplit.agents import Run, Task
from softsplit.agents.learning.transfer import PRETRAINED, PRETRAINED_V2
from softsplit.cases import LOADINGS, InputError, load_case, read_settings
from softsplit.cases.lists import is_list_file
from softsplit.cases.synthetic import split_name, synthetic_name
from softsplit.cli.options import GRID_FLAGS, TASK_FLAGS
from softsplit.common.errors import unknown
from softsplit.envs import ALL_ENVIRONMENTS
from softsplit.oracle.fast.warm_start import check_same_network
from softsplit.oracle.model.problem import priced_under
from softsplit.oracle.model.setting_files import with_sheet_of
from softsplit.oracle.model.settings import DECLARED, FILE_SETTINGS, PRESETS, WORD_SETTINGS, with_preset

TASK_KEYS = (*TASK_FLAGS, "variation")
#: The keys of a settings file by what they take: a word, a path, a name that may also be a file's, or a list.
_WORDS = ("env", "loading", "algo", "scheduler", "network", "sections", *WORD_SETTINGS)
_PATHS = ("plan", "timeseries", "labels", "out", "dc")
_NAMES_OR_PATHS = ("case", "init", "costs")
_LISTS = ("contingencies", "substations", "switchable_lines", "phase_shifters", "monitored")
_LOADING_FLAGS = ("loading", "load_scale", "rating_scale")


def define_task(arguments: dict[str, Any]) -> Task:
    """The task that the flags name. Unlike `Task.define`, it has no default grid."""
    if "case" not in arguments and "plan" not in arguments:
        raise InputError("Name a grid with --case, or a plan with --plan.")
    return Task.define(**arguments)


def suite_options(options: dict[str, Any], also: tuple[str, ...] = ()) -> dict[str, Any]:
    """The flags that pick a suite's grid, and say how it is played. Any other flag would change the suite."""
    allowed = ("case", "hvdc", "env", "observation", *also) if "case" in options else ("env", "observation", *also)
    if refused := [f"--{name.replace('_', '-')}" for name in options if name not in allowed]:
        raise InputError(f"A suite fixes its own episodes and settings. Leave out {', '.join(refused)}, or --suite.")
    kept = dict(options)
    if "hvdc" in kept:
        kept["case"] = synthetic_name(kept["case"], kept.pop("hvdc"))
    return kept


def read_config(path: Path, known: tuple[str, ...]) -> dict[str, Any]:
    """The settings in a TOML file. Its paths count from its own folder, and its names may have any letter case."""
    values: dict[str, Any] = read_settings(path)
    for key, value in values.items():
        if key not in known:
            raise InputError(f"{path}: {unknown('setting', key, known)}")
        if key in (*_WORDS, *_PATHS, *_NAMES_OR_PATHS) and not isinstance(value, str):
            raise InputError(f"{path}: {key} takes text in quotes, not {value!r}.")
        if key in _LISTS and not isinstance(value, str | list):
            raise InputError(f"{path}: {key} takes a list, or text in quotes, not {value!r}.")
        if key == "variation" and not isinstance(value, dict):
            raise InputError(f"{path}: variation is a table, such as [variation] with load_level = [0.9, 1.1].")
        values[key] = _as_flag(key, value, path.parent)
    return values


def _as_flag(key: str, value: Any, folder: Path) -> Any:
    """A value of a settings file in this folder, as the flag would give it."""
    if key in ("grids", "validation_grids") and isinstance(value, list):
        return [str(_as_flag("case", case, folder)) if isinstance(case, str) else case for case in value]
    if key in _PATHS or (key in _NAMES_OR_PATHS and (folder / value).exists()):
        return folder / value
    if key == "weight" and isinstance(value, str) and (folder / value).suffix[1:].isalpha():
        return folder / value  # what follows the point of a number has digits
    if key in FILE_SETTINGS and isinstance(value, str):
        with contextlib.chdir(folder):  # a name without a suffix is a file if it is there
            if is_list_file(value):
                return folder / os.path.expanduser(value)
    if key == "substations" and isinstance(value, list):
        return [str(bus) if isinstance(bus, int) else bus for bus in value]  # a text is a name, as in the flag
    if key == "init":
        return Path(value) if value in (PRETRAINED, PRETRAINED_V2) else folder / value
    if key == "env":
        return {name.lower(): name for name in ALL_ENVIRONMENTS}.get(value.lower(), value)
    is_name = key in _NAMES_OR_PATHS and "." not in value
    if key in _WORDS or is_name or (key == "layout" and isinstance(value, str)):
        return value.lower()
    return value


def task_for_runs(run: Run, arguments: dict[str, Any]) -> Task:
    """The run's own task, with what the user named put in. A case alone may mean any of its loadings."""
    task = run.task
    if not arguments:
        return task
    own = task.arguments()
    if "timeseries" in arguments:
        own.pop("variation", None)
    if "variation" in arguments:
        own.pop("timeseries", None)
    if "plan" in arguments:
        own.pop("layout", None)
    if "preset" in arguments:  # it speaks for all that any preset sets, so that `paper` takes `operator` back
        own |= {name: DECLARED[name].default for preset in PRESETS.values() for name in preset}
        if with_preset(arguments).get("objective") != "sum":
            own["weight"] = DECLARED["weight"].default
    if is_list_file(arguments.get("contingencies")):
        own.pop("weight", None)  # the list may have its own
    if is_list_file(arguments.get("sections")):
        for name in ("substations", "layout"):
            own.pop(name, None)
    named = {key: value for key, value in with_preset(arguments).items() if key not in GRID_FLAGS}
    grid = with_sheet_of(task.grid, _named_grid(run, arguments))
    return Task.define(**{"env": task.env_id, **own, **named, "case": grid})


def _named_grid(run: Run, arguments: dict[str, Any]) -> Any:
    """The grid as it is read today, which may have data that the run's own lacks. Unless none is named."""
    own = run.task.grid
    options = {key: value for key, value in arguments.items() if key in GRID_FLAGS}
    if "case" not in arguments and not options:
        return own
    own_case, own_seed = split_name(own.name)
    case = arguments.get("case", own_case)
    if own_seed is not None and split_name(str(case))[1] is None:
        options.setdefault("hvdc", own_seed)
    preset = arguments.get("preset")
    if not set(options) & set(_LOADING_FLAGS):
        for loading in LOADINGS:
            if (grid := priced_under(load_case(case, loading, **options), preset)) == own:
                return grid
    grid = priced_under(load_case(case, **options), preset)
    try:
        check_same_network(own, grid)
    except InputError as error:
        raise InputError(f"{run.folder} does not fit the case {case}. {error}") from error
    return grid
