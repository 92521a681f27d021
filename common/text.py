"""The one place where a user's file becomes bytes or text."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from softsplit.common.errors import InputError

#: Ten times the largest public case.
MAX_FILE_BYTES = 256 * 2**20
#: In characters. A table with a column for each of 100,000 buses has lines of half this length.
MAX_LINE_LENGTH = 5_000_000
_SNIFFED_BYTES = 4096
#: How Excel's .xlsx (a zip file) and .xls files begin.
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a regular file, refused unread if it is larger than `max_bytes`."""
    with _reading(path, max_bytes):
        return Path(path).read_bytes()


@contextmanager
def _reading(path: str | os.PathLike[str], max_bytes: int) -> Iterator[None]:
    """Check that a file is regular and small enough, and word the system's errors while it is read."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device. Give the path of a file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: the file has {status.st_size / 2**20:,.1f} MiB and the limit is "
                f"{max_bytes / 2**20:g} MiB. Check that it is the right file, or make it smaller."
            )
        yield
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the file ({cause}). Check the path.") from None


def skim_lines(path: str | os.PathLike[str]) -> Iterator[str]:
    """A table's lines one by one, to size it up in little memory. Letters beyond ASCII may come out wrong."""
    with _reading(path, MAX_FILE_BYTES):
        with open(path, "rb") as binary:
            head = binary.read(_SNIFFED_BYTES)
        if head.startswith(_WORKBOOK_MARKS):
            raise InputError(f"{path}: this is a workbook or an archive, not a text file. Save the table as CSV.")
        with open(path, encoding=_wide_encoding(head) or "utf-8-sig", errors="replace") as file:
            while line := file.readline(MAX_LINE_LENGTH + 1):
                if "\0" in line:
                    raise _not_text(path)
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{path}: a line has more than {MAX_LINE_LENGTH:,} characters. Check that it is the right file."
                    )
                yield line


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_FILE_BYTES) -> str:
    """A file's text with plain line feeds, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode_text(read_bytes(path, max_bytes), path)


def decode_text(data: bytes, path: str | os.PathLike[str]) -> str:
    """What `read_text` makes of a file's bytes; `path` names it in errors."""
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not valid {error.encoding}, so the file is damaged or "
            "truncated. Save it again as UTF-8."
        ) from None
    if "\0" in text:
        raise _not_text(path)
    # Ctrl-Z is the end-of-file mark of some Windows tools.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n")
    if not text or text.isspace():
        raise InputError(f"{path}, line 1: the file is empty. Check that it was saved or copied in full.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def excerpt(text: str, length: int = 60) -> str:
    """A piece of a user's file, shortened, quoted and with control characters escaped, for a message."""
    text = text.strip()
    return repr(text if len(text) <= length else text[:length] + "…")


def _not_text(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if that is what a file's first bytes are."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that each ASCII character has.
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(head) / 4:  # more than half of the characters
            return encoding
    return None


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data[:_SNIFFED_BYTES]):
        return data.decode(encoding)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
