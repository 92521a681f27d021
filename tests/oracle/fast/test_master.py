"""Lower bounds rest on the master's big-M constants. A plan from local search would hide one that is too small."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_grids import coupler_states, operator_grid, operator_settings, seeds, topology_optimum

from softsplit.common.deadline import Deadline
from softsplit.oracle import Problem
from softsplit.oracle.fast.big_m import open_sections
from softsplit.oracle.fast.master import FREE, IDEAL, Master


def bound(problem, section, model):
    master = Master(problem, section, Deadline())
    for contingency in range(len(problem.contingencies)):
        master.add_state(contingency, np.full(problem.n_couplers, model))
    return master.solve(gap=1e-9).bound


@settings(max_examples=30)
@given(seeds, st.sampled_from(["ntr", "ntrdcc-n", "ntrdcc-c"]), operator_settings)
def test_free_couplers_give_the_best_of_all_coupler_states(seed, mode, options):
    outages = ["line:20-30", ["gen:30", "converter:10/2" if mode == "ntrdcc-c" else "line:10-20"][seed % 2]]
    problem = Problem.define(operator_grid(seed), mode, substations=[30], contingencies=outages, **options)
    section = np.random.default_rng(seed).integers(0, 2, len(problem.elements))
    choices = itertools.product(coupler_states(problem), repeat=2)
    expected = min(topology_optimum(problem, section, couplers, [1, 1, 1]) for couplers in choices)
    assert bound(problem, section, FREE) == pytest.approx(expected, rel=1e-6)
    on_any_sections = bound(problem, open_sections(problem), FREE)
    assert bound(problem, section, IDEAL) * (1 - 1e-6) <= on_any_sections <= expected * (1 + 1e-6)
