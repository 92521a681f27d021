"""The one place where a user's file becomes bytes or text."""

import codecs
import os
import stat
from pathlib import Path

from softsplit.common.errors import InputError

#: Ten times the largest public case.
MAX_FILE_BYTES = 256 * 2**20
_SNIFFED_BYTES = 4096

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a regular file, refused unread if it is larger than `max_bytes`."""
    try:
        status = os.stat(path)
        regular = stat.S_ISREG(status.st_mode)
        if regular and status.st_size <= max_bytes:
            return Path(path).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the file ({cause}). Check the path.") from None
    if not regular:
        raise InputError(f"{path}: this is a folder or a device. Give the path of a file.")
    raise InputError(
        f"{path}: the file has {status.st_size / 2**20:,.1f} MiB and the limit is "
        f"{max_bytes / 2**20:g} MiB. Check that it is the right file, or make it smaller."
    )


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
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    # Ctrl-Z is the end-of-file mark of some Windows tools.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n")
    if not text or text.isspace():
        raise InputError(f"{path}, line 1: the file is empty. Check that it was saved or copied in full.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def excerpt(text: str, length: int = 60) -> str:
    """A piece of a user's file, shortened, quoted and with control characters escaped, for a message."""
    text = text.strip()
    return repr(text if len(text) <= length else text[:length] + "…")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte that each ASCII character has.
    head = data[:_SNIFFED_BYTES]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(head) / 4:  # more than half of the characters
            return data.decode(encoding)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
