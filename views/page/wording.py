"""A scene in words: the steps of its action, that action in brief, and what comes of it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from softsplit.cases.grid import Floats
from softsplit.cases.names import (
    branch_names,
    bus_names,
    converter_names,
    dc_branch_names,
    dc_bus_names,
    generator_names,
)
from softsplit.oracle import CorrectiveAction, Problem, Reason
from softsplit.views.palette import OVERLOAD_PERCENT
from softsplit.views.scene import NOTABLE_MW, Scene

#: A list of overloads names this many, and counts the rest.
_LISTED = 6


class Step(NamedTuple):
    """One thing to do, and the position of the bus whose substation shows it, if any."""

    text: str
    bus: int | None = None


def dollars(value: float) -> str:
    """Whole dollars, but with cents while those matter."""
    digits = 2 if 0.005 <= abs(value) < 100 else 0
    return f"{'−' if value <= -0.005 else ''}${abs(value):,.{digits}f}"


def counted(count: int, one: str, several: str | None = None) -> str:
    """Such as `1 coupler` or `3 couplers`."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def reason_text(reason: Reason) -> str:
    """What would be wrong without an action, by a DC power flow. Empty if nothing would."""
    return reason.text if reason.overloads or reason.cut_off or reason.lost else ""


def because(reason: str) -> str:
    """A reason as a sentence, if there is one."""
    return f"Why an action is needed: {reason}." if reason else ""


def _megawatts(power_mw: float) -> str:
    return f"{power_mw:z,.1f} MW"


def _notable(power_mw: Floats) -> list[int]:
    return np.flatnonzero(np.abs(power_mw) > NOTABLE_MW).tolist()


