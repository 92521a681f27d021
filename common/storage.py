"""Stored files: written atomically, and marked with a format name and version."""

import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from softsplit.common.errors import InputError

PathLike = str | os.PathLike[str]


def write_atomic(path: PathLike, data: str | bytes) -> None:
    """Write a file so that a reader, or a crash, sees either the old content or all of the new."""
    target = Path(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(temporary, "wb") as file:
                file.write(data.encode() if isinstance(data, str) else data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(target, error) from error


def check_writable(path: PathLike, *, folder: bool = False, overwrite: bool = True) -> None:
    """Refuse an output path now that would fail, or replace a result, after the long work."""
    target = Path(path)
    try:
        if target.exists() and target.is_dir() != folder:
            found, wanted = ("file", "folder") if folder else ("folder", "file")
            raise InputError(f"{target} is a {found}, but a {wanted} is to be written. Choose another path.")
        if not overwrite and target.exists() and (not folder or any(target.iterdir())):
            raise InputError(f"{target} already exists. Choose another path, or pass --overwrite.")
        nearest = next(place for place in (target / "_").absolute().parents if place.exists())
        probe = (nearest.parent if nearest == target.absolute() and not folder else nearest) / uuid.uuid4().hex
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _unwritable(target, error) from error


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another path.")


def stamp(kind: str, version: int, content: Mapping[str, Any]) -> dict[str, Any]:
    """The content under its format name and version."""
    return {"format": f"softsplit-{kind}", "format_version": version, **content}


def check_stamp(document: Any, kind: str, version: int, source: PathLike) -> dict[str, Any]:
    """Return a stamped document, or refuse one of another kind or from a newer release."""
    if not isinstance(document, dict) or document.get("format") != f"softsplit-{kind}":
        raise InputError(f"{source} is not a softsplit {kind} file. Check the path.")
    found = document.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(f"{source} is corrupt: it has no valid format version. Restore it or make it again.")
    if found > version:
        raise InputError(
            f"{source} has format version {found}, and this softsplit reads up to {version}. Upgrade softsplit."
        )
    return document


def write_json(path: PathLike, document: Mapping[str, Any]) -> None:
    """Write strict JSON with one line per top-level key, or per entry of a list of objects."""

    def dump(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(dump, value)) + "\n ]"
        return json.dumps(value, allow_nan=False)

    lines = ",\n".join(f" {json.dumps(key)}: {dump(value)}" for key, value in document.items())
    write_atomic(path, "{\n" + lines + "\n}\n")


def write_csv(path: PathLike, version: int, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table with a last column `format_version`. Text that a spreadsheet would run is quoted with '."""

    def cell(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*header, "format_version"])
    writer.writerows([*map(cell, row), version] for row in rows)
    write_atomic(path, text.getvalue())


def read_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read a stamped JSON file."""

    def refuse(constant: str) -> None:
        raise ValueError(f"it holds {constant}")

    with reading(path, kind):
        document = json.loads(Path(path).read_bytes(), parse_constant=refuse)
    return check_stamp(document, kind, version, path)


@contextmanager
def reading(path: PathLike, kind: str, *also: type[Exception]) -> Iterator[None]:
    """Turn whatever a missing or damaged file raises while it is decoded into one clear error."""
    damage: tuple[type[Exception], ...]
    damage = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, EOFError, *also)
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except damage as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is corrupt or not a {kind} file: {cause}. Restore it or make it again.") from error
