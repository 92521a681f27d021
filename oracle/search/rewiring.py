"""Better sections and couplers for one dispatch: rewire one substation at a time, while the LP says that it pays.

A switchable line needs no wiring, so each contingency chooses its own.
"""

import itertools
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.switching import tie_margin
from softsplit.oracle.fast.refinement import COST_OF_FAILING
from softsplit.oracle.lp.small.engine import SmallLp
from softsplit.oracle.lp.small.slopes import SlopedLp
from softsplit.oracle.model.plan import Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.search.dispatching import lp_effort
from softsplit.oracle.search.lines import promising_lines
from softsplit.oracle.search.wirings import Views, wirings_of

#: A round solves so many proposals, and at most so many of one substation.
_PROPOSALS = 60
_PROPOSALS_OF_A_SUBSTATION = 8
#: Promises are scaled by a random factor with this spread of its logarithm, so that each round tries other wirings.
_NOISE = 0.3
_N_NOISES = 1009
#: The LP of another layout takes as long to make as so many solves.
_SOLVES_PER_LAYOUT = 8
#: A smaller slope, in $ for a hundredth of a radian, comes from the tie-breaking prices.
_LEAST_SLOPE = 1e-2


class _Trial(NamedTuple):
    """A substation's sections, and the contingencies in which to try opening its coupler."""

    substation: int
    wiring: Ints
    contingencies: list[int]


class _Outcome(NamedTuple):
    """What a trial saves in $, its sections, and the couplers and the cost of each contingency that it changes."""

    saving: float
    section: Ints
    changes: dict[int, tuple[Bools, float]]


