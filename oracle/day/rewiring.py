"""One step of the search for a day's layout: strain every row's dispatch, rewire for all at once, and dispatch again.

It is the step of `search/walking.py`, with a wiring judged by what it saves in all rows together. So it finds
wirings that are the best for no single row. None of the constants bears on a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from softsplit.cases.columns import Bools, Ints
from softsplit.cases.grid import Grid
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.switching import tie_margin
from softsplit.oracle.day.layouts import crossed, own_layout
from softsplit.oracle.day.pricing import DayPlan, Priced, RowSolve, is_content, price_quickly, relied_on
from softsplit.oracle.day.rows import Day
from softsplit.oracle.lp.linear import INF
from softsplit.oracle.model.plan import Injections, Plan
from softsplit.oracle.search.rewiring import Rewirer, _Outcome, _Trial
from softsplit.oracle.search.walking import _strained

#: A round tries so many wirings on all rows.
_TRIALS = 60
#: A dispatch goes between this share and all of the way to its row's own, evenly on a scale of logarithms.
_LEAST_STRAIN = 0.02
#: A new dispatch avoids most of an outage's cost under strain for far less. So that cost counts at least this much.
_LEAST_WEIGHT = 0.02
#: With this chance, a step starts with one or two substations wired as for one row alone, to leave a local optimum.
_CHANCE_TO_CROSS = 0.5
_MOST_CROSSED = 2


@dataclass(frozen=True, eq=False)
class _PlanOfRow(Plan):
    """A plan that brings its row's loads and capacities along. So all rows can share one problem and its factors."""

    grid: Grid = field(kw_only=True)

    def injections(self, grid: Grid) -> Injections:
        powers_mw = (self.gen_mw, self.setpoint_mw, self.grid.demand_mw, self.grid.dc_load_mw, self.grid.gen_max_mw)
        return Injections(*powers_mw, shift_deg=self.shift_deg)


class _RowRewirer(Rewirer):
    """A `Rewirer` that proposes and prices wirings, and leaves the choice to the day."""

    def proposals(self) -> list[tuple[int, Ints]]:
        """Substations with a wiring for each: the promising ones in order, then those near the present ones."""
        return [(trial.substation, trial.wiring) for trial in self._proposed_trials() + self._nearby_trials()]

    def outcome(self, substation: int, wiring: Ints) -> _Outcome:
        return self._try(_Trial(substation, wiring, self._improvable().tolist()))

    def adopt(self, outcome: _Outcome) -> None:
        self._adopt(outcome)

    def switch_lines(self) -> bool:
        return self._switch_lines()


def rewire(day: Day, alone: Sequence[RowSolve], present: DayPlan, seed: tuple[int, ...], deadline: Deadline) -> Priced:
    """A day on a layout near the present one. It may be dearer."""
    random = np.random.default_rng(seed)
    problem = day.problem.replace(move_price=day.move_share)  # over all rows, a move then counts once
    owned = {row: own.best for row, own in enumerate(alone) if own.best is not None}
    layouts = {row: own_layout(day, row, plan) for row, plan in owned.items()}
    section = present.section
    if layouts and random.random() < _CHANCE_TO_CROSS:
        other = layouts[random.choice(list(layouts))]
        differing = random.permutation(np.unique(problem.owner[section != other]))
        taken = np.isin(np.arange(problem.n_couplers), differing[: random.integers(_MOST_CROSSED) + 1])
        section = crossed(problem, section, other, taken)

    strain, weight = _LEAST_STRAIN ** random.random(), _LEAST_WEIGHT ** random.random()
    rewirers = []
    for row, planned in enumerate(present.rows):
        aim = owned.get(row, planned)
        start = planned or aim
        if start is None or aim is None or deadline():
            return Priced(present, -INF, not deadline())
        share = 0.0 if is_content(day.rows[row], start, aim.objective - aim.move_cost) else strain
        between = _strained(start.plan, aim.plan, share, section)
        plan = _PlanOfRow(
            between.gen_mw, between.setpoint_mw, section, shift_deg=between.shift_deg, grid=day.grids[row]
        )
        weights, level = problem.weights, 0.0
        if not problem.security.is_summed:
            weights = random.lognormal(size=len(weights))
            level = start.security_cost + share * (aim.security_cost - start.security_cost)
        rewirers.append(_RowRewirer(problem, plan, start.opened, weight * weights, level, random, deadline))

    own_wirings = [
        (substation, layouts[row][problem.members[substation]])
        for row, plan in owned.items()
        for substation in np.flatnonzero(relied_on(problem, plan)).tolist()
    ]
    while _improve(rewirers, own_wirings, random, deadline):
        pass
    opened: list[Bools] = [rewirer.opened for rewirer in rewirers]
    return price_quickly(day, alone, present, rewirers[0].section, INF, deadline, opened)


def _improve(
    rewirers: Sequence[_RowRewirer], others: list[tuple[int, Ints]], random: np.random.Generator, deadline: Deadline
) -> bool:
    """Try some wirings on all rows, and take those that pay. False if none does."""
    has_saved = False
    lists = [[others[i] for i in random.permutation(len(others))]]
    for rewirer in rewirers:
        if deadline():
            return False
        has_saved |= rewirer.switch_lines()
        lists.append(rewirer.proposals())
    # The first of each list, then the second of each, and so on, with some chance for those further down.
    ranked = [(place * random.exponential(), trial) for trials in lists for place, trial in enumerate(trials, 1)]
    ranked.sort(key=lambda entry: entry[0])
    trials = list({(substation, wiring.tobytes()): (substation, wiring) for _, (substation, wiring) in ranked}.values())

    def outcomes(trial: tuple[int, Ints]) -> list[_Outcome]:
        return [rewirer.outcome(*trial) for rewirer in rewirers]

    savings = [sum(each.saving for each in outcomes(trial)) for trial in trials[:_TRIALS] if not deadline()]
    for place in np.argsort(-np.array(savings), kind="stable").tolist():
        if savings[place] <= tie_margin(0.0) or deadline():
            break
        again = outcomes(trials[place])  # as those before it have changed the layout
        if sum(each.saving for each in again) > max(savings[place] / 2, tie_margin(0.0)):
            for rewirer, outcome in zip(rewirers, again, strict=True):
                rewirer.adopt(outcome)
            has_saved = True
    return has_saved
