"""Open a PSS/E, CGMES, XIIDM or UCTE case with pypowsybl.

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
_REMEDY = "Check that it is complete; for CGMES, give the folder or zip file with all profiles and the boundary set."
_RAW_REMEDY = "Check that it is complete, and of PSS/E revision 32, 33 or 35: pypowsybl reads no other."


def holds_network(path: Path) -> bool:
    """Whether a path is for pypowsybl, by its name; a folder is if it holds XML or zip files."""
    if path.is_dir():
        return bool(_files_in(path))
    return path.suffix.lower() in (*_NETWORK_FILES, ".zip", *UNPACKERS)


def read_network(path: Path) -> Any:
    """The pypowsybl network of a file, of a compressed file, or of a folder or zip file of CGMES profiles."""
    remedy = _RAW_REMEDY if ".raw" in path.name.lower() else _REMEDY
    with reading_with_library(path, "pypowsybl cannot read it", remedy), tempfile.TemporaryDirectory() as folder:
        files: dict[str, bytes] = {}
        for member in _files_in(path) if path.is_dir() else [path]:
            _unpack(member, member.name, text.read_bytes(member), files)
        for name, data in files.items():
            files[name] = _plain(str(path) if name == path.name else f"{path}, {name}", name, data)
        is_cgmes = [_CGMES_MARK in data[:_HEAD_BYTES] for data in files.values()]
        if not files or (len(files) > 1 and not all(is_cgmes)):
            raise InputError(
                f"{path}: it holds {len(files)} network files. Give one PSS/E, XIIDM or UCTE file, or only the "
                "profiles of one CGMES case."
            )
        if all(is_cgmes):
            plain = Path(folder, "case.zip")
            with zipfile.ZipFile(plain, "w") as archive:
                for name, data in files.items():
                    archive.writestr(name, data)
        else:
            ((name, data),) = files.items()
            suffix = Path(name).suffix.lower()
            plain = Path(folder, "case" + _KNOWN_AS.get(suffix, suffix))
            plain.write_bytes(data)
        return require("pypowsybl", "powsybl", path).network.load(plain)


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in (".xml", ".zip") and path.is_file())


def _unpack(source: Path, name: str, data: bytes, files: dict[str, bytes], depth: int = 0) -> None:
    """Add a file to `files`, or what it holds. CGMES often comes as a zip file of one zip file for each profile."""
    suffix = Path(name).suffix.lower()
    n_bytes_before = sum(map(len, files.values()))
    if suffix in UNPACKERS and depth == 0:
        with UNPACKERS[suffix](io.BytesIO(data)) as stream:
            unpacked = stream.read(text.MAX_FILE_BYTES + 1)
        check_unpacked_size(source, len(unpacked))
        _unpack(source, Path(name).stem, unpacked, files, depth + 1)
    elif suffix == ".zip" and depth < 2:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_zip_size(source, archive, n_bytes_before)
            for member in archive.infolist():
                if not Path(member.filename).name.startswith("."):  # macOS adds a hidden file for each
                    _unpack(source, Path(member.filename).name, archive.read(member), files, depth + 1)
    elif suffix in _NETWORK_FILES or depth == 0:
        check_unpacked_size(source, n_bytes_before + len(data))
        if files.setdefault(name, data) != data:
            raise InputError(f"{source}: it holds two different files called {name}. Remove one of the two.")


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
