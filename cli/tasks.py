"""From flags and a settings file to a task."""

from pathlib import Path
from typing import Any

from softsplit.agents import Run, Task
from softsplit.cases import LOADINGS, InputError, load_case, read_settings
from softsplit.cli.options import TASK_FLAGS
from softsplit.common.errors import unknown
from softsplit.envs import ENVIRONMENTS
from softsplit.oracle.settings import WORD_SETTINGS
from softsplit.oracle.warm_start import check_same_network

_TEXT = ("env", "loading", "algo", "scheduler", *WORD_SETTINGS)
_PATHS = ("plan", "timeseries", "labels", "init", "out")
TASK_KEYS = (*TASK_FLAGS, "variation")


def define_task(arguments: dict[str, Any]) -> Task:
    if "case" not in arguments and "plan" not in arguments:
        raise InputError("Name a grid with --case, or a plan with --plan.")
    return Task.define(**arguments)


def read_config(path: Path, known: tuple[str, ...]) -> dict[str, Any]:
    """The settings in a TOML file. Its paths count from its own folder, and its names may have any letter case."""
    values: dict[str, Any] = read_settings(path)
    for key, value in values.items():
        if key not in known:
            raise InputError(f"{path}: {unknown('setting', key, known)}")
        if key in (*_TEXT, *_PATHS, "case") and not isinstance(value, str):
            raise InputError(f"{path}: {key} takes text in quotes, not {value!r}.")
        if key in ("contingencies", "substations") and not isinstance(value, str | list):
            raise InputError(f"{path}: {key} takes a list, or text in quotes, not {value!r}.")
        if key == "variation" and not isinstance(value, dict):
            raise InputError(f"{path}: variation is a table, such as [variation] with load_level = [0.9, 1.1].")
        if key in _PATHS or (key == "case" and (path.parent / value).exists()):
            values[key] = path.parent / value
        elif key == "env":
            values[key] = {name.lower(): name for name in ENVIRONMENTS}.get(value.lower(), value)
        elif key in _TEXT or (key == "case" and "." not in value):
            values[key] = value.lower()
    return values


def task_for_runs(run: Run, arguments: dict[str, Any]) -> Task:
    """The run's own task, with what the user named put in. A case alone may mean any of its loadings."""
    task = run.task
    if set(arguments) & {"loading", "load_scale", "rating_scale"}:
        arguments = {"case": task.grid.name} | arguments
    elif "case" in arguments and task.grid in [load_case(arguments["case"], loading) for loading in LOADINGS]:
        arguments = {key: value for key, value in arguments.items() if key != "case"}
    if not arguments:
        return task
    if "case" in arguments:
        scales = {key: arguments[key] for key in ("loading", "load_scale", "rating_scale") if key in arguments}
        try:
            check_same_network(task.grid, load_case(arguments["case"], **scales))
        except InputError as error:
            raise InputError(f"{run.folder} does not fit the case {arguments['case']}. {error}") from error
    own = task.arguments()
    if "timeseries" in arguments:
        own.pop("variation", None)
    return Task.define(**{"env": task.env_id, **own, **arguments})
