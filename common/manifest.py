"""Which files of a folder softsplit wrote, so that a later command removes none of the user's work."""

import hashlib
import itertools
from collections.abc import Iterable
from pathlib import Path

from softsplit.common.litter import MANIFEST
from softsplit.common.storage import write_atomic, writing


class Manifest:
    """A hidden file with a line for each file written: its SHA-256 digest and its name, as `sha256sum` has them.

    The line is added before its file is written, so a kill leaves no file of ours without one.

    Args:
        folder: The caller holds its lock.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / MANIFEST
        lines = self._path.read_text("utf-8", "replace").splitlines() if self._path.is_file() else []
        self._digests = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}

    def lists(self, path: Path) -> bool:
        """Whether a file of this name was written."""
        return path.name in self._digests

    def is_unchanged(self, path: Path) -> bool:
        """Whether a file is just as it was written."""
        if not (self.lists(path) and path.is_file()):
            return False
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == self._digests[path.name]

    def clear(self) -> None:
        """Forget all files."""
        self._path.unlink(missing_ok=True)
        self._digests = {}

    def forget(self, paths: Iterable[Path]) -> None:
        """Forget some files, and keep the lines of the others."""
        names = {path.name for path in paths}
        kept = {name: digest for name, digest in self._digests.items() if name not in names}
        if kept:
            write_atomic(self._path, "".join(f"{digest}  {name}\n" for name, digest in kept.items()))
            self._digests = kept
        else:
            self.clear()

    def write(self, path: Path, text: str | Iterable[str]) -> None:
        """Write a file of the folder, and list it. A large one may come in pieces."""
        digest = hashlib.sha256()
        with writing(path) as file:
            for piece in [text] if isinstance(text, str) else text:
                content = piece.encode()
                digest.update(content)
                file.write(content)
            self._digests[path.name] = digest.hexdigest()
            with open(self._path, "a", encoding="utf-8") as listing:
                listing.write(f"{digest.hexdigest()}  {path.name}\n")


def set_aside(folder: Path, paths: Iterable[Path]) -> Path:
    """Move files into a new subfolder, `kept-1` or the next number, and return that. Of a link, the content is kept."""
    aside = next(place for number in itertools.count(1) if not (place := folder / f"kept-{number}").exists())
    aside.mkdir()
    for path in paths:
        if path.is_symlink():
            write_atomic(aside / path.name, path.read_bytes())
        else:
            path.rename(aside / path.name)
    return aside
