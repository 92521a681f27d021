"""Repairing the corrective actions of one plan, couplers and shunts included."""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from softsplit.cases.columns import Bools, Floats
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.ac.acting.couplers import with_best_couplers
from softsplit.oracle.ac.acting.incurable import without_vain_spending
from softsplit.oracle.ac.acting.setpoints import without_needless_setpoints
from softsplit.oracle.ac.acting.shunts import with_shunts_off
from softsplit.oracle.ac.acting.tidying import without_crumbs, without_needless_switchings
from softsplit.oracle.ac.acting.trials import Origin, Trials, n_switchings
from softsplit.oracle.ac.acting.trials import best_of as best_of
from softsplit.oracle.ac.flow.network import AcNetwork, AcTopology, Complexes
from softsplit.oracle.ac.flow.powerflow import power_flow
from softsplit.oracle.ac.flow.schedule import Schedule
from softsplit.oracle.ac.repairing.descent import Repair
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.network.short_term import overload_cost

#: Finds a state's controls by other means than the descent: from its topology, the operating point, where to begin,
#: the intact grid's voltages, and whether time is up.
LastResort = Callable[[AcTopology, Injections, Schedule, Complexes | None, Callable[[], bool]], Schedule | None]


@dataclass(frozen=True, eq=False)
class _HeldAgainstClosed(Repair):
    """A repair that is taken to its end, and is no worse than `closed` from the intact state with this fingerprint."""

    fingerprint: bytes = b""


