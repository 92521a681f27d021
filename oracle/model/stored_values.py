"""The kinds of value that a plan file holds, and the steps between plain data, stored types and live objects.

`float()` and NumPy would take `"nan"`, `true` or `1e999` for numbers. msgspec refuses them, by the types here.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from softsplit.cases.columns import Floats

#: Far above any cost or power, and small enough that sums and products stay finite.
LARGEST_NUMBER = 1e30
#: Characters in a name. The longest real ones join a few dozen elements that are lost at once.
LONGEST_NAME = 2_000

Number = Annotated[float, msgspec.Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Count = Annotated[int, msgspec.Meta(ge=0, le=np.iinfo(np.int64).max)]
Name = Annotated[str, msgspec.Meta(max_length=LONGEST_NAME)]

_Live = TypeVar("_Live")
_keys_of = cache(msgspec.structs.fields)
#: The metadata of a dataclass field that only some studies have. `plain` gives it no key while it is None.
OMITTED_IF_NONE = {"omitted": True}


def checked(data: Any, kind: Any, key: str = "") -> Any:
    """Plain data as the type `kind`, or a `ValueError` that names the field. `key` is where the data came from."""
    try:
        return data if isinstance(data, msgspec.Struct) else msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$")
        if cause.endswith("got `numpy.float64`"):  # a script may have put it there, and it is a float
            return checked(plain(data), kind, key)
        cause = re.sub(r"Object missing required field `(\w+)`", r"'\1' is missing", cause)
        place = (key + path.removesuffix("`")).removeprefix(".")
        raise ValueError(f"{place}: {cause}" if place else cause) from None


def dump(kind: type[msgspec.Struct], source: object, always: Collection[str] = (), **given: Any) -> dict[str, Any]:
    """Plain data with the keys of `kind`: those `given`, and the others from `source`'s attributes of their name.

    A key that a file may lack is left out while it is empty or at its default, unless it is in `always`.
    """
    data = {}
    for key in _keys_of(kind):
        value = plain(given[key.name] if key.name in given else getattr(source, key.name))
        if key.required or key.name in always or value not in (key.default, None, [], {}):
            data[key.name] = value
    return data


def plain(value: Any) -> Any:
    """Arrays, dataclasses and tuples as the lists and objects that JSON has."""
    if dataclasses.is_dataclass(value):
        fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {
            field.name: plain(held) for field, held in fields if held is not None or field.metadata != OMITTED_IF_NONE
        }
    value = list(value) if isinstance(value, tuple) else value
    return msgspec.to_builtins(value, enc_hook=lambda numpy_value: numpy_value.tolist())


def build(cls: type[_Live], source: object, **given: Any) -> _Live:
    """A dataclass from the fields `given`, and the others from `source`'s attributes of their name."""
    names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
    return cls(**{name: getattr(source, name) for name in names if name not in given}, **given)


def array(stored: object, key: str, size: int, entries: str = "numbers") -> Floats:
    """A stored list, which must have exactly `size` entries."""
    values = getattr(stored, key)
    if len(values) != size:
        raise ValueError(f"{key} must hold {size} {entries}")
    return np.array(values, dtype=float)


def require_unique(key: str, names: Iterable[object]) -> None:
    """Refuse a list that names something twice, as one entry would silently hide the other."""
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{key} lists {name} twice")
