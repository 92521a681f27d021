"""How large a stored file may be. Past these limits it is refused before it can fill the memory."""

import math
import os

from softsplit.common.errors import InputError

MB = 1_000_000
#: The plan of a 3,000-bus grid takes about 10 MB.
JSON_BYTES = 100 * MB
#: Parsing multiplies a text's size by up to 30, so the memory that it would take has a limit of its own.
JSON_MEMORY_BYTES = 700 * MB
#: The arrays of one archive, unpacked.
ARCHIVE_BYTES = 8000 * MB
#: Labels shrink 3 to 11 times when packed, and 42 if all rows are alike.
#: What shrinks far more is believed only while it is small.
ARCHIVE_INFLATION = 50
SMALL_ARCHIVE_BYTES = 400 * MB
#: The environment variable that multiplies every limit.
SCALE_VARIABLE = "SOFTSPLIT_LIMIT_SCALE"


def scaled(limit_bytes: int) -> int:
    """A limit, as far as the user has raised it."""
    text = os.environ.get(SCALE_VARIABLE) or "1"
    try:
        scale = float(text)
    except ValueError:
        scale = math.nan
    if not 0 < scale < 1e6:
        raise InputError(f"{SCALE_VARIABLE} is {text!r}. Set it to a factor such as 4, or unset it.")
    return int(limit_bytes * scale)


def check_size(what: str, size_bytes: int, limit_bytes: int) -> None:
    """Refuse a size past a limit. `what` is the start of a sentence that goes on with "more than"."""
    if size_bytes > (limit := scaled(limit_bytes)):
        raise InputError(
            f"{what} more than the limit of {limit / MB:,.0f} MB. "
            f"If you trust the file and have the memory, set {SCALE_VARIABLE} to a factor such as 4."
        )
