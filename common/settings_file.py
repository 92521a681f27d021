"""Read settings from a TOML file, as editors on any system save it."""

import os
import re
import tomllib
from typing import Any

from softsplit.common.errors import InputError
from softsplit.common.text import excerpt, read_text

MAX_SETTINGS_BYTES = 2**20

_KEY = r"[ \t]*+[\w.-]++[ \t]*+=[ \t]*+"
_END = r"[ \t]*+(?:#.*)?$"
# Slips with only one reading: spreadsheets' empty rows and cells, True or FALSE, non-breaking spaces.
_EMPTY_CELLS = re.compile(r"(?<![;\t ]);[;\t ]*+$|^[;,\t ]++$", re.MULTILINE)
_BOOLEAN = re.compile(rf"^({_KEY})(true|false)(?={_END})", re.MULTILINE | re.IGNORECASE)
# Tables whose keys are names of equipment, such as line:1-2, and stay as they are.
_TABLES_BY_NAME = ("weight", "reserve")
# What to advise for a line that is not TOML: the first entry whose pattern it matches.
_REMEDIES = (
    (
        rf"^{_KEY}[-+]?[0-9.]++,[0-9]",
        "The comma is ambiguous: write decimals with a point (0.5), thousands with no mark (1500), "
        "and lists in brackets ([2, 7]).",
    ),
    (r"[“”‘’„]", 'Use straight quotes (").'),
    (r"\\", "Put a Windows path in single quotes, or write it with forward slashes."),
    (r"^[^=\[]*$", "Write each setting as name = value, and start a title or comment with #."),
    (rf"^{_KEY}[^\W\d]", "Put text in quotes."),
)


def read_settings(path: str | os.PathLike[str]) -> dict[str, object]:
    """The settings in a TOML file, with keys in lower case and `-` as `_`, but for names of equipment.

    Args:
        path: The file, in UTF-8, UTF-16 or Windows-1252.

    Returns:
        The values by name. A TOML table becomes a dict of its own.

    Raises:
        InputError: If the file is not TOML, with the line and the likely remedy.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text("Shed-Price = 500")
        >>> read_settings("study.toml")
        {'shed_price': 500}
    """
    text = read_text(path, MAX_SETTINGS_BYTES)
    try:
        try:
            settings = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = _EMPTY_CELLS.sub("", text.replace("\u00a0", " "))
            text = _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), text)
            settings = tomllib.loads(text)
        return _normalise(settings, "", path)
    except InputError:
        raise
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, str(error)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or nested too deeply. Simplify it.") from None


def _syntax_error(path: str | os.PathLike[str], text: str, message: str) -> InputError:
    lines = text.rstrip().split("\n")
    cause, _, place = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    line = min(int(found[1]), len(lines)) if found else len(lines)
    remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, lines[line - 1]))
    remedy = next(remedies, "Give each setting once, as name = value.")
    return InputError(f"{path}, line {line}: {excerpt(lines[line - 1])} is not valid TOML ({cause}). {remedy}")


def _normalise(value: Any, name: str, path: str | os.PathLike[str]) -> Any:
    if isinstance(value, dict) and name not in _TABLES_BY_NAME:
        spellings: dict[str, str] = {}
        for key in value:
            if (first := spellings.setdefault(key.strip().lower().replace("-", "_"), key)) != key:
                raise InputError(f"{path}: {first!r} and {key!r} are the same setting. Remove one of the two.")
        return {key: _normalise(value[spelling], key, path) for key, spelling in spellings.items()}
    if isinstance(value, list):
        return [_normalise(item, name, path) for item in value]
    # "C:\temp\new.m" is valid TOML, with a tab and a line feed in it.
    if isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value):
        raise InputError(
            f"{path}: {name} = {excerpt(value)} holds a control character, because a backslash in double "
            "quotes starts an escape. Put a Windows path in single quotes, or write it with forward slashes."
        )
    return value
