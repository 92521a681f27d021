"""The names of the hidden files that stand beside an output while it is written, and that a kill can leave."""

import hashlib
import os
import re
import uuid
from pathlib import Path

#: File systems allow 255 bytes in a name, and ours add up to 38 to the output's.
_LONGEST_STEM_BYTES = 200
#: The first form is `temporary_beside`'s, the second that of earlier releases.
_TEMPORARY = re.compile(r"(\..+)?\.[0-9a-f]{32}\.tmp", re.DOTALL)
_LOCK_SUFFIX = ".softsplit-lock"
#: The list of what was written into a folder; see `manifest.py`.
MANIFEST = ".softsplit-manifest"


def _stem(output: Path) -> str:
    name = os.fsencode(output.name)
    return "." + (output.name if len(name) <= _LONGEST_STEM_BYTES else hashlib.sha256(name).hexdigest())


def temporary_beside(output: Path) -> Path:
    """A new name under which to write an output, until it is complete."""
    return output.with_name(f"{_stem(output)}.{uuid.uuid4().hex}.tmp")


def lock_beside(output: Path) -> Path:
    """The lock file of an output."""
    return output.with_name(_stem(output) + _LOCK_SUFFIX)


def is_litter(path: Path) -> bool:
    """Whether this is a lock, a manifest or a half-written file. A folder that holds only those counts as empty."""
    return path.name.endswith((_LOCK_SUFFIX, MANIFEST)) or _TEMPORARY.fullmatch(path.name) is not None


def sweep(output: Path) -> None:
    """Delete what a killed writer left half-written of a file, or in a folder. The caller holds its lock."""
    for path in output.parent.iterdir():
        if (match := _TEMPORARY.fullmatch(path.name)) and match[1] == _stem(output):
            path.unlink(missing_ok=True)
    for path in output.iterdir() if output.is_dir() else ():
        # A file with a lock of its own may be another command's, and in the making.
        if (match := _TEMPORARY.fullmatch(path.name)) and not (output / f"{match[1]}{_LOCK_SUFFIX}").exists():
            path.unlink(missing_ok=True)
