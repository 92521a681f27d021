"""Arrays with a JSON header in one `.npz` file. Reading one runs no code: there is no pickle in it."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softsplit.common.storage import PathLike, check_stamp, reading, stamp, write_atomic

Arrays = dict[str, NDArray[Any]]


def write_archive(path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Arrays) -> None:
    """The header is stored as the text `metadata`."""
    metadata = np.array(json.dumps(stamp(kind, version, header), allow_nan=False))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in {"metadata": metadata, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    write_atomic(path, buffer.getvalue())


def read_archive(path: PathLike, kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    with reading(path, kind, zipfile.BadZipFile, zlib.error, NotImplementedError), open(path, "rb") as file:
        if not zipfile.is_zipfile(file):
            raise ValueError("it is no complete .npz archive")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            header = check_stamp(json.loads(str(archive["metadata"])), kind, version, path)
            return header, {name: archive[name] for name in archive.files if name != "metadata"}
