"""The settings of a study, each declared once. `Problem.define`, the environments and every command read them here.

A new setting takes a field of `StudySettings`, its physics, and a row in `docs/model.md`.
This module imports no numerical library, so that `--help` stays quick.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from softsplit.common.errors import check_choice, check_count, check_number

if TYPE_CHECKING:
    from softsplit.cases.contingencies import Contingency
    from softsplit.cases.grid import Grid


class Mode(NamedTuple):
    """What may happen after a contingency: couplers open, converters move, and converters have two modules."""

    switching: bool
    redispatch: bool
    modular: bool


#: The paper's five modes, by name.
MODES = {
    "scopf": Mode(switching=False, redispatch=False, modular=False),
    "dcc": Mode(switching=False, redispatch=True, modular=False),
    "ntr": Mode(switching=True, redispatch=False, modular=False),
    "ntrdcc-n": Mode(switching=True, redispatch=True, modular=False),
    "ntrdcc-c": Mode(switching=True, redispatch=True, modular=True),
}

#: The share of its station's rating that the surviving module may carry, by module-outage rule.
SURVIVOR_SHARE = {"reallocate": 1.0, "half": 0.5, "station": 0.0}

#: Takes a setting's name and a given value. Returns the value to keep, or raises an `InputError`.
Check = Callable[[str, Any], Any]


class Setting(NamedTuple):
    """How a setting is given: its default, its line in `--help`, its check, and the type that its flag takes."""

    default: Any
    help: str
    check: Check
    flag_type: type
    is_word: bool = False


def _setting(default: Any, help: str, check: Check = check_number, flag_type: type = float, **more: Any) -> Any:
    return dataclasses.field(default=default, metadata={"setting": Setting(default, help, check, flag_type, **more)})


def _one_of(words: Iterable[str], default: str, what: str, help: str) -> Any:
    """A setting that takes one of a few words. `what` names it in an error."""

    def check(_: str, word: Any) -> Any:
        check_choice(what, word, words)
        return word

    return _setting(default, help, check, str, is_word=True)


def _resolved_on_the_grid(_: str, names: Any) -> Any:
    """`Problem.define` checks buses and contingencies, as only the grid knows them."""
    return names


def _count_or_none(name: str, count: Any) -> int | None:
    return None if count is None else check_count(name, count, 0)


@dataclass(frozen=True)
class StudySettings:
    """A grid, and the settings of its study. `Problem` adds all that follows from them."""

    grid: "Grid"
    mode: str = _one_of(MODES, "ntrdcc-c", "mode", "scopf, dcc, ntr, ntrdcc-n or ntrdcc-c")
    substations: tuple[int, ...] = _setting(None, "The buses that may split, such as 2,7", _resolved_on_the_grid, str)
    contingencies: "tuple[Contingency, ...]" = _setting(
        "n-1",
        "n-1, none, all, lines, radial, converters, dclines, or names like line:1-2; join them with commas",
        _resolved_on_the_grid,
        str,
    )
    module_outage: str = _one_of(
        SURVIVOR_SHARE,
        "reallocate",
        "module-outage rule",
        "What the other module may carry: reallocate, half or station",
    )
    max_open: int | None = _setting(None, "The most couplers open after one contingency", _count_or_none, int)
    shed_price: float = _setting(1000.0, "$/MW of load shed")
    curtail_price: float = _setting(0.0, "$/MW of generation curtailed")
    redispatch_price: float = _setting(1.0, "$/MW of converter redispatch")
    max_angle_rad: float = _setting(1.2, "The largest angle across an open coupler")


#: Every setting, by name.
DECLARED: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in dataclasses.fields(StudySettings) if field.metadata
}
#: The names of the settings that `Problem.define` takes.
SETTINGS = tuple(DECLARED)
#: Those that take one of a few words, in lower case.
WORD_SETTINGS = tuple(name for name, setting in DECLARED.items() if setting.is_word)


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """A checked value for every setting: the given one, or else the default."""
    for name in given:
        check_choice("argument", name, SETTINGS)
    return {name: setting.check(name, given.get(name, setting.default)) for name, setting in DECLARED.items()}
