"""The settings of a study, each declared once. `Problem.define`, the environments and every command read them here.

A new setting takes a field of `StudySettings`, its physics, and a row in `docs/model.md`.
This module imports no numerical library, so that `--help` stays quick.
"""

import contextlib
import dataclasses
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from softsplit.common.errors import InputError, check_choice, check_count, check_number, check_weight

if TYPE_CHECKING:
    from softsplit.cases.contingencies import Contingency
    from softsplit.cases.grid import Grid


class Mode(NamedTuple):
    """What may happen after a contingency: couplers open, converters move, and converters have two modules."""

    switching: bool
    redispatch: bool
    modular: bool


class UnitReserve(NamedTuple):
    """How far a generator may rise after a contingency, and its own price in $/MW, or None for `reserve_price`."""

    generator: str
    mw: float
    price: float | None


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

#: Named sets of settings. The operator's leaves out islanding and generator outages, as no switching can help
#: them: one of those would set Γ, and the plan could then shed as much in every other outage for free.
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "operator": {
        "emergency_rating": "C",
        "reserve": 0.2,
        "converter_outage": "droop",
        "dc_grid": "resistive",
        "module_outage": "half",
        "contingencies": "n-1,-islanding",
    },
}
#: What a control room can carry out. Every outage counts here, so none has to be left out for setting Γ.
PRESETS["strict"] = PRESETS["operator"] | {
    "objective": "sum",
    "contingencies": "all,generators",
    "short_term_rating": 1.5,
    "max_open": 3,
    "switch_price": 100.0,
    "move_price": 100.0,
    "gamma": 0.5,
    "switchable_shunts": "all",
}
#: In $/MW, what plain `costs="redispatch"` means under a preset: as much before an outage as reserve costs after it.
PRESET_REDISPATCH_PRICE = {"strict": 100.0}

#: In $/MW. Up to the first, all methods agreed on every study that was tried. Above it some results are wrong, so each
#: has to be confirmed. Above the second, HiGHS refuses the reference models, and rounding outweighs the true costs.
RELIABLE_PRICE = 1e8
HIGHEST_PRICE = 1e14
#: Beyond this a real phase shifter drives less power and not more, and the DC model says the opposite.
_QUARTER_TURN_DEG = 90.0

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


def _share(name: str, share: Any) -> float:
    if check_number(name, share) > 1:
        raise InputError(f"{name} is a share of at most 1, such as 0.2 for 20 %, not {share}.")
    return float(share)


def _share_or_table(name: str, reserve: Any) -> Any:
    """One share. `Problem.define` reads a table or a file, as only it knows the generators."""
    if isinstance(reserve, str):
        with contextlib.suppress(ValueError):
            reserve = float(reserve)
    if isinstance(reserve, tuple) and all(isinstance(unit, UnitReserve) for unit in reserve):  # as a problem keeps it
        return {unit.generator: (unit.mw, unit.price) for unit in reserve}
    return reserve if isinstance(reserve, str | os.PathLike | Mapping) else _share(name, reserve)


def _shift(name: str, degrees: Any) -> float:
    if check_number(name, degrees) > _QUARTER_TURN_DEG:
        raise InputError(f"{name} is at most {_QUARTER_TURN_DEG:g} degrees, not {degrees}.")
    return float(degrees)


def lower_the_prices(prices: Mapping[str, float], trouble: str) -> str:
    """A message that names some prices, their trouble and the remedy."""
    named = ", ".join(f"{name} = {price:g}" for name, price in prices.items())
    return f"{trouble}: {named}. Give at most {RELIABLE_PRICE:g} $/MW; 1e6 is prohibitive already."


def _price(name: str, given: Any) -> float:
    price = check_number(name, given)
    if price > HIGHEST_PRICE:
        raise InputError(lower_the_prices({name: price}, "Too high for any solver's precision"))
    if price > RELIABLE_PRICE:
        warnings.warn(lower_the_prices({name: price}, "The solver may fail at so high a price"), stacklevel=1)
    return price


