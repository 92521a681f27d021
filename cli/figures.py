"""Saving matplotlib figures, and keeping users' names intact in them."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from softsplit.common.storage import write_atomic
from softsplit.views.text import readable


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=100)
    write_atomic(path, buffer.getvalue())


def literal(name: str) -> str:
    """A user's name as a label that matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = readable(name).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
