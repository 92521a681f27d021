"""What is to be optimised: a grid under the settings of a study, and the limits that follow from the two."""

import dataclasses
import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.cases.contingencies import Contingency, OutageKind, find_contingency, losses_in, select_contingencies
from softsplit.cases.formats.prices import REDISPATCH, redispatch_price_of, with_default_price
from softsplit.cases.grid import Grid, components
from softsplit.cases.names import branch_names, bus_captions, generator_names
from softsplit.cases.substations import Element, as_stored, list_elements, select_substations
from softsplit.cases.weights import contingency_weights
from softsplit.common.errors import CaseWarning, InputError, unknown
from softsplit.oracle.model.branch_actions import (
    RegulatedShifters,
    beyond_their_taps,
    branches_as_setting,
    select_branches,
    select_shifters,
    shift_range_deg,
)
from softsplit.oracle.model.monitoring import select_monitored
from softsplit.oracle.model.objective import WORST, SecurityObjective
from softsplit.oracle.model.remedies import Controls, Switch, list_controls, list_switches
from softsplit.oracle.model.reserve import reserve_as_setting, select_reserve
from softsplit.oracle.model.setting_files import LabelledNames, labelled, read_contingency_file, read_equipment_files
from softsplit.oracle.model.settings import (
    AC_SETTINGS,
    FIELDS,
    MODES,
    PAPER_SETTINGS,
    PRESET_REDISPATCH_PRICE,
    SURVIVOR_SHARE,
    StudySettings,
    checked_settings,
)
from softsplit.oracle.model.shunts import EveryShunt, select_shunts, shunts_as_setting
from softsplit.oracle.model.wording import joined

#: The kind of outage that takes out each kind of element of a substation.
_KIND_OF_OUTAGE: dict[str, OutageKind] = {
    "from": "line",
    "to": "line",
    "gen": "gen",
    "converter": "converter",
    "load": "load",
}
_MISSING_DATA = (
    "{setting} needs {data}, which this copy of {grid} does not hold. Plans and runs of format version 1 did not "
    "keep them. Load the case from its source again, or use {way_out}."
)
#: If reserve costs this many times as much as redispatch, a plan moves many MW beforehand to spare one of reserve.
_FAR_DEARER = 10


def priced_under(grid: Grid, preset: Any) -> Grid:
    """The grid as a preset has it: plain `costs="redispatch"` gets that preset's price, if it names one."""
    price = PRESET_REDISPATCH_PRICE.get(str(preset))
    return grid if price is None else with_default_price(grid, price)


