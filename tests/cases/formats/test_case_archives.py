"""All that an archive unpacks to counts towards one limit, and is refused before it fills the memory."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import pytest

from softsplit.cases import InputError, load_case
from softsplit.cases.formats.powsybl.files import plain_files
from softsplit.common import text

LIMIT = 2**20
PROFILE = b"<rdf:RDF/>"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def many_zips(name, method=zipfile.ZIP_DEFLATED):
    """Zip files that each stay within the limit."""
    return {f"{number}.zip": zipped({name: PROFILE + b" " * (LIMIT // 3)}, method) for number in range(4)}


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", LIMIT)


@pytest.mark.parametrize("member", ["same.xml", "ignored.txt", ".hidden.xml"])
def test_zip_files_in_a_zip_file_or_folder_count_together(tmp_path, member):
    (tmp_path / "case.zip").write_bytes(zipped(many_zips(member)))
    (tmp_path / "folder").mkdir()
    for name, content in many_zips(member).items():
        (tmp_path / "folder" / name).write_bytes(content)
    for name in ("case.zip", "folder"):
        with pytest.raises(InputError, match=f"{name}: its content unpacks to more than the limit"):
            load_case(tmp_path / name)


def test_the_inner_zip_files_count_themselves(tmp_path):
    members = {"a.xml": PROFILE + b" " * (LIMIT * 2 // 3)}
    (tmp_path / "nested.zip").write_bytes(zipped({"inner.zip": zipped(members, zipfile.ZIP_STORED)}))
    (tmp_path / "nested.zip.gz").write_bytes(gzip.compress(zipped(members, zipfile.ZIP_STORED)))
    for name in ("nested.zip", "nested.zip.gz"):
        with pytest.raises(InputError, match="unpacks to more"):
            load_case(tmp_path / name)
    (tmp_path / "small.zip").write_bytes(zipped({"inner.zip": zipped(members), "b.xml": PROFILE}))
    assert list(plain_files(tmp_path / "small.zip")) == ["a.xml", "b.xml"]


def test_too_many_members(tmp_path):
    inner = zipped({f"{number}": b"" for number in range(3000)})
    (tmp_path / "case.zip").write_bytes(zipped({f"{number}.zip": inner for number in range(4)}))
    with pytest.raises(InputError, match="more than 10,000 files"):
        load_case(tmp_path / "case.zip")


def test_a_member_is_not_unpacked_beyond_its_declared_size(tmp_path):
    size = 30 * LIMIT
    content = zipped({"grid.raw": b" " * size}).replace(struct.pack("<I", size), struct.pack("<I", 100))
    (tmp_path / "case.zip").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="it cannot be unpacked"):
            load_case(tmp_path / "case.zip")
        assert tracemalloc.get_traced_memory()[1] < 5 * LIMIT
    finally:
        tracemalloc.stop()
