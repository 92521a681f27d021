"""The folder of an assessment: whose it is, and the journal that lets a killed run go on."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from softsplit.agents.assessing.findings import Part
from softsplit.cases import InputError
from softsplit.common.storage import read_json, reading, remove_output, stamp, unwritable, write_json
from softsplit.oracle.model.wording import joined

#: Of `assessment.json`, and of the journal beside it.
FORMAT_VERSION = 1
KIND = "assessment"
SUMMARY = "assessment.json"
PAGE = "assessment.html"
JOURNAL = "unfinished.jsonl"
TABLES = ("points", "actions", "steps", "ac_actions", "ac_steps")
_RESULTS = (JOURNAL, PAGE, *(f"{table}.csv" for table in TABLES))


def claim(folder: Path, request: Mapping[str, str], overwrite: bool) -> None:
    """Make a folder that of this assessment, unless it is already. The caller holds its lock.

    `assessment.json` is written first, and says last that the run is finished. Files of other names are left alone.

    Args:
        folder: It need not exist.
        request: A digest of each thing that the results depend on.
        overwrite: Whether a finished assessment, or an unfinished one of another study, may go.
    """
    try:
        if _goes_on(folder, request):
            return
    except InputError:
        if not overwrite:
            raise
    for name in _RESULTS:
        remove_output(folder / name)
    write_json(folder / SUMMARY, stamp(KIND, FORMAT_VERSION, {"finished": False, "request": request}))


def _goes_on(folder: Path, request: Mapping[str, str]) -> bool:
    """Whether the folder holds this assessment, unfinished. False if it holds none, and an error if another."""
    remedy = "Choose another folder, or pass --overwrite."
    if not (folder / SUMMARY).exists():
        if in_the_way := [name for name in _RESULTS if (folder / name).exists()]:
            raise InputError(f"{folder} holds {joined(in_the_way)}, from no assessment. {remedy}")
        return False
    stored = read_json(folder / SUMMARY, KIND, FORMAT_VERSION)
    with reading(folder / SUMMARY, KIND):
        differ = [name for name, digest in request.items() if stored["request"].get(name) != digest]
        finished = stored["finished"]
    if differ:
        state = "a finished" if finished else "an unfinished"
        raise InputError(f"{folder} holds {state} assessment that differs in its {joined(differ)}. {remedy}")
    if finished:
        raise InputError(f"{folder} holds this assessment already, finished. {remedy}")
    return True


def conclude(folder: Path, summary: Mapping[str, Any], request: Mapping[str, str]) -> None:
    """Store the summary, once the tables and the page are written. A finished run needs no journal."""
    write_json(folder / SUMMARY, {**summary, "request": request})
    if summary["finished"]:
        remove_output(folder / JOURNAL)


class Journal:
    """A line of JSON for each finished `Part`, in the order in which they ended. Open it with `journal_of`.

    Attributes:
        n_done: How many pairs of a point and a contingency it settles.
    """

    def __init__(self, file: BinaryIO, n_contingencies: int, job_size: int) -> None:
        self._file = file
        self._n_contingencies = n_contingencies
        self._job_size = job_size
        self._places: dict[int, dict[int, int]] = {}  # by point and first contingency, where its line starts
        self._failed: set[int] = set()
        self._decoder = msgspec.json.Decoder(Part)
        self.n_done = 0
        self._read()

    def _read(self) -> None:
        """A line that a kill or a crash has torn is passed over, so its job is done again."""
        self._file.seek(0)
        place = 0
        for line in self._file:
            if not line.endswith(b"\n"):
                break
            try:
                part = self._decoder.decode(line)
            except (msgspec.DecodeError, UnicodeDecodeError):
                pass
            else:
                self._note(part.point, part.first, place, failed=not part.dispatch)
            place += len(line)
        self._file.truncate(place)

    def _note(self, point: int, first: int, place: int, failed: bool = False) -> None:
        if first in self.missing(point):
            self._places.setdefault(point, {})[first] = place
            self.n_done += self._n_contingencies if failed else min(self._job_size, self._n_contingencies - first)
            if failed:
                self._failed.add(point)

    @property
    def n_bytes(self) -> int:
        """Its size."""
        return self._file.seek(0, os.SEEK_END)

    def missing(self, point: int) -> list[int]:
        """The first contingency of each job that a point still needs."""
        done = self._places.get(point, {})
        firsts = () if point in self._failed else range(0, self._n_contingencies, self._job_size)
        return [first for first in firsts if first not in done]

    def add(self, point: int, first: int, line: bytes, failed: bool = False) -> None:
        """Save a part, given as JSON."""
        place = self.n_bytes
        self._file.write(line + b"\n")
        self._file.flush()
        self._note(point, first, place, failed)

    def add_failure(self, point: int, reason: str) -> None:
        """Save why a point cannot be assessed."""
        self.add(point, 0, msgspec.json.encode(Part(point, 0, note=reason)), failed=True)

    def parts(self, point: int) -> list[Part]:
        """What it has of a point, in the order of the contingencies."""
        parts = []
        for _, place in sorted(self._places.get(point, {}).items()):
            self._file.seek(place)
            parts.append(self._decoder.decode(self._file.readline()))
        return parts


@contextmanager
def journal_of(folder: Path, n_contingencies: int, job_size: int) -> Iterator[Journal]:
    """The journal of a folder that has been claimed."""
    try:
        with open(folder / JOURNAL, "a+b") as file:
            yield Journal(file, n_contingencies, job_size)
    except OSError as error:
        raise unwritable(folder / JOURNAL, error) from error
