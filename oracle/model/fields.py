"""Reading the values of a plan file strictly.

`float()` and NumPy would take `"nan"`, `true` or `1e999` for numbers. Each function here reads one key of a JSON
object, and raises a `ValueError` that names the key unless the value is of the kind that `save` writes.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from softsplit.cases.grid import Floats

#: Far above any cost or power, and small enough that sums and products stay finite.
LARGEST_NUMBER = 1e30
#: Characters in a name. The longest real ones join a few dozen elements that are lost at once.
LONGEST_NAME = 2_000


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= LARGEST_NUMBER


def number(data: Mapping[str, Any], key: str) -> float:
    """A finite number."""
    if not _is_number(data[key]):
        raise ValueError(f"{key} must be a finite number")
    return float(data[key])


def number_or_none(data: Mapping[str, Any], key: str) -> float | None:
    """A finite number, or None for `null`."""
    return None if data[key] is None else number(data, key)


def count(data: Mapping[str, Any], key: str) -> int:
    """A whole number of 0 or more."""
    if type(data[key]) is not int or not 0 <= data[key] <= LARGEST_NUMBER:
        raise ValueError(f"{key} must be a whole number of 0 or more")
    return int(data[key])


def numbers(data: Mapping[str, Any], key: str, size: int) -> Floats:
    """A flat list of exactly `size` finite numbers."""
    values = data[key]
    if not isinstance(values, list) or len(values) != size or not all(map(_is_number, values)):
        raise ValueError(f"{key} must hold {size} numbers")
    return np.array(values, dtype=float)


def truth(data: Mapping[str, Any], key: str) -> bool:
    """`true` or `false`."""
    if not isinstance(data[key], bool):
        raise ValueError(f"{key} must be true or false")
    return bool(data[key])


def text(data: Mapping[str, Any], key: str) -> str:
    """A name or a word."""
    if not isinstance(data[key], str) or len(data[key]) > LONGEST_NAME:
        raise ValueError(f"{key} must be a text of at most {LONGEST_NAME:,} characters")
    return str(data[key])


def texts(data: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """A list of names, none of them twice."""
    names = tuple(text({key: name}, key) for name in listed(data, key))
    require_unique(key, names)
    return names


def listed(data: Mapping[str, Any], key: str) -> list[Any]:
    """A list of anything."""
    if not isinstance(data[key], list):
        raise ValueError(f"{key} must be a list")
    return list(data[key])


def table(data: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """A JSON object."""
    if not isinstance(data[key], Mapping):
        raise ValueError(f"{key} must be an object")
    return dict(data[key])


def require_unique(key: str, names: Iterable[object]) -> None:
    """Refuse a list that names something twice, as one entry would silently hide the other."""
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{key} lists {name} twice")
        seen.add(name)