def _column_or_factor(
    name: str, rating: Any, choices: str = "A, B, C, or a factor on rateA such as 1.15"
) -> str | float:
    if not isinstance(rating, str):
        return check_number(name, rating, positive=True)
    if rating.strip().upper() in ("A", "B", "C"):
        return rating.strip().upper()
    try:
        factor = float(rating)
    except ValueError:
        raise InputError(f"{name} is {choices}, not {rating!r}.") from None
    return check_number(name, factor, positive=True)


def _short_term_rating(name: str, rating: Any) -> str | float | None:
    if rating is None or (isinstance(rating, str) and rating.strip().lower() == "none"):
        return None
    return _column_or_factor(name, rating, "B, C, none, or a factor on rateA such as 1.5")


def _free_or_share(name: str, share: Any) -> str | float:
    if not isinstance(share, str):
        return _share(name, share)
    if share.strip().lower() == "free":
        return "free"
    try:
        number = float(share)
    except ValueError:
        raise InputError(f"{name} is free, or a share from 0 to 1 such as 0.5, not {share!r}.") from None
    return _share(name, number)


def _number_or_table(name: str, weight: Any) -> Any:
    """One number. `Problem.define` reads a table or a file, as only it knows the contingencies."""
    if isinstance(weight, str):
        with contextlib.suppress(ValueError):
            weight = float(weight)
    if isinstance(weight, tuple):  # as a problem keeps it
        with contextlib.suppress(TypeError, ValueError):
            return dict(weight)
    if isinstance(weight, str | os.PathLike | Mapping):
        return weight
    if not isinstance(weight, numbers.Real):
        raise InputError(f"{name} is a number, a CSV file or a dict by contingency, not a {type(weight).__name__}.")
    return check_weight(name, weight)


@dataclass(frozen=True)
class StudySettings:
    """A grid, and the settings of its study. `Problem` adds all that follows from them."""

    grid: "Grid"
    mode: str = _one_of(MODES, "ntrdcc-c", "mode", "scopf, dcc, ntr, ntrdcc-n or ntrdcc-c")
    substations: tuple[int, ...] = _setting(
        None, "The buses that may split, such as 2,7, or a file of them", _resolved_on_the_grid, str
    )
    contingencies: "tuple[Contingency, ...]" = _setting(
        "n-1",
        "n-1, none, all, lines, radial, islanding, converters, dclines, generators, busbars, or names like line:1-2. "
        "Join them with commas; -NAME takes out, and A+B loses both at once. Or a file of them",
        _resolved_on_the_grid,
        str,
    )
    module_outage: str = _one_of(
        SURVIVOR_SHARE,
        "reallocate",
        "module-outage rule",
        "What the other module may carry: reallocate, half or station",
    )
    max_open: int | None = _setting(None, "The most couplers and lines open after one contingency", _count_or_none, int)
    shed_price: float = _setting(1000.0, "$/MW of load shed", _price)
    curtail_price: float = _setting(0.0, "$/MW of generation curtailed", _price)
    redispatch_price: float = _setting(1.0, "$/MW of converter redispatch", _price)
    max_angle_rad: float = _setting(1.2, "The largest angle across an open coupler or line")
    emergency_rating: str | float = _setting(
        "A", "The AC limit after a contingency: column A, B or C, or a factor on rateA", _column_or_factor, str
    )
    reserve: float | tuple[UnitReserve, ...] = _setting(
        0.0,
        "The share of its Pmax by which a generator may rise after a contingency, or a file of generator,mw,price",
        _share_or_table,
        str,
    )
    reserve_price: float = _setting(100.0, "$/MW of generation raised", _price)
    converter_outage: str = _one_of(
        ("hold", "droop"),
        "hold",
        "converter-outage rule",
        "In scopf and ntr: hold, or droop to share a lost station's power among the others",
    )
    dc_grid: str = _one_of(
        ("free", "resistive"), "free", "DC grid model", "DC flows are free, or resistive: they follow the resistances"
    )
    sections: str = _setting(
        "free",
        "free; file to keep each element on its bus-bar in the case; or a sheet of substation,element,section",
        _resolved_on_the_grid,
        str,
    )
    objective: str = _one_of(
        ("worst", "sum"), "worst", "objective", "Pay for the worst contingency's action, or for the weighted sum of all"
    )
    weight: float | tuple[tuple[str, float], ...] = _setting(
        1.0, "With objective sum: one number, or a CSV file of contingency,weight", _number_or_table, str
    )
    short_term_rating: str | float | None = _setting(
        None, "The AC limit before any action: column B or C, a factor on rateA, or none", _short_term_rating, str
    )
    switch_price: float = _setting(0.0, "$ for each coupler or line that an action opens", _price)
    move_price: float = _setting(0.0, "$ for each element that the plan moves to another section", _price)
    gamma: str | float = _setting("free", "free, or module 1's fixed share of a station's rating", _free_or_share, str)
    switchable_shunts: tuple[int, ...] = _setting(
        "none",
        "In AC, the buses whose shunt an action may disconnect: all, none, or such as 6,14",
        _resolved_on_the_grid,
        str,
    )
    switchable_lines: tuple[int, ...] = _setting(
        "none",
        "The AC branches that an action may open: none, names and groups such as lines or line:1-2, or a file of them",
        _resolved_on_the_grid,
        str,
    )
    phase_shifters: tuple[int, ...] = _setting(
        "none",
        "The AC branches whose phase shift may move: none, names, a file of them, or the word file for those that "
        "the source regulates",
        _resolved_on_the_grid,
        str,
    )
    max_shift_deg: float = _setting(10.0, "How far a named phase shifter may move from its shift in the case", _shift)
    shift_price: float = _setting(1.0, "$ for each degree that an action moves a phase shifter", _price)
    monitored: tuple[int, ...] | None = _setting(
        None,
        "The AC branches whose limits count: all (default), names such as line:1-2, all,-line:1-2, or a file of them",
        _resolved_on_the_grid,
        str,
    )