class Wording:
    """Describes the scenes of one study. They must have their `point` and `gen_mw`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.grid = grid = problem.grid
        self.buses = bus_names(grid)
        self.dc_buses = dc_bus_names(grid)
        self.branches = branch_names(grid)
        self.dc_branches = dc_branch_names(grid)
        self.units = generator_names(grid)
        self.converters = converter_names(grid)

    def plan_steps(self, intact: Scene, actions: Iterable[CorrectiveAction]) -> list[Step]:
        """What to set up before any contingency. Sections matter only where one of the actions opens the coupler."""
        assert intact.gen_mw is not None
        used = sorted({substation for action in actions for substation in np.flatnonzero(action.open).tolist()})
        steps = [self._section_step("Arrange", intact, substation) for substation in used]
        for i in _notable(intact.gen_mw):
            steps.append(Step(f"Run {self.units[i]} at {_megawatts(intact.gen_mw[i])}.", int(self.grid.gen_bus[i])))
        for i, setpoint_mw in enumerate(intact.module_mw.sum(axis=1)):
            text = f"Set {self.converters[i]} to {_megawatts(setpoint_mw)} into AC."
            steps.append(Step(text, int(self.grid.converter_bus[i])))
        return steps

    def steps(self, after: Scene) -> list[Step]:
        """The action that leads to a scene, one piece of equipment at a time."""
        opened = np.flatnonzero(after.opened).tolist()
        return [
            *(self._section_step(f"Open {self._coupler(substation)} at", after, substation) for substation in opened),
            *self._converter_steps(after),
            *self._generator_steps(after),
            *self._load_steps(after),
        ]

    def _coupler(self, substation: int) -> str:
        """By its own name, if the file has one."""
        name = "" if self.grid.coupler_name is None else self.grid.coupler_name[self.problem.substations[substation]]
        return f"coupler {name}" if name else "the coupler"

    def _section_step(self, verb: str, scene: Scene, substation: int) -> Step:
        bus = int(self.problem.substations[substation])
        first, second = (", ".join(scene.elements_on(substation, side)) or "nothing" for side in (0, 1))
        return Step(f"{verb} bus {self.buses[bus]}: section 1 has {first}; section 2 has {second}.", bus)

    def _moved_converters(self, after: Scene) -> list[int]:
        """The stations still in service whose set-point differs from the one before the outage."""
        assert after.point is not None
        n_modules = 2 if self.problem.modular else 1
        moved = _notable(after.module_mw.sum(axis=1) - after.point.setpoint_mw)
        return [i for i in moved if len(after.lost_modules(i)) < n_modules]

    def _converter_steps(self, after: Scene) -> Iterator[Step]:
        assert after.point is not None
        moved = self._moved_converters(after)
        split_buses = {self.problem.substations[substation] for substation in np.flatnonzero(after.opened).tolist()}
        for i, bus in enumerate(self.grid.converter_bus.tolist()):
            name = self.converters[i]
            if i in moved:
                verb = "Move" if self.problem.redispatch else "Let droop take"
                old, new = after.point.setpoint_mw[i], after.module_mw[i].sum()
                yield Step(f"{verb} {name} from {_megawatts(old)} to {_megawatts(new)} into AC.", bus)
            n_lost = len(after.lost_modules(i))
            if self.problem.modular and (n_lost == 1 or (bus in split_buses and n_lost == 0)):
                first, second = map(_megawatts, after.module_mw[i])
                yield Step(f"Run {name} at γ = {after.gamma[i]:.2f}: module 1 at {first}, module 2 at {second}.", bus)

    def _generator_steps(self, after: Scene) -> Iterator[Step]:
        assert after.point is not None and after.gen_mw is not None
        change_mw = after.gen_change_mw
        for i in sorted(_notable(change_mw), key=lambda i: change_mw[i] < 0):
            verb = "Shed" if after.point.gen_mw[i] < 0 else "Raise" if change_mw[i] > 0 else "Lower"
            text = f"{verb} {self.units[i]} by {_megawatts(abs(change_mw[i]))}, to {_megawatts(after.gen_mw[i])}."
            yield Step(text, int(self.grid.gen_bus[i]))

    def _load_steps(self, after: Scene) -> Iterator[Step]:
        def cut(cut_mw: float) -> str:
            return f"{'Shed' if cut_mw > 0 else 'Curtail'} {_megawatts(abs(cut_mw))}"  # a negative load produces

        for bus in _notable(after.shed_mw):
            yield Step(f"{cut(after.shed_mw[bus])} at bus {self.buses[bus]}.", bus)
        for bus in _notable(after.dc_cut_mw):
            yield Step(f"{cut(after.dc_cut_mw[bus])} at DC bus {self.dc_buses[bus]}.")

    def brief(self, after: Scene) -> str:
        """The action in a few words. Empty if there is none."""
        parts = []
        if after.opened.any():
            buses = np.array(self.problem.substations)[after.opened]
            parts.append("split " + ", ".join(self.buses[bus] for bus in buses))
        if moved := self._moved_converters(after):
            parts.append(f"{'move' if self.problem.redispatch else 'droop at'} {counted(len(moved), 'converter')}")
        cuts_mw = np.concatenate([after.gen_change_mw, after.shed_mw, after.dc_cut_mw])
        totals_mw = {
            "shed": after.lost_consumption_mw.sum(),
            "raise": after.reserve_mw.sum(),
            "curtail": -cuts_mw[cuts_mw < 0].sum(),
        }
        parts += [f"{verb} {_megawatts(total)}" for verb, total in totals_mw.items() if total > NOTABLE_MW]
        if not parts and any(len(after.lost_modules(i)) == 1 for i in after.lost("converter")) and self.problem.modular:
            return "the other module takes over"
        return "; ".join(parts)

    def overloads(self, scene: Scene) -> str:
        """The AC and DC branches above their limits, worst first. Empty if there is none."""
        percent = 100 * np.concatenate([scene.loading, scene.dc_loading])
        over = sorted(np.flatnonzero(percent >= OVERLOAD_PERCENT).tolist(), key=lambda i: -percent[i])
        names = self.branches + self.dc_branches if over else []
        listed = ", ".join(f"{names[i]} at {percent[i]:.0f} %" for i in over[:_LISTED])
        return listed + (f" and {len(over) - _LISTED} more" if len(over) > _LISTED else "")

    def most_loaded(self, loading: Floats) -> str:
        """The AC branch with the highest loading, where 1 is the limit."""
        if not loading.any():
            return "no rated branch is loaded"
        worst = int(loading.argmax())
        return f"most loaded: {self.branches[worst]} at {100 * loading[worst]:.0f} %"

    def findings(self, before: Scene, after: Scene, cost: float) -> list[str]:
        """What an action costs and what it achieves, in sentences."""
        overloads = self.overloads(before)
        findings = [
            f"The action costs {dollars(cost)} and sheds {_megawatts(after.lost_consumption_mw.sum())}.",
            f"Overloaded before it: {overloads}." if overloads else "No branch is overloaded before it.",
        ]
        at_limit = np.flatnonzero(np.abs(100 * after.loading - 100) <= OVERLOAD_PERCENT - 100)
        if len(at_limit):
            more = f" and {len(at_limit) - _LISTED} more" if len(at_limit) > _LISTED else ""
            findings.append(
                f"At their limits after it: {', '.join(self.branches[i] for i in at_limit[:_LISTED])}{more}."
            )
        if remaining := self.overloads(after):
            findings.append(f"Still overloaded after it: {remaining}.")
        return findings
