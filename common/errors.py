"""The error and the warning that bad or lossy input gives, and checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place, the cause and the remedy."""


class CaseWarning(UserWarning):
    """A case holds something that the model ignores or approximates."""


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones, suggesting the nearest."""
    names = [str(item) for item in known]
    by_lower = {item.lower(): item for item in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.4)
    message = f"Unknown {kind} {str(name)!r}."
    if nearest:
        message += f" Did you mean {by_lower[nearest[0]]!r}?"
    if not names:
        return InputError(f"{message} There are none.")
    more = f", … ({len(names)} in all)" if len(names) > 12 else "."
    return InputError(f"{message} Choose from {', '.join(names[:12])}{more}")


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones."""
    names = list(known)
    if name not in names:
        raise unknown(kind, name, names)


def check_number(name: str, value: object, *, positive: bool = False) -> float:
    """Return a finite number that is not negative (or, if `positive`, above zero), or refuse it."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 if positive else number >= 0):
            return number
    wanted = "above 0" if positive else "of 0 or more"
    raise InputError(f"{name} must be a finite number {wanted}, not {value!r}.")


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`, or refuse it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= minimum:
        return int(value)
    raise InputError(f"{name} must be a whole number of {minimum} or more, not {value!r}.")
