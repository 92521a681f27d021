"""Stored files: written atomically, and marked with a format name and version."""

import csv
import errno
import io
import json
import os
import shutil
import stat
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from softsplit.common import limits
from softsplit.common.errors import InputError
from softsplit.common.litter import is_litter, temporary_beside

PathLike = str | os.PathLike[str]
#: The memory that parsed JSON takes for each list, object, key and further value, in bytes, by their signs.
_PARSED_BYTES = {b"[": 90, b"{": 190, b":": 180, b",": 45, b'"': 15}
#: A damaged file can put megabytes of itself into an error. So many characters of that are shown.
_LONGEST_CAUSE = 400
#: With these errors the path is right, but the disk is full or failing, or the reader of a pipe has gone.
_NOT_DELIVERED = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE)
#: What some file systems, such as those of network drives, answer when asked to lock a file or to flush it.
NOT_SUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)
#: Linux follows no more symbolic links in a row.
_MOST_LINKS = 40


class WriteError(InputError):
    """A result could not be delivered, as on a full disk. The command line exits with 5."""


def write_atomic(path: PathLike, data: str | bytes) -> None:
    """Write a file so that a reader, or a crash, sees either the old content or all of the new.

    A symbolic link stays, and its target is written. A pipe or a device stays too, and is sent the data.
    """
    content = data.encode() if isinstance(data, str) else data
    with writing(path) as file:
        file.write(content)


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """`write_atomic` piece by piece, for more than fits in the memory. The file appears if the block ends well."""
    try:
        if is_stream(path):
            descriptor = descriptor_of(path)
            with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except OSError as error:
        raise unwritable(Path(path), error) from error


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    if target.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    temporary = temporary_beside(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(temporary, "wb") as file:
            with suppress(OSError):  # a private file stays private
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in NOT_SUPPORTED:
                    raise
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def descriptor_of(path: PathLike) -> int | None:
    """The number of the open file that a path such as `/dev/stdout` stands for, or None for any other path."""
    place = Path(path).absolute()
    for _ in range(_MOST_LINKS):
        if place.name.isdecimal() and os.path.realpath(place.parent) == os.path.realpath("/dev/fd"):
            return int(place.name)
        if not os.path.islink(place):
            break
        place = place.parent / os.readlink(place)
    return None


def is_stream(path: PathLike) -> bool:
    """Whether an output can only be sent to, and not replaced or read back: a pipe, a device or an open file."""
    if descriptor_of(path) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:  # such as links that go round in a circle
        raise unwritable(Path(path), error) from error
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def remove_output(path: PathLike) -> None:
    """Delete a file that is about to be written anew, if it is there. A symbolic link to it stays, as does a pipe."""
    try:
        if not is_stream(path):
            Path(os.path.realpath(path)).unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(Path(path), error) from error


def check_writable(path: PathLike, *, folder: bool = False, overwrite: bool = True) -> None:
    """Refuse an output path now that would fail, or replace a result, after the long work.

    Args:
        path: The output.
        folder: Whether a folder is to be written, and not a file.
        overwrite: Whether it may exist. A folder without results in it always may, and so may a pipe.
    """
    target = Path(path)
    try:
        if is_stream(target):
            if folder or target.is_block_device():
                wanted = "folder" if folder else "file"
                raise InputError(f"{target} is a pipe or a device, and cannot be the {wanted}. Choose another path.")
            if descriptor_of(target) is not None:
                target.stat()  # fails unless it is open
            elif not os.access(target, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            return
        if target.exists() and target.is_dir() != folder:
            found, wanted = ("file", "folder") if folder else ("folder", "file")
            raise InputError(f"{target} is a {found}, but a {wanted} is to be written. Choose another path.")
        if not overwrite and target.exists() and (not folder or not all(map(is_litter, target.iterdir()))):
            raise InputError(f"{target} already exists. Choose another path, or pass --overwrite.")
        written = Path(os.path.realpath(target / "probe" if folder else target))
        nearest_folder = next(place for place in written.parents if place.exists())
        probe = temporary_beside(nearest_folder / written.name)
        probe.touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(target, error) from error


def unwritable(path: Path, error: OSError) -> InputError:
    """The error for an output that the operating system refuses."""
    kind = WriteError if error.errno in _NOT_DELIVERED else InputError
    return kind(f"Cannot write {path}: {error.strerror or error}. Choose another path.")


def stamp(kind: str, version: int, content: Mapping[str, Any]) -> dict[str, Any]:
    """The content under its format name and version."""
    return {"format": f"softsplit-{kind}", "format_version": version, **content}


def check_stamp(document: Any, kind: str, version: int, source: PathLike) -> dict[str, Any]:
    """Return a stamped document, or refuse one of another kind or from a newer release."""
    if kind == "plan" and isinstance(document, dict) and document.get("format") == "softsplit-day-plan":
        raise InputError(
            f"{source} is a day plan, and this takes the plan of one row. "
            f"Get one with: softsplit row {source} LABEL --out plan.json"
        )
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
    """Read a stamped JSON file of this `kind`, up to this format `version`, within the limits of `limits.py`."""
    with reading(path, kind), open(path, "rb") as file:
        limits.check_size("it is", os.fstat(file.fileno()).st_size, limits.JSON_BYTES)
        # A pipe has no size, so the read is bounded too.
        document = parse_json(file.read(limits.scaled(limits.JSON_BYTES) + 1))
    return check_stamp(document, kind, version, path)


def parse_json(text: bytes) -> Any:
    """Parse strict JSON, without NaN, Infinity or repeated keys, unless that would take too much memory."""

    def refuse(constant: str) -> None:
        raise ValueError(f"it holds {constant}")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            repeated, _ = Counter(key for key, _ in pairs).most_common(1)[0]
            raise ValueError(f"the key {repeated!r} occurs twice in one object")
        return members

    limits.check_size("it is", len(text), limits.JSON_BYTES)
    # Python keeps a text in up to 4 bytes a character: once as a whole, and once more as the parsed strings.
    memory_bytes = 2 * len(text) * (1 if text.isascii() and b"\\u" not in text else 4)
    memory_bytes += sum(text.count(sign) * size for sign, size in _PARSED_BYTES.items())
    limits.check_size("its values would take", memory_bytes, limits.JSON_MEMORY_BYTES)
    return json.loads(text, parse_constant=refuse, object_pairs_hook=without_repeats)


@contextmanager
def reading(path: PathLike, kind: str, *also: type[Exception]) -> Iterator[None]:
    """Turn whatever a missing or damaged file raises while it is decoded into one clear error.

    Args:
        path: The file, for the message.
        kind: What it should be, such as "plan".
        also: Further exceptions that mean damage.
    """
    damage: tuple[type[Exception], ...]
    damage = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError, EOFError, *also)
    try:
        yield
    except InputError as error:
        message = _shortened(str(error), 2 * _LONGEST_CAUSE)
        raise InputError(message if str(path) in message else f"{path}: {message}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in the memory. It is damaged, or needs a larger machine.") from error
    except damage as error:
        cause = _shortened(f"{error} is missing" if isinstance(error, KeyError) else str(error), _LONGEST_CAUSE)
        raise InputError(f"{path} is corrupt or not a {kind} file: {cause}. Restore it or make it again.") from error


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length // 2]} ... {text[-length // 2 :]}"