class Rewirer:
    """Lowers the weighted sum of what the contingencies cost above a level, at one dispatch.

    Args:
        problem: The study.
        plan: Its outputs and set-points stay, and its sections are the start.
        opened: The couplers to start from, by contingency.
        weights: What each contingency's cost counts for here.
        level: A cost in $ below which nothing is gained: the Γ that is aimed at, or 0 under `sum`.
        random: Varies the order of the trials.
        deadline: When to stop, and what counts the effort.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        opened: Bools,
        weights: Floats,
        level: float,
        random: np.random.Generator,
        deadline: Deadline,
    ) -> None:
        self._problem = problem
        self._weights = weights
        self._level = level
        self._random = random
        self._deadline = deadline
        self._point = plan.injections(problem.grid)
        self.section = plan.section
        self.opened = opened.copy()
        lp = SmallLp(problem, plan.section, self._point)
        costs = [lp.cost(outage, couplers) for outage, couplers in zip(problem.contingencies, opened, strict=True)]
        deadline.spend(len(costs) * lp_effort(problem))
        self._costs = np.clip(costs, level, COST_OF_FAILING)
        self._faults: dict[int, list[int]] = {}
        for contingency, outage in enumerate(problem.contingencies):
            for bus, _ in outage.busbars:
                self._faults.setdefault(problem.substations.index(bus), []).append(contingency)
        self._floors = self._ideal_costs()

    def _ideal_costs(self) -> Floats:
        """What each contingency costs at least. For a bus-bar fault, that is nothing."""
        problem = self._problem
        floors = self._costs.copy()
        if problem.open_limit:
            ideal = SmallLp(problem, None, self._point)
            for contingency in np.flatnonzero(self._costs > max(problem.switch_price, self._level)).tolist():
                floors[contingency] = min(ideal.cost(problem.contingencies[contingency], ideal.closed), COST_OF_FAILING)
            self._deadline.spend(ideal.lp_solves * lp_effort(problem))
        return np.maximum(floors, self._level - problem.switch_price)

    def improve(self) -> None:
        """Go on until a round of trials saves nothing, or time is up."""
        has_saved = True
        while has_saved and not self._deadline():
            has_saved = self._switch_lines()
            trials = self._proposed_trials() + self._nearby_trials()
            savings = [self._try(trial).saving for trial in trials if not self._deadline()]
            for place in np.argsort(-np.array(savings), kind="stable").tolist():
                if savings[place] <= tie_margin(0.0) or self._deadline():
                    break
                outcome = self._try(trials[place])  # again, as those before it have changed the plan
                if outcome.saving > max(savings[place] / 2, tie_margin(0.0)):
                    self._adopt(outcome)
                    has_saved = True

    def _switch_lines(self) -> bool:
        """Let each contingency open, close or swap the one line that saves it most. False if none saves anything."""
        problem = self._problem
        if not (problem.switchable_lines and problem.open_limit):
            return False
        lp = SlopedLp(problem, self.section, self._point)
        improvable = self._improvable().tolist()
        with_lines = np.flatnonzero(self.opened[:, problem.n_couplers :].any(axis=1)).tolist()
        has_saved = False
        for contingency in sorted({*improvable, *with_lines}):
            if self._deadline():
                break
            outage = problem.contingencies[contingency]
            present = self.opened[contingency].copy()
            choices = [present & (np.arange(len(present)) != switch) for switch in np.flatnonzero(present)]
            for line in promising_lines(lp, outage, present, self._random):
                choices += self._choices(contingency, line, is_affected=False)
                if present.sum() > 1:  # one line may do what several switches did
                    choices.append(np.arange(len(present)) == line)
            for opened in choices:
                cost = max(lp.cost(outage, opened, cutoff=self._costs[contingency]), self._level)
                if cost < self._costs[contingency] - tie_margin(cost):
                    self.opened[contingency], self._costs[contingency] = opened, cost
                    has_saved = True
        self._deadline.spend((lp.lp_solves + _SOLVES_PER_LAYOUT) * lp_effort(problem))
        return has_saved

    def _adopt(self, outcome: _Outcome) -> None:
        self.section = outcome.section
        for contingency, (opened, cost) in outcome.changes.items():
            self.opened[contingency] = opened
            self._costs[contingency] = cost

    def _improvable(self) -> Ints:
        """The contingencies in which one more switching could pay."""
        paid = self._problem.switch_price * (self.opened.sum(axis=1) + 1)
        return np.flatnonzero((self._costs - paid - self._floors > tie_margin(0.0)) & (self._weights > 0))

    def _proposed_trials(self) -> list[_Trial]:
        improvable = self._improvable()
        if not (len(improvable) and self._problem.n_couplers):
            return []
        noise = self._random.lognormal(0.0, _NOISE, _N_NOISES)
        proposals = wirings_of(self._problem).propose(
            self._views(improvable), self._weights[improvable], self.section, noise, _PROPOSALS_OF_A_SUBSTATION
        )
        return [_Trial(each.substation, each.wiring, improvable[each.rows].tolist()) for each in proposals[:_PROPOSALS]]

    def _nearby_trials(self) -> list[_Trial]:
        """For each substation that is split or can fail: as it is, back as in the file, and with one element moved."""
        problem = self._problem
        improvable = self._improvable().tolist()
        failing = [contingency for contingency in improvable if self._costs[contingency] == COST_OF_FAILING]
        in_use = {*problem.owner[self.section == 1].tolist(), *problem.owner[problem.moved(self.section)].tolist()}
        trials = []
        for substation in range(problem.n_couplers) if failing else sorted(in_use | set(self._faults)):
            members = problem.members[substation]
            wiring = self.section[members]
            trials.append(_Trial(substation, wiring, improvable))
            if problem.fixed_section is None:
                others = [problem.home_section[members], *(wiring ^ np.eye(len(members), dtype=np.int64))]
                if failing:  # these have no duals to go by
                    others += list(self._random.integers(0, 2, (_PROPOSALS_OF_A_SUBSTATION, len(members))))
                trials += [_Trial(substation, other, failing) for other in others]
        return trials

    def _views(self, contingencies: Ints) -> Views:
        problem = self._problem
        grid = problem.grid
        wirings = wirings_of(problem)
        lp = SlopedLp(problem, self.section, self._point)
        sizes = {
            "from": grid.n_branch,
            "to": grid.n_branch,
            "gen": grid.n_gen,
            "converter": grid.n_converter,
            "load": 0,
        }
        first_of_kind = dict(zip(sizes, itertools.accumulate(sizes.values(), initial=0), strict=False))
        place = np.array([first_of_kind[element.kind] + element.index for element in problem.elements], np.int64)
        substation_of_soft = np.repeat(np.arange(problem.n_couplers), [len(soft) for soft in problem.soft_converters])
        injection_mw, end_slope = np.zeros((2, len(contingencies), len(place)))
        module_mw = np.zeros((len(contingencies), problem.n_couplers))
        for row, contingency in enumerate(contingencies.tolist()):
            outage = problem.contingencies[contingency]
            dispatch = lp.dispatch_of(lp.bounding_cost(outage, self.opened[contingency]))
            if dispatch.feasible:
                kept_mw = dispatch.kept_mw
                gen_mw = (kept_mw[: grid.n_gen] + lp.by_generator(dispatch.raised_mw)) * lp.terms.gen_on
                by_kind = (-dispatch.flow_mw, dispatch.flow_mw, gen_mw, dispatch.setpoint_mw, -kept_mw[lp.demands])
                injection_mw[row] = np.concatenate(by_kind)[place]
                end_slope[row] = lp.angle_slopes()[wirings.end_branch] * wirings.end_sign
                module_mw[row] = np.bincount(substation_of_soft, dispatch.soft_module_mw[:, 1], problem.n_couplers)
        end_slope[np.abs(end_slope) < _LEAST_SLOPE] = 0.0
        self._deadline.spend(3 * len(contingencies) * lp_effort(problem))
        most_saving = (self._costs - self._floors)[contingencies]
        return Views(injection_mw, end_slope, module_mw, most_saving, ~self.opened[contingencies])

    def _try(self, trial: _Trial) -> _Outcome:
        problem = self._problem
        substation = trial.substation
        section = self.section.copy()
        section[problem.members[substation]] = trial.wiring
        lp = SmallLp(problem, section, self._point)
        # Those that rely on the substation get whatever they now cost. The others change only for the better.
        affected = {*np.flatnonzero(self.opened[:, substation]).tolist(), *self._faults.get(substation, ())}
        changes = {}
        saving = problem.move_cost(self.section) - problem.move_cost(section)
        for contingency in sorted(affected | set(trial.contingencies)):
            before = self._costs[contingency]
            best = (self.opened[contingency], np.inf if contingency in affected else before)
            for opened in self._choices(contingency, substation, contingency in affected):
                if best[1] <= self._level:
                    break
                cost = lp.cost(problem.contingencies[contingency], opened, cutoff=best[1])
                cost = min(max(cost, self._level), COST_OF_FAILING)
                if cost < best[1] - tie_margin(cost):
                    best = changes[contingency] = (opened, cost)
            saving += self._weights[contingency] * (before - best[1])
        self._deadline.spend((lp.lp_solves + _SOLVES_PER_LAYOUT) * lp_effort(problem))
        return _Outcome(saving, section, changes)

    def _choices(self, contingency: int, substation: int, is_affected: bool) -> list[Bools]:
        """A contingency's switches with this one closed if that is needed, and with it open in every way allowed."""
        problem = self._problem
        without = self.opened[contingency].copy()
        without[substation] = False
        choices = [without] if is_affected else []
        if not problem.open_limit or contingency in self._faults.get(substation, ()):
            return choices
        others = np.flatnonzero(without).tolist()
        for dropped in ([None] if len(others) < problem.open_limit else []) + others:
            opened = without.copy()
            opened[substation] = True
            if dropped is not None:
                opened[dropped] = False
            choices.append(opened)
        return choices
