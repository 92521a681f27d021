"""Arrays with a JSON header in one `.npz` file. Reading one runs no code: there is no pickle in it."""

import io
import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from softsplit.common import limits
from softsplit.common.storage import PathLike, check_stamp, parse_json, reading, stamp, write_atomic

Arrays = dict[str, NDArray[Any]]
#: What a damaged archive raises, beyond the usual: from zip, from its compression, and from an array's header.
_DAMAGE = (zipfile.BadZipFile, RuntimeError, zlib.error, tokenize.TokenError, SyntaxError)
#: NumPy stores a text in 4 bytes a character.
_BYTES_PER_CHARACTER = 4
#: The largest checkpoint has about a hundred arrays.
_MOST_ARRAYS = 10_000
#: No cost in $ or power in MW comes near it, and its square is still finite in float32.
_LARGEST_VALUE = 1e18


def write_archive(path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Arrays) -> None:
    """Write arrays atomically. The header, stamped with `kind` and `version`, is stored as the text `metadata`."""
    metadata = np.array(json.dumps(stamp(kind, version, header), allow_nan=False))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in {"metadata": metadata, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    write_atomic(path, buffer.getvalue())


def read_archive(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays of an archive of this `kind`, up to this format `version`, within `limits.py`."""
    with reading(path, kind, *_DAMAGE), open(path, "rb") as file:
        if not os.path.isfile(path) or not zipfile.is_zipfile(file):
            raise ValueError("it is no complete .npz archive")
        with zipfile.ZipFile(file) as archive:
            members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
            _check_sizes(members, os.fstat(file.fileno()).st_size)
            metadata = str(_read_array(archive, members.pop("metadata"))).encode()
            header = check_stamp(parse_json(metadata), kind, version, path)
            return header, {name: _read_array(archive, member) for name, member in members.items()}


def checked_fields(header: Mapping[str, Any], **types: Any) -> dict[str, Any]:
    """Some fields of a header or a JSON file, each of its type. Call it inside `reading`, which words the error."""
    try:
        return msgspec.structs.asdict(msgspec.convert(header, msgspec.defstruct("Fields", list(types.items()))))
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from error


def checked_array(
    arrays: Arrays, name: str, shape: tuple[int, ...], dtype: DTypeLike, low: Any = None, high: Any = None
) -> NDArray[Any]:
    """One of an archive's arrays, as its reader needs it. Call it inside `reading`, which words the error.

    Args:
        arrays: From `read_archive`.
        name: Which one.
        shape: The shape that it must have.
        dtype: The type to return it in. Whole numbers may stand for floats, but floats not for whole numbers.
        low: The least value, for all entries or for each along the last axis.
        high: The greatest.
    """
    array = arrays[name]
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is needed")
    if array.dtype.kind not in ("biuf" if np.dtype(dtype).kind == "f" else "biu"):
        raise ValueError(f"{name} holds {array.dtype} values, where {np.dtype(dtype)} is needed")
    if array.size:
        # By column, so that a large table is not copied. A NaN carries through to both extremes.
        extremes = np.array([np.atleast_1d(array).min(axis=0), np.atleast_1d(array).max(axis=0)], np.float64)
        if not np.isfinite(extremes).all():
            raise ValueError(f"{name} holds NaN or infinite values")
        too_low = extremes[0] < (-_LARGEST_VALUE if low is None else low)
        too_high = extremes[1] > (_LARGEST_VALUE if high is None else high)
        if np.any(too_low | too_high):
            raise ValueError(f"{name} holds values out of range")
    return array.astype(dtype, copy=False)


def _check_sizes(members: Mapping[str, zipfile.ZipInfo], packed_bytes: int) -> None:
    """Go by the sizes that the archive declares. zipfile unpacks no more than those."""
    if len(members) > _MOST_ARRAYS:
        raise ValueError(f"it holds {len(members):,} arrays")
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members.values()):
        raise ValueError("it is not packed as NumPy packs")
    unpacked_bytes = sum(member.file_size for member in members.values())
    believable_bytes = max(limits.ARCHIVE_INFLATION * packed_bytes, limits.SMALL_ARCHIVE_BYTES)
    limits.check_size(
        f"its {packed_bytes / limits.MB:,.0f} MB unpack to {unpacked_bytes / limits.MB:,.0f} MB,",
        unpacked_bytes,
        min(believable_bytes, limits.ARCHIVE_BYTES),
    )
    limits.check_size("its header is", members["metadata"].file_size // _BYTES_PER_CHARACTER, limits.JSON_BYTES)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as stream:
        array = np.lib.format.read_array(stream, allow_pickle=False)
        # Reading to the end makes zipfile compare the checksum.
        if stream.read(1) or array.size > member.file_size:
            raise ValueError(f"{member.filename} is not as long as it says")
    return array