class ActionRepairer:
    """Finds actions that start from one intact state. No result depends on the calls before it.

    Each public method takes one job, so that workers can run it. None stands for an outage without any action.
    Only `finished` and `with_couplers` give actions to hand on. The others serve a search.

    Args:
        network: The study.
        intact: The state before any contingency.
        stop: Whether time is up. Each method then returns what it has.
        loss_mw: Each generator's planned part of the intact grid's losses.
        last_resort: For a state that the descent leaves unclean.
        gen_max_mw: Each generator's Pmax at this operating point, if it is not the grid's.
        tidy: If false, needless voltage set-points are left in an action. That is quicker, and costs the same.
    """

    def __init__(
        self,
        network: AcNetwork,
        intact: Schedule,
        stop: Callable[[], bool],
        loss_mw: Floats | None = None,
        last_resort: LastResort | None = None,
        *,
        gen_max_mw: Floats | None = None,
        tidy: bool = True,
    ) -> None:
        self.network = network
        self.intact = intact
        self.stop = stop
        self.last_resort = last_resort
        self.tidy = tidy
        loads = Injections(np.zeros(0), np.zeros(0), intact.demand_mw, intact.dc_load_mw, gen_max_mw, loss_mw=loss_mw)
        self.point = intact.as_point(loads)
        flow = power_flow(AcTopology(network), self.point, intact)
        self.start = None if flow is None else flow.bus_voltage
        self._origin = Origin(network, intact, self.point, self.start, stop)
        controls = np.concatenate([intact.source_mw, intact.demand_mw, intact.setpoint_pu, intact.shift_deg])
        self._fingerprint = hashlib.sha256(controls.tobytes()).digest()

    @cached_property
    def plan(self) -> Plan:
        """The intact state's dispatch, with the study's sections."""
        return self.point.as_plan(self.network.section)

    @cached_property
    def overload_cost(self) -> float:
        """What that dispatch pays in $ for DC flows above short-term limits."""
        return overload_cost(self.network.problem, self.plan)

    def unrepaired(self, job: tuple[Contingency, Bools]) -> Repair | None:
        """For when time runs out: the DC model's action, with all couplers closed unless the given ones are cheaper.

        Without a power flow it does not count as clean.
        """
        outage, opened = job
        trials = Trials(self._origin, outage)
        best = None
        for choice in [self.network.closed, opened] if opened.any() else [opened]:
            if (best is None or best.cost > 0) and (schedule := trials.dc_action(choice)) is not None:
                cost = trials.cost(schedule)
                best = best_of(best, Repair(schedule, cost, clean=False, merit=cost, reached=False))
        return best

    def closed(self, outage: Contingency) -> Repair | None:
        """The repair with all couplers closed, which no final action is dearer than."""
        return self._marked(self._on_couplers(Trials(self._origin, outage), self.network.closed))

    def afresh(self, job: tuple[Contingency, Bools]) -> Repair | None:
        """The better repair of an outage: with all couplers closed, or with the given ones open."""
        outage, opened = job
        return self._marked(self._or_on_couplers(Trials(self._origin, outage), self.closed(outage), opened))

    def following(self, job: tuple[Contingency, Schedule, float]) -> Repair | None:
        """A repair from controls that suited another dispatch. It ends once it is clean at a given cost."""
        outage, hint, enough = job
        trials = Trials(self._origin, outage)
        at_rest = trials.at_rest(self.network.closed)
        resting = None if at_rest is None else trials.descent(at_rest)
        if resting and resting.best and resting.best.clean:
            return self._marked(resting.best)
        descents = [resting] if resting and not n_switchings(hint) else []
        if (guess := trials.first_guess(hint.opened)) is not None:
            descents.append(trials.descent(guess.replace(setpoint_pu=hint.setpoint_pu, shunts_off=hint.shunts_off)))
        descents.sort(key=lambda descent: descent.best.rank if descent.best else (True, np.inf))
        nearest = descents[0].best if descents else None
        if nearest and not trials.may_gain(nearest, n_switchings(nearest.schedule), enough):
            return nearest
        # The hint's own powers are the better start if they cost little here, or shed load, where DC is a poor guide.
        sheds = not np.allclose(hint.demand_mw, self.point.demand_mw)
        found = None
        if nearest is None or sheds or trials.cost(hint) < nearest.merit:
            found = trials.run(trials.descent(hint, allowed=False), enough)
        if descents and not (found and found.clean):
            found = best_of(found, trials.run(descents[0], enough))
        found = best_of(found, nearest)
        return found if found and found.clean else best_of(found, self.closed(outage))

    def with_couplers(self, job: tuple[Contingency, Bools, Schedule | None]) -> Repair | None:
        """The final action on given couplers. A hint, such as the repair on others, is tried as a second start."""
        outage, opened, hint = job
        trials = Trials(self._origin, outage)
        best = self._on_couplers(trials, opened)
        if hint is not None and (best is None or trials.may_gain(best, int(np.count_nonzero(opened)))):
            shunts_off = hint.shunts_off[: self.network.problem.most_shunts_off(opened)]
            start = hint.replace(opened=opened, shunts_off=shunts_off)
            best = best_of(best, trials.run(trials.descent(start, allowed=False)))
        return best and self._handed_on(trials, best, keep_couplers=True)

    def toggled(self, job: tuple[Contingency, Repair, float]) -> Repair:
        """Switch one coupler after another while that helps, or until the state is clean at a given cost."""
        outage, repair, enough = job
        best = with_best_couplers(Trials(self._origin, outage), repair, enough)
        return (self._marked(best) or best) if best is not repair and self._is_marked(repair) else best

    def finished(self, job: tuple[Contingency, Bools, Repair]) -> Repair | None:
        """The final action: the best of a repair, of `closed`, and of one on the DC plan's couplers, made tidy."""
        outage, dc_opened, repair = job
        trials = Trials(self._origin, outage)
        best: Repair | None = repair
        if not self._is_marked(repair):
            # Where it is as good, `closed` has the fewer steps: the other's set-points are those of another dispatch.
            best = self.closed(outage)
            if best is None or trials.may_gain(best, n_switchings(repair.schedule)):
                repair = trials.run(trials.descent(repair.schedule)) or repair
            best = best_of(best, repair)
        best = self._or_on_couplers(trials, best, dc_opened)
        return best and self._handed_on(trials, best, keep_couplers=False)

    def tidied(self, job: tuple[Contingency, Repair]) -> Repair:
        """A repair as an action to hand on, with the same couplers."""
        outage, repair = job
        return self._handed_on(Trials(self._origin, outage), repair, keep_couplers=True)

    def _marked(self, repair: Repair | None) -> Repair | None:
        if repair is None or self.stop():  # one that is cut short may be worse than `closed` in full
            return repair
        values = {field.name: getattr(repair, field.name) for field in dataclasses.fields(Repair)}
        return _HeldAgainstClosed(**values, fingerprint=self._fingerprint)

    def _is_marked(self, repair: Repair) -> bool:
        return isinstance(repair, _HeldAgainstClosed) and repair.fingerprint == self._fingerprint

    def _on_couplers(self, trials: Trials, opened: Bools) -> Repair | None:
        """Repair by ever dearer means: from the first guess, from the DC action, with shunts, by the last resort."""
        at_rest = trials.at_rest(opened)
        guess = at_rest or trials.dc_action(opened)
        best = None if guess is None else trials.run(trials.descent(guess))
        if guess is None or best is None:
            return None
        if at_rest and not best.clean and (dc_action := trials.dc_action(opened)) and trials.cost(dc_action) > 0:
            best = best_of(best, trials.run(trials.descent(dc_action))) or best
        best = with_shunts_off(trials, guess, best)
        if not best.clean and self.last_resort is not None and not self.stop():
            found = self.last_resort(trials.topology(opened), self.point, best.schedule, self.start, self.stop)
            if found is not None:
                best = best_of(best, trials.run(trials.descent(found, allowed=False))) or best
        return without_crumbs(trials, best)

    def _or_on_couplers(self, trials: Trials, best: Repair | None, opened: Bools) -> Repair | None:
        """The better of a repair, and one on other couplers."""
        if not opened.any() or (best and np.array_equal(opened, best.schedule.opened)):
            return best
        if best and not trials.may_gain(best, int(np.count_nonzero(opened))):
            return best
        return best_of(best, self._on_couplers(trials, opened))

    def _handed_on(self, trials: Trials, repair: Repair, keep_couplers: bool) -> Repair:
        """Without spending in vain, and without needless steps."""
        if not repair.reached:
            return repair
        lenient, best = without_vain_spending(trials, repair)
        best = without_needless_switchings(lenient, best, keep_couplers)
        best = without_crumbs(lenient, best)
        if self.tidy:
            best = without_needless_setpoints(lenient, best)
        if lenient is trials and best.clean:
            return best
        return trials.judged(best.schedule)  # as the check will judge it, by all limits