#: The fields of `StudySettings` but the grid, by name.
FIELDS: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in dataclasses.fields(StudySettings) if field.metadata
}
#: All that `Problem.define` takes beside the grid: a preset, and those fields.
DECLARED: dict[str, Setting] = {
    "preset": _one_of(
        PRESETS,
        "paper",
        "preset",
        "paper, operator (an operator's usual rules) or strict (what a control room can do). Other flags win over it",
    ).metadata["setting"],
    **FIELDS,
}
#: Their names.
SETTINGS = tuple(DECLARED)
#: Those that take one of a few words, in lower case.
WORD_SETTINGS = tuple(name for name, setting in DECLARED.items() if setting.is_word)
#: Those that may be a file. A study keeps what the file says, and not its path.
FILE_SETTINGS = (
    "contingencies",
    "monitored",
    "substations",
    "switchable_lines",
    "phase_shifters",
    "sections",
    "reserve",
)
#: Those that are prices.
PRICES = tuple(name for name, setting in FIELDS.items() if setting.check is _price)
#: Those that only the AC repair reads. Two studies that differ in nothing else are equal, and share their DC plans.
AC_SETTINGS = ("switchable_shunts",)
#: The settings of the paper's own model. A study always lists these, and any other only if it is not at its default.
PAPER_SETTINGS = SETTINGS[SETTINGS.index("mode") : SETTINGS.index("max_angle_rad") + 1]


def high_prices(study: StudySettings) -> dict[str, float]:
    """A study's prices above `RELIABLE_PRICE`, by name."""
    return {name: price for name in PRICES if (price := getattr(study, name)) > RELIABLE_PRICE}


def with_price_remedy(study: StudySettings, failure: str = "") -> str:
    """A solver's failure, and once the remedy if the study has such prices."""
    high = high_prices(study)
    remedy = lower_the_prices(high, "Too high for the solver's precision on this study") if high else ""
    return failure if remedy in failure else f"{failure} {remedy}".strip()


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    """The same settings with their `preset` spelled out. A setting that is given wins over the preset."""
    settings = dict(given)
    preset = settings.pop("preset", None)
    if preset is None:
        return settings
    return PRESETS[DECLARED["preset"].check("preset", preset)] | settings


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """A checked value for every field: the given one, or else the preset's, or else the default."""
    for name in given:
        check_choice("argument", name, SETTINGS)
    values = with_preset(given)
    return {name: setting.check(name, values.get(name, setting.default)) for name, setting in FIELDS.items()}
