"""Unpack a PSS/E, CGMES, XIIDM or UCTE case, and open it with pypowsybl.

Archives are unpacked here, within the size limit, and text is decoded here. pypowsybl gets only the result.
"""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from softsplit.cases.formats.libraries import check_unpacked_size, check_zip_size, reading_with_library, require
from softsplit.cases.formats.powsybl.importing import import_network
from softsplit.common import text
from softsplit.common.errors import InputError

#: How to open a compressed file, by its last suffix.
UNPACKERS: dict[str, Callable[[Any], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

_BINARY = ".biidm"
_XML = (".xiidm", ".iidm", ".xml")
_NETWORK_FILES = (*_XML, _BINARY, ".jiidm", ".raw", ".rawx", ".uct", ".ucte")
_KNOWN_AS = {".json": ".jiidm", ".ucte": ".uct"}  # the suffix under which pypowsybl looks for these
_XML_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_CGMES_MARK = b"rdf:RDF"
_HEAD_BYTES = 4096
_MOST_NESTED = 2  # a zip file of zip files
_MOST_MEMBERS = 10_000  # a CGMES case of all Europe has a few hundred files
_ZIP_MEMBER_MARK = b"PK\x01\x02"  # starts each entry of a zip file's directory
_REMEDY = "Check that it is complete; for CGMES, give the folder or zip file with all profiles and the boundary set."
_RAW_REMEDY = "Check that it is complete, and of PSS/E revision 32, 33 or 35: pypowsybl reads no other."


def holds_network(path: Path) -> bool:
    """Whether a path is for pypowsybl, by its name; a folder is if it holds XML or zip files."""
    if path.is_dir():
        return bool(_files_in(path))
    return path.suffix.lower() in (*_NETWORK_FILES, ".zip", *UNPACKERS)


def read_network(path: Path) -> Any:
    """The pypowsybl network of a file, of a compressed file, or of a folder or zip file of CGMES profiles."""
    return network_of(path, plain_files(path))


def plain_files(path: Path) -> dict[str, bytes]:
    """What a path holds, by name and in UTF-8: one network file, or the profiles of one CGMES case."""
    unpacked = _Unpacked(path)
    with reading_with_library(path, "it cannot be unpacked", "Check that it is complete, or pack it again."):
        for member in _files_in(path) if path.is_dir() else [path]:
            unpacked.add(member.name, text.read_bytes(member))
    files = unpacked.files
    for name, data in files.items():
        files[name] = _plain(str(path) if name == path.name else f"{path}, {name}", name, data)
    if not files or (len(files) > 1 and not _is_cgmes(files)):
        raise InputError(
            f"{path}: it holds {len(files)} network files. Give one PSS/E, XIIDM or UCTE file, or only the "
            "profiles of one CGMES case."
        )
    return files


def network_of(path: Path, files: dict[str, bytes]) -> Any:
    """The pypowsybl network of the `plain_files` of a path."""
    remedy = _RAW_REMEDY if any(".raw" in name.lower() for name in files) else _REMEDY
    with reading_with_library(path, "pypowsybl cannot read it", remedy), tempfile.TemporaryDirectory() as folder:
        if _is_cgmes(files):
            plain = Path(folder, "case.zip")
            with zipfile.ZipFile(plain, "w") as archive:
                for name, data in files.items():
                    archive.writestr(name, data)
        else:
            ((name, data),) = files.items()
            suffix = Path(name).suffix.lower()
            plain = Path(folder, "case" + _KNOWN_AS.get(suffix, suffix))
            plain.write_bytes(data)
        return import_network(require("pypowsybl", "powsybl", path), plain)


def _is_cgmes(files: dict[str, bytes]) -> bool:
    return all(_CGMES_MARK in data[:_HEAD_BYTES] for data in files.values())


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in (".xml", ".zip") and path.is_file())


class _Unpacked:
    """The network files of a path. All that comes out of its archives, further archives too, counts to one limit."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.files: dict[str, bytes] = {}
        self._n_bytes = 0
        self._n_members = 0

    def add(self, name: str, data: bytes, depth: int = 0) -> None:
        """Add a file, or what it holds. CGMES often comes as a zip file of one zip file for each profile."""
        suffix = Path(name).suffix.lower()
        if suffix in UNPACKERS and depth == 0:
            with UNPACKERS[suffix](io.BytesIO(data)) as stream:
                unpacked = stream.read(text.MAX_FILE_BYTES + 1)
            self._count(len(unpacked))
            self.add(Path(name).stem, unpacked, depth + 1)
        elif suffix == ".zip" and depth < _MOST_NESTED:
            self._add_members(data, depth)
        elif suffix in _NETWORK_FILES or depth == 0:
            if depth == 0:
                self._count(len(data))
            if self.files.setdefault(name, data) != data:
                raise InputError(f"{self.source}: it holds two different files called {name}. Remove one of the two.")

    def _count(self, n_bytes: int) -> None:
        self._n_bytes += n_bytes
        check_unpacked_size(self.source, self._n_bytes)

    def _add_members(self, data: bytes, depth: int) -> None:
        self._n_members += data.count(_ZIP_MEMBER_MARK)  # before zipfile makes an object of each
        if self._n_members > _MOST_MEMBERS:
            raise InputError(f"{self.source}: it holds more than {_MOST_MEMBERS:,} files. Pack only those of one case.")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_zip_size(self.source, archive, self._n_bytes)
            self._count(sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                name = Path(member.filename).name
                is_hidden = name.startswith(".")  # macOS adds such a file for each
                if name.lower().endswith((*_NETWORK_FILES, ".zip")) and not is_hidden:
                    with archive.open(member) as stream:  # `archive.read` would unpack beyond the declared size
                        self.add(name, stream.read(member.file_size + 1), depth + 1)


def _plain(place: str, name: str, data: bytes) -> bytes:
    """A file in UTF-8 with plain line ends."""
    suffix = Path(name).suffix.lower()
    if suffix == _BINARY:
        return data
    content = text.decode_text(data, place)
    if suffix not in _XML:
        content = content.replace("\u00a0", " ")  # from text that went through a mail or a web page
    else:
        if "<!DOCTYPE" in content:  # its entities could swell without bound, or pull in other files
            raise InputError(f"{place}: it has a DOCTYPE, which no grid format uses. Remove it.")
        declaration = _XML_DECLARATION.match(content)
        content = '<?xml version="1.0" encoding="UTF-8"?>' + content[declaration.end() if declaration else 0 :]
    return content.encode()
