"""What the readers of other libraries' networks share: importing them, keeping them quiet, and size limits."""

import importlib
import logging
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from softsplit.cases.columns import MAX_NAME_LENGTH
from softsplit.cases.grid import Bools, Ints, components
from softsplit.common import text
from softsplit.common.errors import InputError

_CAUSE_LENGTH = 300  # characters; Java's messages can hold whole lines of the file


def is_instance(value: object, package: str, class_name: str) -> bool:
    """`isinstance`, without importing the package."""
    kinds = type(value).__mro__
    return any(kind.__name__ == class_name and kind.__module__.split(".")[0] == package for kind in kinds)


def require(module: str, extra: str, source: object) -> ModuleType:
    """Import an optional library, or say which extra of softsplit holds it."""
    try:
        with _quiet():
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{source}: reading this needs {module}, which cannot be imported ({error}). "
            f"Install it with: pip install '.[{extra}]'"
        ) from None


@contextmanager
def reading_with_library(source: object, problem: str, remedy: str) -> Iterator[None]:
    """Silence a library, and turn whatever it raises into an `InputError`. They raise all kinds on bad data."""
    try:
        with _quiet(), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = text.excerpt(str(error), _CAUSE_LENGTH)
        raise InputError(f"{source}: {problem} ({type(error).__name__}: {cause}). {remedy}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)


def check_unpacked_size(source: object, n_bytes: int) -> None:
    """Hold what a folder or an archive contains to the limit of a single file."""
    if n_bytes > text.MAX_FILE_BYTES:
        raise InputError(
            f"{source}: its content unpacks to more than the limit of {text.MAX_FILE_BYTES / 2**20:g} MiB. "
            "Check that it is the right one, or make it smaller."
        )


def check_zip_size(source: Path, archive: zipfile.ZipFile, n_bytes_before: int = 0) -> None:
    """Go by the sizes that an archive declares: with these two methods, zipfile unpacks no more than those."""
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{source}: the archive uses an unusual compression. Pack it again as a plain zip file.")
    check_unpacked_size(source, n_bytes_before + sum(member.file_size for member in members))


def clean_names(names: Sequence[Any]) -> list[str]:
    """A source's names as a `Grid` takes them: on one line, and not too long."""
    one_line = ("".join(letter if letter.isprintable() else " " for letter in str(name)) for name in names)
    return [name.strip()[:MAX_NAME_LENGTH].strip() for name in one_line]


def supplied_buses(n_bus: int, ends: Ints, source_buses: Ints) -> Bools:
    """The buses that the connections, each a row of two `ends`, join to one of `source_buses`."""
    island = components(n_bus, ends[:, 0], ends[:, 1])
    return np.isin(island, island[source_buses])
