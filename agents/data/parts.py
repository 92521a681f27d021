"""The folder in which the finished parts of a label set wait, so that a killed command loses none of them."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from softsplit.agents.task import digest
from softsplit.cases import InputError
from softsplit.common.litter import is_litter
from softsplit.common.storage import PathLike, is_stream, read_json, stamp, write_json

FORMAT_VERSION = 1


class PartsFolder:
    """`OUT.parts`: `request.json`, which says what is being labelled, and one `N.npz` for each part.

    The request is written first and deleted last, so no part is ever there without it.

    Args:
        out: The label file that the parts will become. The caller holds its lock.
        request: All that decides the labels, with the task's `traits`.
    """

    def __init__(self, out: PathLike, request: Mapping[str, Any]) -> None:
        self.path = folder_of_parts(out)
        self._note = self.path / "request.json"
        self._request = _short(stamp("labels-request", FORMAT_VERSION, request))

    def part(self, number: int) -> Path:
        """The file of a part, which exists once the part is finished."""
        return self.path / f"{number}.npz"

    def claim(self, overwrite: bool) -> None:
        """Make the folder, or check that the one there was made for the same request."""
        if self._note.exists():
            try:
                self._require_same_request()
            except InputError:
                if not overwrite:
                    raise
                self.remove()
        if not self._note.exists():
            if self.path.is_file() or any(not path.name.startswith(".") for path in self.path.glob("*")):
                raise InputError(
                    f"{self.path} is needed for unfinished labels, and holds something else. Choose another path."
                )
            write_json(self._note, self._request)

    def _require_same_request(self) -> None:
        if _short(read_json(self._note, "labels-request", FORMAT_VERSION)) != self._request:
            raise InputError(
                f"{self.path} holds unfinished labels with other settings. Use those settings, or pass --overwrite."
            )

    def remove(self) -> None:
        """Delete the parts, and the folder unless it holds something else."""
        for path in list(self.path.iterdir()):
            if is_litter(path) or (path.suffix == ".npz" and path.stem.isdecimal()):
                path.unlink()
        self._note.unlink(missing_ok=True)
        if not any(self.path.iterdir()):
            self.path.rmdir()


def folder_of_parts(out: PathLike) -> Path:
    """Where the parts of a label file wait. It exists from the start of the labelling to its very end."""
    if is_stream(out):  # there is no room beside /dev/stdout, and every command has its own
        return Path(tempfile.gettempdir(), f"softsplit-labels-{os.getpid()}-{Path(out).name}.parts")
    return Path(f"{out}.parts")


def _short(request: dict[str, Any]) -> dict[str, Any]:
    """The request with a hash in the place of a time series."""
    traits = request.get("traits")
    if isinstance(traits, dict) and isinstance(series := traits.get("timeseries"), dict):
        return request | {"traits": traits | {"timeseries": digest(series)}}
    return request
