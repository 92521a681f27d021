"""The best dispatch on fixed topologies, or on ideal substations: add cuts until the master knows every cost."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.common.deadline import Deadline
from softsplit.oracle.corrective.check import priced
from softsplit.oracle.fast.refinement import loosest_models
from softsplit.oracle.lp.small.slopes import SlopedLp
from softsplit.oracle.model.plan import CheckedPlan, Plan
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.search.cuts import ANY_TOPOLOGY, Cut, CutMaster, CutWriter, topology_key

#: A cost counts as known to the master within so many $, plus this share of itself.
_KNOWN_DOLLARS = 1e-4
_KNOWN_SHARE = 1e-8
#: A dispatch is settled once it is within this share of its bound.
_SETTLED = 2e-5
#: The effort of one small LP with the Python around it, in the deadline's measure: so much, plus so much per branch.
_EFFORT_PER_LP = 2000
_EFFORT_PER_BRANCH = 4


def lp_effort(problem: Problem) -> float:
    """About what one small LP costs, in the deadline's measure."""
    return _EFFORT_PER_LP + _EFFORT_PER_BRANCH * problem.grid.n_branch


@dataclass(frozen=True, eq=False)
class Pass:
    """One master, and the pass over all contingencies at its plan.

    Attributes:
        bound: A lower bound in $, which holds for that master's topologies only.
        candidate: The plan with its costs. None if there is none, or time ran out.
        cuts: Those worth keeping for another master.
    """

    bound: float
    candidate: CheckedPlan | None = None
    cuts: tuple[Cut, ...] = ()


class Separator:
    """Prices every contingency on its topology, and cuts off what a master has wrong.

    Args:
        problem: The study.
        section: The sections, or None for ideal substations.
        opened: The open couplers, by contingency.
        waived: The contingencies that count as free.
    """

    def __init__(self, problem: Problem, section: Ints | None, opened: Bools, waived: Container[int] = ()) -> None:
        self._waived = waived
        self._problem = problem
        self._section = section
        self._opened = opened
        # Where the sections are known, or no coupler may open, couplers that are undecided or closed relax enough.
        is_ideal = section is None and problem.fixed_section is None and problem.open_limit > 0
        self._layout = None if is_ideal else problem.first_section() if section is None else section
        self._undecided = np.full(problem.n_switches, section is None and problem.open_limit > 0)
        self._lp: SlopedLp | None = None
        self.topologies = [
            ANY_TOPOLOGY if section is None else topology_key(problem, contingency, section, couplers)
            for contingency, couplers in enumerate(opened)
        ]

    def separate(self, plan: Plan, known: Floats, deadline: Deadline) -> tuple[Floats, list[Cut], list[int]] | None:
        """Each contingency's cost, the cuts of those above what is `known`, and those that have no cut to give."""
        problem = self._problem
        started = deadline.elapsed
        point = plan.injections(problem.grid)
        lp = self._lp = self._lp or SlopedLp(problem, self._layout, point)
        lp.load(point)
        writer = CutWriter(problem, plan)
        costs = np.zeros(len(known))
        cuts, without_cut = [], []
        for contingency, outage in enumerate(problem.contingencies):
            if deadline():
                return None
            if contingency in self._waived:
                continue
            if outage.busbars and self._section is None and problem.fixed_section is None:
                continue  # the faulted section may be empty
            cost = costs[contingency] = lp.bounding_cost(outage, self._opened[contingency], self._undecided)
            if cost * (1 - _KNOWN_SHARE) > known[contingency] + _KNOWN_DOLLARS:
                if (slopes := lp.plan_slopes(outage)) is None:
                    without_cut.append(contingency)
                else:
                    cuts.append(writer.cut(contingency, self.topologies[contingency], cost, slopes))
        deadline.spend(len(costs) * lp_effort(problem))
        # Reporting a plan takes one more pass like this one.
        deadline.reserve = max(deadline.reserve, min(deadline.elapsed - started, deadline.limit / 2))
        return costs, cuts, without_cut


def dispatch_by_cuts(
    problem: Problem,
    section: Ints | None,
    opened: Bools,
    cuts: Iterable[Cut],
    deadline: Deadline,
    waived: Container[int] = (),
) -> Iterator[Pass]:
    """Go from master to master until one is exact, or time is up.

    Args:
        problem: The study.
        section: The fixed sections. With None all substations are ideal, and candidates are no real plans.
        opened: The open couplers, by contingency.
        cuts: Earlier ones. Those of another topology are left out.
        deadline: When to stop.
        waived: The contingencies that count as free. With any, candidates are no real plans either.
    """
    sections = problem.first_section() if section is None else section
    separator = Separator(problem, section, opened, waived)
    master = CutMaster(problem, sections, deadline)
    fitting = (cut for cut in cuts if cut.topology == separator.topologies[cut.contingency])
    master.add_cuts(cut for cut in fitting if cut.contingency not in waived)
    # The only binaries here keep a unit from producing and consuming at once. They seldom matter.
    relaxed = True
    last_values = None
    while not deadline():
        result = master.solve(relaxed=relaxed)
        if result.values is None:
            yield Pass(result.bound)
            return
        plan = master.plan(result.values, sections)
        found = separator.separate(plan, master.known_costs(result.values), deadline)
        if found is None:
            yield Pass(result.bound)
            return
        costs, new_cuts, without_cut = found
        yield Pass(result.bound, priced(problem, plan, opened, costs), (*master.tight_cuts(result.values), *new_cuts))

        # An outage with no dispatch has no slopes, so the master gets its whole state.
        states = [contingency for contingency in without_cut if contingency not in master.substation_models]
        for contingency in states:
            models = loosest_models(problem, contingency) if section is None else opened[contingency].astype(int)
            master.add_state(contingency, models)
        master.add_cuts(new_cuts)
        has_moved = last_values is None or not np.array_equal(last_values, result.values[: len(last_values)])
        last_values = result.values
        if not (states or (new_cuts and has_moved)):
            if not (relaxed and len(master.model.integers) and (new_cuts or without_cut)):
                return
            relaxed = False
            last_values = None


def settle(
    problem: Problem, section: Ints, opened: Bools, cuts: Iterable[Cut], deadline: Deadline, waived: Container[int] = ()
) -> tuple[CheckedPlan | None, tuple[Cut, ...]]:
    """The best dispatch on given sections and couplers, and the cuts that it rests on."""
    best = None
    kept: tuple[Cut, ...] = ()
    for step in dispatch_by_cuts(problem, section, opened, cuts, deadline, waived):
        if step.candidate is not None:
            kept = step.cuts
            if best is None or step.candidate.objective < best.objective:
                best = step.candidate
            if best.objective - step.bound <= _SETTLED * abs(step.bound):
                break
    return best, kept
