"""The error and the warning that bad or lossy input gives, and checks that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable

#: How many of the known names an error lists, and how alike (0 to 1) one must be for it to be suggested.
_LISTED_NAMES = 12
_LEAST_LIKENESS = 0.4
#: No real name is longer. Comparing a damaged file's megabytes with every known name would take minutes.
_LONGEST_NAME = 200
#: A weight multiplies prices. Above this one, the usual price of shedding would be too high for the solvers.
_HIGHEST_WEIGHT = 1e5


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place, the cause and the remedy.

    The command line prints the message and exits with 2.
    """


class CaseWarning(UserWarning):
    """A case holds something that the model ignores or approximates."""


class WorkerWarning(UserWarning):
    """A worker process died, and its jobs are done again."""


class WorkerLostError(RuntimeError):
    """A job cannot be done, as its workers keep dying or its cluster is gone."""


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones, suggesting the nearest."""
    names = [str(item) for item in known]
    name = str(name)[:_LONGEST_NAME]
    by_lower = {item.lower(): item for item in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=_LEAST_LIKENESS)
    message = f"Unknown {kind} {name!r}."
    if nearest:
        message += f" Did you mean {by_lower[nearest[0]]!r}?"
    if not names:
        return InputError(f"{message} There are none.")
    more = f", … ({len(names)} in all)" if len(names) > _LISTED_NAMES else "."
    return InputError(f"{message} Choose from {', '.join(names[:_LISTED_NAMES])}{more}")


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


def check_weight(name: str, value: object) -> float:
    """Return a contingency's weight, or refuse it."""
    if (weight := check_number(name, value)) > _HIGHEST_WEIGHT:
        raise InputError(f"{name} can be at most {_HIGHEST_WEIGHT:,.0f}, not {weight:g}. Give a probability or a rate.")
    return weight


def check_count(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> int:
    """Return a whole number from `minimum` to `maximum`, or refuse it."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of {minimum} or more, not {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise InputError(f"{name} can be at most {maximum:,}, not {int(value):,}.")
    return int(value)
