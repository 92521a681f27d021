"""The small LP against HiGHS's LP of the whole network, on random grids, outages, topologies and settings."""

from collections import Counter

import numpy as np
import pytest
from random_studies import (
    both_engines,
    compare_dispatches,
    compare_economic_dispatches,
    compare_fallbacks,
    compare_projections,
    random_states,
    random_study,
)

SEEDS = [pytest.param(range(30), id="few"), pytest.param(range(30, 500), id="many", marks=pytest.mark.slow)]


def tally(compare, seeds):
    seen = Counter()
    for seed in seeds:
        print("seed", seed)  # shown if it fails
        seen += compare(seed)
    return seen


@pytest.mark.parametrize("seeds", SEEDS)
def test_costs_flows_and_duals_are_those_of_the_whole_network(seeds):
    seen = tally(compare_dispatches, seeds)
    assert min(seen["costly"], seen["islands"]) > 4 * len(seeds)
    assert min(seen["with duals"], seen["infeasible"]) > len(seeds) / 2
    assert seen["fallbacks"] <= seen["solves"] / 1000


@pytest.mark.parametrize("seeds", SEEDS)
def test_an_impossible_order_is_moved_by_as_many_mw(seeds):
    seen = tally(compare_projections, seeds)
    assert seen["projected"] > len(seeds) / 2
    assert seen["fallbacks"] <= seen["orders"] / 1000


@pytest.mark.parametrize("seeds", SEEDS)
def test_the_economic_dispatch_is_as_cheap(seeds):
    seen = tally(compare_economic_dispatches, seeds)
    assert min(seen["dispatched"], seen["infeasible"]) > len(seeds) / 2
    assert seen["fallbacks"] <= seen["dispatched"] / 1000


@pytest.mark.parametrize("seeds", SEEDS)
def test_the_fallback_ends_at_the_same_optimum_and_is_counted(seeds):
    seen = tally(compare_fallbacks, seeds)
    assert seen["fallbacks"] > seen["pairs"] / 2
    assert seen["economic"] > len(seeds)


def test_a_cutoff_only_gives_up_what_is_dearer():
    given_up = 0
    for seed in range(15):
        problem, random = random_study(seed)
        lp, _ = both_engines(problem, random)
        for outage, opened in random_states(problem, random, 10):
            cost = lp.solve(outage, opened).cost
            assert lp.cost(outage, opened) == lp.cost(outage, opened, cutoff=cost) == cost
            cut_off = lp.cost(outage, opened, cutoff=cost / 2)
            assert cut_off in (cost, np.inf)
            given_up += cut_off > cost
        assert lp.fallbacks == 0
    assert given_up > 20
