"""Not a benchmark: runs a script once on a released version's code and once on today's, for the ratio of the two."""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

RELEASE = "8bb817e"


def add_release_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}; without it, git archive makes one")


def last_json(command: list[object], environment: dict[str, str] | None = None) -> Any:
    """What a command prints on its last line."""
    output = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, env=environment).stdout
    return json.loads(output.splitlines()[-1])


def newest_id(name: str) -> str:
    """The id of an environment, such as `SoftSplitToggle`, in the newest version that the code on the path has."""
    import gymnasium

    import softsplit.envs  # noqa: F401

    return max(env_id for env_id in gymnasium.registry if env_id.startswith(f"{name}-v"))


@contextmanager
def release_environment(release: Path | None) -> Iterator[dict[str, str]]:
    """The environment variables under which Python imports the release."""
    with tempfile.TemporaryDirectory() as folder:
        # The top folders are the parts of one namespace, so a copy named softsplit is importable as it is.
        copy = Path(folder) / "softsplit"
        if release is None:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(copy, filter="data")
        else:
            shutil.copytree(release, copy, ignore=shutil.ignore_patterns(".*"))
        (copy / "__init__.py").touch()
        path = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path}
        where = "import json, softsplit.envs as envs; print(json.dumps(envs.__file__))"
        if not Path(last_json([sys.executable, "-c", where], environment)).is_relative_to(folder):
            raise SystemExit("The installed softsplit hides the release. Install it with pip install -e .")
        yield environment


def run_both(release: Path | None, script: str, *arguments: object) -> tuple[Any, Any]:
    """What the script prints under the release, and then under the installed code."""
    command = [sys.executable, script, *arguments]
    with release_environment(release) as environment:
        before = last_json(command, environment)
    return before, last_json(command)
