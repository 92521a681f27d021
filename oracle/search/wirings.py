"""Which wirings of which substations look worth an LP, to first order.

Opening a coupler lets an angle build up until its flow is gone. The LP's duals say what an angle across each branch
would save, and the intact grid says how far it would go. That overrates a large angle, so each guess is then solved.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softsplit.cases.columns import Bools, Floats, Ints
from softsplit.oracle.lp.network import ANGLE_UNIT_RAD
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.powerflow import branch_cuts, power_flow

#: A substation with more elements than this gets a sample of as many wirings.
_MOST_ENUMERATED = 9
#: A wiring whose stiffness is below this share of its branches' susceptance would cut off an island.
_NO_STIFFNESS = 1e-6


class Views(NamedTuple):
    """Some contingencies as they stand, one in each row.

    Attributes:
        injection_mw: Per element, what it injects into its section.
        end_slope: Per element, how the cost changes as a branch end's angle rises by a hundredth of a radian.
        module_mw: Per substation, what the modules on section 2 inject.
        most_saving: In $, what ideal substations would save.
        may_open: Per substation, whether its coupler is still closed.
    """

    injection_mw: Floats
    end_slope: Floats
    module_mw: Floats
    most_saving: Floats
    may_open: Bools


class Proposal(NamedTuple):
    """A substation's sections, the rows of the views that they may help, and what they promise in all, in $."""

    promise: float
    substation: int
    wiring: Ints
    rows: Ints


class _Substation(NamedTuple):
    """Some wirings of one substation, with the MW that one unit of angle across the coupler drives through it."""

    wirings: Ints
    stiffness: Floats


class Wirings:
    """The wirings of a study's substations.

    Attributes:
        end_branch: Per element, its branch, or 0 if it is no branch end.
        end_sign: Per element, 1 where its branch starts, -1 where it ends, and else 0.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.end_branch = np.array([element.index * element.is_end for element in problem.elements], np.int64)
        self.end_sign = np.array([{"from": 1.0, "to": -1.0}.get(element.kind, 0.0) for element in problem.elements])
        self._substations = [self._list_wirings(substation) for substation in range(problem.n_couplers)]
        self._module_freedom_mw = [problem.converter_rating_mw[soft].sum() / 2 for soft in problem.soft_converters]

    def _list_wirings(self, substation: int) -> _Substation:
        problem = self._problem
        members = problem.members[substation]
        home = problem.home_section[members]
        count = len(members)
        if problem.fixed_section is not None:
            wirings = home[None]
        elif count <= _MOST_ENUMERATED:
            wirings = np.arange(2**count)[:, None] >> np.arange(count) & 1
        else:
            random = np.random.default_rng(substation)
            share_moved = random.uniform(0, 0.5, (2**_MOST_ENUMERATED, 1))
            wirings = np.unique(home ^ (random.random((len(share_moved), count)) < share_moved), axis=0)
        if problem.fixed_section is None and not len(problem.soft_converters[substation]):
            # The mirror image is the same split, so keep the one with fewer moves.
            moves = (wirings != home).sum(axis=1)
            wirings = wirings[(2 * moves < count) | ((2 * moves == count) & (wirings[:, 0] == home[0]))]

        branches = self.end_branch[members]
        response = power_flow(problem.grid).response(branch_cuts(problem.grid, branches.tolist()))[:, branches]
        behind = wirings * self.end_sign[members]  # (n_wiring, n_member)
        stiffness = np.abs(((behind @ response) * behind).sum(axis=1))
        has_way_round = stiffness > _NO_STIFFNESS * (np.abs(behind) @ np.abs(problem.grid.susceptance_mw[branches]))
        return _Substation(wirings[has_way_round], stiffness[has_way_round] * ANGLE_UNIT_RAD)

    def propose(self, views: Views, weights: Floats, section: Ints, noise: Floats, each: int) -> list[Proposal]:
        """Each substation's most promising wirings, the best of all first. `noise` scales their promises in turn."""
        problem = self._problem
        proposals = []
        for substation, (wirings, stiffness) in enumerate(self._substations):
            members = problem.members[substation]
            slope = views.end_slope[:, members] * views.may_open[:, [substation]]
            rows = np.flatnonzero(np.abs(slope).max(axis=1, initial=0.0) > 0)
            if not (len(rows) and len(wirings)):
                continue
            cost_per_mw = slope[rows] @ wirings.T / stiffness  # (n_row, n_wiring), for each MW taken off the coupler
            coupler_mw = views.injection_mw[np.ix_(rows, members)] @ wirings.T + views.module_mw[rows, substation, None]
            saving = np.abs(cost_per_mw) * self._module_freedom_mw[substation] - cost_per_mw * coupler_mw
            saving = np.maximum(np.minimum(saving, views.most_saving[rows, None]) - problem.switch_price, 0.0)
            further_moves = (wirings != problem.home_section[members]).sum(axis=1) - problem.moved(section)[
                members
            ].sum()
            promise = weights[rows] @ saving * np.resize(np.roll(noise, substation), len(wirings))
            promise -= problem.move_price * further_moves
            for best in np.argsort(-promise, kind="stable")[:each].tolist():
                if promise[best] > 0:
                    proposals.append(Proposal(promise[best], substation, wirings[best], rows[saving[:, best] > 0]))
        return sorted(proposals, key=lambda proposal: -proposal.promise)


@lru_cache(maxsize=2)
def wirings_of(problem: Problem) -> Wirings:
    """A study's wirings, listed once per process."""
    return Wirings(problem)
