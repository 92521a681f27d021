"""What policies are scored against: the optimum of an episode, or else its best known cost and a lower bound."""

import numpy as np

from softsplit.agents.benchmark.baselines.searches import CouplerSearch, Greedy, all_closed, flipped, follow_duals
from softsplit.agents.policies import EpisodeView, keeping_duals
from softsplit.cases import Grid
from softsplit.envs import ContingencyEnv
from softsplit.oracle.corrective.switching import CouplerChoice, best_couplers

#: Up to this many buses an LP takes well under a millisecond, and every optimum can be proven.
SMALL_GRID_BUSES = 100
#: Above this many buses, greedy search takes a minute for each episode.
HUGE_GRID_BUSES = 1000
#: By the most buses: the LPs after which a proof is given up. On a larger grid each takes longer and lifts the bound
#: less, so they are better spent on local search.
_PROOF_LPS = {SMALL_GRID_BUSES: 20_000, 200: 1000, HUGE_GRID_BUSES: 200, np.inf: 5}
#: The LPs of the local search, beside those of greedy search: some seconds on the largest grids.
_SEARCH_LPS = 600
#: Of those, the most for the first descent along the duals, and for replacing one open coupler by others.
_DESCENT_LPS = 250
_EXCHANGE_LPS = 6


def default_proof_lps(grid: Grid) -> int:
    """The LPs that branch and bound gets for one episode. It is a count, not a time, so that all machines agree."""
    return next(lps for most_buses, lps in _PROOF_LPS.items() if grid.n_bus <= most_buses)


class Reference(CouplerSearch):
    """Branch and bound within a budget of LPs, then local search if that has proven nothing.

    It holds the environment, which no scored policy does.

    Args:
        env: The environment that it will act in.
        proof_lps: The LPs after which branch and bound gives up. The default depends on the grid's size.

    Attributes:
        bound: A lower bound in $ on any action's cost in the last episode. It is the cost if that is proven.
    """

    def __init__(self, env: ContingencyEnv, proof_lps: int | None = None) -> None:
        self._env = env
        self._proof_lps = proof_lps or default_proof_lps(env.problem.grid)
        self._last_lp = 0
        self.bound = 0.0

    def begin(self, seed: tuple[int, int]) -> None:
        super().begin(seed)
        self.bound = 0.0  # stands if doing nothing is free, which needs no search

    def search(self, console: EpisodeView) -> CouplerChoice:
        episode = self._env.episode
        found = best_couplers(episode.dispatcher, episode.outage, max_open=console.max_open, max_solves=self._proof_lps)
        best = found
        if not found.proven:
            with keeping_duals(self._env):
                best = self._local_search(found, console)
        # A topology without any dispatch is infinitely dear to the search, and a blackout to the environment.
        cost = console.topology_cost(best.opened) if np.isinf(best.cost) else best.cost
        self.bound = cost if found.proven else min(found.bound, cost)
        return best

    @property
    def _lps_left(self) -> int:
        return max(self._last_lp - self._env.lp_solves, 0)

    def _local_search(self, found: CouplerChoice, console: EpisodeView) -> CouplerChoice:
        """A choice at least as good as `found`, as the dual baseline's and, but on huge grids, as greedy search's."""
        starts = [CouplerChoice(found.opened, console.topology_cost(found.opened))]
        if console.problem.grid.n_bus <= HUGE_GRID_BUSES:
            starts.append(Greedy().search(console))
        self._last_lp = self._env.lp_solves + _SEARCH_LPS
        best = follow_duals(all_closed(console), console.coupler_mask(), _DESCENT_LPS, console)
        for start in starts:
            best = _better(best, start)
        last = None
        while best is not last and self._lps_left and best.cost > found.bound:
            last = best
            best = self._open_any(self._exchange(best, console), console)
        return best

    def _exchange(self, best: CouplerChoice, console: EpisodeView) -> CouplerChoice:
        """Close each open coupler in turn, and see whether others serve better."""
        for coupler in np.flatnonzero(best.opened):
            if best.opened[coupler] and self._lps_left:
                others = console.coupler_mask()
                others[coupler] = False
                best = _better(best, follow_duals(flipped(best, coupler, console), others, _EXCHANGE_LPS, console))
        return best

    def _open_any(self, best: CouplerChoice, console: EpisodeView) -> CouplerChoice:
        """Try every closed coupler, also those that the duals speak against."""
        order = np.argsort(-console.coupler_duals(best.opened), kind="stable")
        closed = console.coupler_mask() & ~best.opened
        for coupler in order[closed[order]][: self._lps_left]:
            if best.opened.sum() < console.max_open:
                best = _better(best, flipped(best, coupler, console))
        return best


def _better(best: CouplerChoice, trial: CouplerChoice) -> CouplerChoice:
    return trial if trial.beats(best) else best
