"""The released `oracle.fields`: reading one key of a JSON object strictly, or raising a `ValueError` that names it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.model.stored_values import LARGEST_NUMBER as LARGEST_NUMBER
from softsplit.oracle.model.stored_values import LONGEST_NAME as LONGEST_NAME
from softsplit.oracle.model.stored_values import Count, Name, Number, checked
from softsplit.oracle.model.stored_values import require_unique as require_unique


def number(data: Mapping[str, Any], key: str) -> float:
    """A finite number."""
    return checked(data[key], Number, key)


def number_or_none(data: Mapping[str, Any], key: str) -> float | None:
    """A finite number, or None for `null`."""
    return checked(data[key], Number | None, key)


def count(data: Mapping[str, Any], key: str) -> int:
    """A whole number of 0 or more."""
    return checked(data[key], Count, key)


def numbers(data: Mapping[str, Any], key: str, size: int) -> Floats:
    """A flat list of exactly `size` finite numbers."""
    values = checked(data[key], list[Number], key)
    if len(values) != size:
        raise ValueError(f"{key} must hold {size} numbers")
    return np.array(values, dtype=float)


def truth(data: Mapping[str, Any], key: str) -> bool:
    """`true` or `false`."""
    return checked(data[key], bool, key)


def text(data: Mapping[str, Any], key: str) -> str:
    """A name or a word."""
    return checked(data[key], Name, key)


def texts(data: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """A list of names, none of them twice."""
    names = checked(data[key], tuple[Name, ...], key)
    require_unique(key, names)
    return names


def listed(data: Mapping[str, Any], key: str) -> list[Any]:
    """A list of anything."""
    return checked(data[key], list, key)


def table(data: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """A JSON object."""
    return checked(data[key], dict, key)