@dataclass(frozen=True, eq=False)
class Problem(StudySettings):
    """One security-constrained study. Build it with `Problem.define`.

    Each setting is an attribute. `substations` holds the positions of the switchable buses, `switchable_shunts`
    those of the buses whose shunt an AC action may disconnect, `switchable_lines` and `phase_shifters` those of
    branches, and `contingencies` one `Contingency` for each outage. `monitored` holds the positions of the branches
    whose limits count, or None for all. `reserve` is a share, or a `UnitReserve` for each unit that may rise.
    """

    @classmethod
    def define(cls, grid: Grid, mode: str = "ntrdcc-c", **settings: Any) -> "Problem":
        """Check the settings, read their files, and resolve the names in them.

        Args:
            grid: From `softsplit.cases.load_case`.
            mode: One of `MODES`.
            **settings: `preset`, `contingencies`, `substations`, `reserve`, the prices in $/MW, and the other
                settings of the manual's page on the model. Those in `FILE_SETTINGS` may be files, which are read now.

        Returns:
            The study, ready to solve.

        Raises:
            InputError: If a setting is unknown or out of range, or needs data that the grid lacks.

        Examples:
            >>> from softsplit.cases import load_case
            >>> problem = Problem.define(load_case("case39"), "dcc", preset="operator", reserve=0.1)
            >>> problem.emergency_rating, problem.reserve, len(problem.contingencies)
            ('C', 0.1, 45)
        """
        if not isinstance(grid, Grid):
            raise InputError(f"Expected a Grid, not {type(grid).__name__}. Make one with load_case().")
        values = checked_settings({"mode": mode, **settings})
        allowed = MODES[mode]
        grid = read_equipment_files(grid, values, modular=allowed.modular)
        buses = select_substations(grid, values["substations"])
        values["substations"] = buses if allowed.switching else ()
        values["switchable_shunts"] = select_shunts(grid, values["switchable_shunts"])
        values["switchable_lines"] = select_branches(grid, values["switchable_lines"], "switchable_lines")
        values["phase_shifters"] = select_shifters(grid, values["phase_shifters"])
        values["monitored"] = select_monitored(grid, values["monitored"])
        if not isinstance(values["reserve"], float):
            values["reserve"] = select_reserve(grid, values["reserve"])
        is_given = "contingencies" in settings  # a preset's list is for any grid, also one with nothing to take out
        read_contingency_file(grid, values, modular=allowed.modular, has_weight="weight" in settings)
        outages = select_contingencies(
            grid, values["contingencies"], modular=allowed.modular, warn=is_given, substations=values["substations"]
        )
        values["contingencies"] = labelled(outages, values["contingencies"])
        if values["objective"] != "sum" and values["weight"] != 1:
            raise InputError("weight counts only under objective sum. Give that objective, or the weight 1.")
        if not isinstance(values["weight"], float):
            weights = contingency_weights(values["weight"], grid, values["contingencies"], modular=allowed.modular)
            values["weight"] = tuple(zip((outage.name for outage in values["contingencies"]), weights, strict=True))
        cautions = []
        if not allowed.modular and values["gamma"] != "free":
            values["gamma"] = "free"
            if "gamma" in settings:
                cautions.append(f"gamma has no effect in mode {mode}, which has no modules. Only ntrdcc-c has them.")
        has_new_price = grid.redispatch_priced_by is not None  # a stored study has had its warning
        if has_new_price:
            grid = priced_under(grid, settings.get("preset")).replace(redispatch_priced_by=None)
        problem = cls(grid, **values)
        problem._data_in_use()  # refuses now a setting whose data the grid lacks
        cautions += problem._on_an_idle_rating()
        cautions += problem._on_the_shifters()
        cautions += problem._on_cheap_redispatch() if has_new_price else ()
        for caution in cautions:
            warnings.warn(caution, CaseWarning, stacklevel=1)
        return problem

    def _on_cheap_redispatch(self) -> Iterator[str]:
        """A warning if moving a generator costs far less before an outage than after it."""
        price = redispatch_price_of(self.grid)
        cheapest = min(self.reserve_prices[self.rising_units].tolist(), default=self.reserve_price)
        if price and self.reserve and self.contingencies and cheapest >= _FAR_DEARER * price:
            yield (
                f"Moving a generator costs ${price:g}/MW before an outage, and ${cheapest:g}/MW of reserve "
                "after it, so a plan may move far more than it needs to. "
                f"Give --costs {REDISPATCH}:{cheapest:g} (costs= in Python), or a lower reserve_price."
            )

    def _on_an_idle_rating(self) -> Iterator[str]:
        """A warning if the column of short-term ratings allows no branch more than it may carry after the action."""
        column = self.short_term_rating
        if column in ("B", "C") and np.all(self.short_term_rating_mw == self.emergency_rating_mw):
            yield (
                f"short_term_rating is {column}, but {self.grid.name} has no rate{column} above a branch's emergency "
                "rating. So that rating applies even before any action. To allow more, give a factor such as 1.5."
            )

    def _on_the_shifters(self) -> Iterator[str]:
        """Warnings of a range that does not apply, and of one that the hardware does not have."""
        if isinstance(self.phase_shifters, RegulatedShifters):
            if self.max_shift_deg != FIELDS["max_shift_deg"].default:
                yield "max_shift_deg has no effect with phase_shifters file, which takes the source's own ranges."
        elif names := beyond_their_taps(self.grid, self.phase_shifters, self.shift_range_deg):
            yield (
                f"max_shift_deg lets {joined(names)} go beyond the last tap, so a plan may not be one to carry out. "
                "Give a lower one, or phase_shifters file."
            )

    def settings(self) -> dict[str, Any]:
        """The arguments of `define`, but the grid, that give this problem again.

        A setting beyond the paper's model is left out while it is at its default.
        """
        settings = {
            name: getattr(self, name)
            for name, field in FIELDS.items()
            if name in PAPER_SETTINGS or getattr(self, name) != field.default
        }
        settings["substations"] = as_stored(self.grid, self.substation_ids)
        names = [outage.name for outage in self.contingencies]
        settings["contingencies"] = LabelledNames(names, self.labels) if self.labels else names
        settings["switchable_shunts"] = shunts_as_setting(self.grid, self.switchable_shunts)
        settings["switchable_lines"] = branches_as_setting(self.grid, self.switchable_lines)
        settings["phase_shifters"] = branches_as_setting(self.grid, self.phase_shifters)
        for name in ("switchable_shunts", "switchable_lines", "phase_shifters"):
            if not settings[name]:
                del settings[name]
        if self.monitored is not None:
            settings["monitored"] = branches_as_setting(self.grid, self.monitored)
        if isinstance(self.reserve, tuple):
            settings["reserve"] = reserve_as_setting(self.reserve)
        if isinstance(self.weight, tuple):
            settings["weight"] = dict(zip(settings["contingencies"], self.weights.tolist(), strict=True))
        return settings

    def dc_settings(self) -> dict[str, Any]:
        """The same without those that only the AC repair reads."""
        return {name: value for name, value in self.settings().items() if name not in AC_SETTINGS}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        if "grid" in changes and isinstance(self.switchable_shunts, EveryShunt):
            changes.setdefault("switchable_shunts", select_shunts(changes["grid"], "all"))
        return dataclasses.replace(self, **changes)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the grid's data that this study uses: the grid's own, unless a setting needs more."""
        data = [values.tolist() for values in self._data_in_use()]
        if not data:
            return self.grid.fingerprint
        return hashlib.sha256(json.dumps([self.grid.fingerprint, data]).encode()).hexdigest()

    def _data_in_use(self) -> list[Floats | Ints]:
        rating_mw = self.emergency_rating_mw if self.emergency_rating in ("B", "C") else None
        short_term_mw = self.short_term_rating_mw if self.short_term_rating in ("B", "C") else None
        home_section = self.home_section if self.move_price else None
        range_deg = self.shift_range_deg if isinstance(self.phase_shifters, RegulatedShifters) else None
        in_use = (rating_mw, self.dc_resistance_pu, self.fixed_section, short_term_mw, home_section, range_deg)
        return [data for data in in_use if data is not None]

    def _key(self) -> tuple[Any, ...]:
        return self.fingerprint, *(getattr(self, name) for name in FIELDS if name not in AC_SETTINGS)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    # The mode

    @property
    def redispatch(self) -> bool:
        """Whether converters may move after a contingency."""
        return MODES[self.mode].redispatch

    @property
    def modular(self) -> bool:
        """Whether each converter has two modules."""
        return MODES[self.mode].modular

    @cached_property
    def droop(self) -> bool:
        """Whether the other stations take over a lost one's power by themselves."""
        return self.converter_outage == "droop" and not self.redispatch

    @property
    def fixed_gamma(self) -> float | None:
        """Module 1's share of the rating in every state. None if an action chooses it, or there are no modules."""
        return None if isinstance(self.gamma, str) or not self.modular else self.gamma

    # What a plan pays for

    @cached_property
    def weights(self) -> Floats:
        """Each contingency's weight. One that was added to the study later has the weight 1."""
        if isinstance(self.weight, tuple):
            by_name = dict(self.weight)
            return np.array([by_name.get(outage.name, 1.0) for outage in self.contingencies], float)
        return np.full(len(self.contingencies), self.weight)

    @cached_property
    def security(self) -> SecurityObjective:
        """How the costs of the contingencies add up."""
        return SecurityObjective(self.weights) if self.objective == "sum" else WORST

    def moved(self, section: Ints) -> Bools:
        """For each element, whether a layout has it on another section than its file does."""
        return np.asarray(section != self.home_section)

    def move_cost(self, section: Ints) -> float:
        """What a layout's moved elements cost, in $."""
        return self.move_price * int(np.count_nonzero(self.moved(section)))

    # What an action may do

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        """All that an action may open: the couplers, and then the switchable lines."""
        return list_switches(self)

    @property
    def n_switches(self) -> int:
        """How many those are."""
        return len(self.substations) + len(self.switchable_lines)

    @cached_property
    def open_limit(self) -> int:
        """How many of them may be open at once."""
        return self.n_switches if self.max_open is None else min(self.max_open, self.n_switches)

    @property
    def may_split(self) -> bool:
        """Whether any coupler may open."""
        return bool(self.n_couplers and self.open_limit)

    @property
    def has_branch_actions(self) -> bool:
        """Whether an action may open a line or move a phase shift."""
        return bool(self.switchable_lines or self.phase_shifters)

    @cached_property
    def shift_range_deg(self) -> Floats:
        """2 × phase shifter: the lowest and highest shift of each, before a contingency and after it."""
        return shift_range_deg(self.grid, self.phase_shifters, self.max_shift_deg)

    @cached_property
    def widest_shift_rad(self) -> Floats:
        """For each branch, the largest size that its phase shift can have."""
        widest_rad = np.abs(self.grid.shift_rad)
        widest_rad[list(self.phase_shifters)] = np.radians(np.abs(self.shift_range_deg).max(axis=0))
        return widest_rad

    @cached_property
    def controls(self) -> Controls:
        """All that an action may move."""
        return list_controls(self)

    def most_shunts_off(self, opened: Bools) -> int:
        """How many shunts an AC action may disconnect beside these switches.

        They share `max_open` with the switches, unless that is 0, which only says that none of those may open.
        """
        n_shunts = len(self.switchable_shunts)
        return min(n_shunts, max(self.max_open - int(np.count_nonzero(opened)), 0)) if self.max_open else n_shunts

    # Substations

    @property
    def n_couplers(self) -> int:
        """The number of switchable substations, each with one coupler."""
        return len(self.substations)

    @property
    def substation_ids(self) -> list[int]:
        """The switchable buses, in the case's own numbers."""
        return [int(self.grid.bus_id[bus]) for bus in self.substations]

    @cached_property
    def bus_captions(self) -> list[str]:
        """Each bus for display, such as `7 (OAK HILL)`."""
        return bus_captions(self.grid)

    @cached_property
    def node_bus(self) -> Ints:
        """The bus of each node. The nodes are the buses, and then section 2 of each switchable substation."""
        return np.concatenate([np.arange(self.grid.n_bus), np.array(self.substations, np.int64)])

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        """All that a plan assigns to a section, substation by substation."""
        return list_elements(self.grid, self.substations, modular=self.modular)

    @cached_property
    def owner(self) -> Ints:
        """For each element, the position of its substation."""
        return np.array([element.substation for element in self.elements], dtype=np.int64)

    @cached_property
    def members(self) -> tuple[Ints, ...]:
        """For each substation, the positions of its elements."""
        return tuple(np.flatnonzero(self.owner == substation) for substation in range(self.n_couplers))

    @cached_property
    def fixed_section(self) -> Ints | None:
        """Each element's section, 0 or 1, if the study keeps those of the file. None if the plan chooses."""
        if self.sections == "free":
            return None
        if self.grid.coupler_name is None:
            raise InputError(f"{self.grid.name} has no bus-bars in its file, so it has no sections to keep. Use free.")
        return self.home_section

    @cached_property
    def home_section(self) -> Ints:
        """Each element's section in the file, or section 1 where the file has none."""
        sections = [self.grid.section_in_source(element.kind, element.index) for element in self.elements]
        return np.array(sections, dtype=np.int64)

    def first_section(self) -> Ints:
        """Sections to start a search from: the file's if they are fixed or moves have a price, or else section 1."""
        keeps_the_file = self.fixed_section is not None or self.move_price > 0
        return self.home_section.copy() if keeps_the_file else np.zeros(len(self.elements), np.int64)

    @cached_property
    def _end_branch(self) -> Ints:
        return np.array([element.index if element.is_end else -1 for element in self.elements], dtype=np.int64)

    def live_ends(self, outage: Contingency | None = None) -> Bools:
        """For each element, whether it is the end of a branch that is in service."""
        live = self._end_branch >= 0
        for branch in losses_in(outage).branches:
            live &= self._end_branch != branch
        return live

    def sum_over_ends(self, by_branch: Floats) -> Floats:
        """For each substation, the sum of some figure over the branches that end there."""
        ends = self.live_ends()
        return np.bincount(self.owner[ends], by_branch[self._end_branch[ends]], self.n_couplers).astype(float)

    @cached_property
    def soft_converters(self) -> tuple[Ints, ...]:
        """For each substation, the converters that have a module on each section."""
        return tuple(np.flatnonzero((self.grid.converter_bus == bus) & self.modular) for bus in self.substations)

    # Contingencies

    @cached_property
    def _positions(self) -> Mapping[str, int]:
        return {outage.name: i for i, outage in enumerate(self.contingencies)}

    @cached_property
    def labels(self) -> dict[str, str]:
        """The user's own label of each contingency that has one, by its name."""
        return {outage.name: outage.label for outage in self.contingencies if outage.label}

    def caption(self, name: str) -> str:
        """A contingency's name for display, with its label if it has one: `line:1-2 (North tie)`."""
        return f"{name} ({self.labels[name]})" if name in self.labels else name

    def contingency_index(self, name: str) -> int:
        """The position of a contingency, by its name or label. The parts of a multiple one may come in any order."""
        if isinstance(name, str):
            if name in self._positions:
                return self._positions[name]
            if named := find_contingency(self.grid, name, modular=self.modular, substations=self.substations):
                for position, outage in enumerate(self.contingencies):
                    if set(outage.parts) == set(named.parts):
                        return position
            if len(labelled := [each for each, label in self.labels.items() if label == name]) == 1:
                return self._positions[labelled[0]]
        raise unknown("contingency", name, [*self._positions, *self.labels.values()])

    @cached_property
    def has_busbar_faults(self) -> bool:
        """Whether any contingency loses a bus-bar, so that sections matter even with every coupler closed."""
        return any(outage.busbars for outage in self.contingencies)

    def on_layout(self, outage: Contingency, section: Ints) -> Contingency:
        """The same contingency, with each bus-bar spelt out as the equipment that a layout has on it.

        What is left of such a substation is on one section, so its coupler is best left closed.
        """
        if not outage.busbars:
            return outage
        parts = [part for part in outage.parts if part.kind != "busbar"]
        for bus, side in outage.busbars:
            substation = self.substations.index(bus)
            members = self.members[substation].tolist()
            for element in (self.elements[member] for member in members if section[member] == side):
                kind = _KIND_OF_OUTAGE[element.kind]
                parts.append(Contingency(element.name, kind, element.index))
            if side == 0 and not any(self.elements[member].kind == "load" for member in members):
                parts.append(Contingency("load", "load", bus))  # an operating point may have a load there
            modules = self.soft_converters[substation].tolist()
            parts += [Contingency(f"module {side + 1}", "converter", station, side) for station in modules]
        return Contingency(outage.name, "multiple", -1, None, tuple(parts))

    # Limits. Those of the AC branches are Inf where a branch is not monitored.

    @cached_property
    def is_monitored(self) -> Bools:
        """For each AC branch, whether its limits count."""
        if self.monitored is None:
            return np.ones(self.grid.n_branch, bool)
        return np.isin(np.arange(self.grid.n_branch), self.monitored)

    @cached_property
    def fully_monitored(self) -> "Problem":
        """The same study with every branch's limits, against which the overloads of unmonitored ones are listed."""
        return self.replace(monitored=None)

    @cached_property
    def rating_mw(self) -> Floats:
        """The limit of each AC branch in the intact grid."""
        return (
            self.grid.rating_mw if self.monitored is None else np.where(self.is_monitored, self.grid.rating_mw, np.inf)
        )

    @cached_property
    def short_term_rating_mw(self) -> Floats | None:
        """The limit of each AC branch between an outage and the action, if there is one. Never below the next."""
        if self.short_term_rating is None:
            return None
        return np.maximum(self._rating_mw("short_term_rating", self.short_term_rating), self.emergency_rating_mw)

    @cached_property
    def emergency_rating_mw(self) -> Floats:
        """The limit of each AC branch after a contingency. A column that is 0 or below rateA counts as rateA."""
        return self._rating_mw("emergency_rating", self.emergency_rating)

    def _rating_mw(self, name: str, rating: str | float) -> Floats:
        grid = self.grid
        if not isinstance(rating, str):
            return self.rating_mw * rating
        if rating == "A":
            return self.rating_mw
        column = grid.rating_b_mw if rating == "B" else grid.rating_c_mw
        if column is None:
            setting = f"{name} {rating}"
            data = f"the branches' rate{rating} values"
            raise InputError(_MISSING_DATA.format(setting=setting, data=data, grid=grid.name, way_out="A or a factor"))
        return np.maximum(column, self.rating_mw)

    @cached_property
    def dc_resistance_pu(self) -> Floats | None:
        """The resistances that DC flows follow. None if flows are free, or the DC grids have no loop."""
        grid = self.grid
        if self.dc_grid == "free" or grid.n_dc_branch == grid.n_dc_bus - len(np.unique(grid.dc_island)):
            return None
        if grid.dc_resistance_pu is None:
            data = "the DC branches' resistances"
            raise InputError(
                _MISSING_DATA.format(setting="dc_grid resistive", data=data, grid=grid.name, way_out="free")
            )
        return grid.dc_resistance_pu

    @cached_property
    def rising_units(self) -> Ints:
        """The generators that may rise after a contingency: those with reserve that cannot consume."""
        has_reserve = self._listed_reserve[0] > 0 if isinstance(self.reserve, tuple) else self.reserve > 0
        return np.flatnonzero((self.grid.gen_min_mw >= 0) & has_reserve)

    @cached_property
    def _listed_reserve(self) -> Floats:
        """2 × generator: its MW in a table of reserves, and its price."""
        table = np.array([np.zeros(self.grid.n_gen), np.full(self.grid.n_gen, self.reserve_price)])
        if isinstance(self.reserve, tuple):
            position = {name: unit for unit, name in enumerate(generator_names(self.grid))}
            for name, mw, price in self.reserve:
                table[:, position[name]] = mw, self.reserve_price if price is None else price
        return table

    def most_rise_mw(self, max_mw: Floats) -> Floats:
        """How far each generator may rise from a standstill, with these capacities."""
        if isinstance(self.reserve, tuple):
            return np.minimum(self._listed_reserve[0], np.maximum(max_mw, 0.0))
        return self.reserve * max_mw

    @property
    def reserve_prices(self) -> Floats:
        """What each generator's rise costs in $/MW: its own price, or else `reserve_price`."""
        return np.asarray(self._listed_reserve[1])

    @cached_property
    def highest_reserve_price(self) -> float:
        """The highest of those among the units that may rise."""
        return float(max(self.reserve_prices[self.rising_units].tolist(), default=self.reserve_price))

    @cached_property
    def converter_rating_mw(self) -> Floats:
        """The most that each converter carries in either direction."""
        return np.maximum(self.grid.converter_max_mw, -self.grid.converter_min_mw)

    @cached_property
    def converter_range_mw(self) -> tuple[Floats, Floats]:
        """Converter limits after a contingency, when any converter may be run down to zero."""
        return np.minimum(self.grid.converter_min_mw, 0.0), np.maximum(self.grid.converter_max_mw, 0.0)

    def surviving_share(self, outage: Contingency) -> float:
        """The share of a station's rating that is left after the single outage of it, or of one of its modules."""
        return 0.0 if outage.module is None else self._survivor_share(outage.module)

    def _survivor_share(self, lost_module: int) -> float:
        if self.fixed_gamma is None or self.module_outage == "station":
            return SURVIVOR_SHARE[self.module_outage]
        return self.fixed_gamma if lost_module else 1 - self.fixed_gamma

    def converter_shares(self, outage: Contingency | None) -> Floats:
        """For each station, the share of its rating that is left after a contingency."""
        shares = np.ones(self.grid.n_converter)
        losses = losses_in(outage)
        for station, module in losses.modules:
            twin_is_lost = (station, 1 - module) in losses.modules
            shares[station] = 0.0 if twin_is_lost else self._survivor_share(module)
        for station in losses.stations:
            shares[station] = 0.0
        return shares

    def dc_islands(self, outage: Contingency) -> Ints:
        """For each DC bus, its DC grid after a contingency."""
        grid = self.grid
        if not (lost := list(outage.losses.dc_branches)):
            return grid.dc_island
        return components(grid.n_dc_bus, np.delete(grid.dc_branch_from, lost), np.delete(grid.dc_branch_to, lost))

    def takeover_shares(self, outage: Contingency, station: int) -> Floats:
        """How the power that a failed station loses spreads over the intact ones of its DC grid, by rating.

        The shares sum to 1, or are all 0 if the contingency leaves no such station.
        """
        grid = self.grid
        dc_grid = self.dc_islands(outage)[grid.converter_dc_bus]
        rating_mw = self.converter_rating_mw * (dc_grid == dc_grid[station])
        rating_mw[list(outage.losses.converters)] = 0.0
        return rating_mw / rating_mw.sum() if rating_mw.any() else rating_mw

    def droop_matrix(self, outage: Contingency) -> Floats:
        """The matrix that takes the planned set-points to those that hold after a contingency.

        Without droop, it changes nothing. Nor does it for a station with no partner, which must then be at 0.
        """
        matrix = np.eye(self.grid.n_converter)
        for station in outage.losses.converters if self.droop else ():
            shares = self.takeover_shares(outage, station)
            if shares.any():
                matrix[:, station] = shares
        return matrix

    def held_setpoint_mw(self, outage: Contingency, setpoint_mw: Floats) -> Floats:
        """The set-points after a contingency if nobody moves them: the planned ones, changed by droop."""
        return self.droop_matrix(outage) @ setpoint_mw if self.droop else setpoint_mw

    # Big-M constants

    @cached_property
    def flow_bound_mw(self) -> Floats:
        """A flow that no branch can exceed in any state and on any topology: the big-M of unlimited branches.

        Flows run downhill in angle, so none exceeds the sum of all sources. Phase shifters and negative
        reactances can drive loops, so each counts as one more source.
        """
        grid = self.grid
        rating_mw = np.maximum(self.rating_mw, self.emergency_rating_mw)
        low, high = self.converter_range_mw
        loops = np.where(grid.susceptance_mw < 0, rating_mw, grid.susceptance_mw * self.widest_shift_rad)
        sources = np.maximum(grid.gen_max_mw, 0).sum() + np.maximum(-grid.demand_mw, 0).sum() + high.sum()
        sinks = np.maximum(-grid.gen_min_mw, 0).sum() + np.maximum(grid.demand_mw, 0).sum() - low.sum()
        bound = np.minimum(rating_mw, min(sources, sinks) + loops.sum() + loops)
        switched = [*self.switchable_lines, *(element.index for element in self.elements if element.is_end)]
        if np.isinf(bound[switched]).any():
            branch = int(np.argmax(loops))
            is_unrated = np.isinf(grid.rating_mw[branch])
            lack, remedy = ("no rating", "Give it a rateA") if is_unrated else ("is not monitored", "Monitor it")
            raise InputError(
                f"{grid.name}: {branch_names(grid)[branch]} has a negative reactance and {lack}, so flows at "
                f"switchable substations and on switchable lines have no bound. {remedy}, or use mode scopf or dcc."
            )
        return bound

    @cached_property
    def element_bound_mw(self) -> Floats:
        """M^E of each element: the most that it can inject or draw. Reserve never takes a unit above Pmax."""
        grid = self.grid
        bounds = {
            "from": self.flow_bound_mw,
            "to": self.flow_bound_mw,
            "gen": np.maximum(grid.gen_max_mw, -grid.gen_min_mw),
            "converter": self.converter_rating_mw,
            "load": np.abs(grid.demand_mw),
        }
        return np.array([bounds[element.kind][element.index] for element in self.elements])

    @cached_property
    def coupler_bound_mw(self) -> Floats:
        """M^E of each coupler: all that its substation's elements and modules can carry."""
        modules_mw = [self.converter_rating_mw[converters].sum() for converters in self.soft_converters]
        return np.bincount(self.owner, self.element_bound_mw, self.n_couplers) + modules_mw
