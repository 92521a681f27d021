"""`Topology` and its factors, against a graph library and the verifier's own power flow."""

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_grids import operator_grid, seeds

from softsplit.cases import Contingency, InputError, contingencies, load_case
from softsplit.oracle import Plan, Problem, Solution, solve, verify
from softsplit.oracle.auditing.physics import Audit
from softsplit.oracle.lp.factory import lp_of_plan
from softsplit.oracle.model.remedies import action_cost
from softsplit.oracle.network.factors import LayoutFactors, TopologyFactors
from softsplit.oracle.network.topology import Topology

OUTAGES = "all,generators,lines+lines,converters+converters,lines+generators"


def random_state(seed, mode):
    random = np.random.default_rng(seed)
    settings = {"substations": [10, 30], "contingencies": OUTAGES, "reserve": 0.2, "curtail_price": 3.0}
    problem = Problem.define(operator_grid(seed, odd=True), mode, **settings)
    outage = problem.contingencies[random.integers(len(problem.contingencies))]
    return Topology(problem, random.integers(0, 2, len(problem.elements)), outage, random.random(2) < 0.6)


states = st.builds(random_state, seeds, st.sampled_from(["ntrdcc-n", "ntrdcc-c"]))


@settings(max_examples=60)
@given(states)
def test_islands_are_those_of_the_wiring(topology):
    problem = topology.problem
    grid = problem.grid
    ends = {"from": grid.branch_from.tolist(), "to": grid.branch_to.tolist()}
    for element, side in zip(problem.elements, topology.section, strict=True):
        if element.is_end and side and topology.opened[element.substation]:
            ends[element.kind][element.index] = grid.n_bus + element.substation
    graph = networkx.empty_graph(grid.n_bus + 2)
    lost = [part.index for part in topology.outage.parts if part.kind == "line"]
    graph.add_edges_from((ends["from"][i], ends["to"][i]) for i in range(grid.n_branch) if i not in lost)
    islands = {frozenset(np.flatnonzero(topology.island == i).tolist()) for i in set(topology.island)}
    assert islands == set(map(frozenset, networkx.connected_components(graph)))


def test_the_lp_the_factors_and_the_verifier_agree_on_flows_and_costs():
    compared = []

    @settings(max_examples=40)
    @given(states)
    def compare(topology):
        problem = topology.problem
        grid = problem.grid
        base = solve(grid, "dcc", contingencies="none", workers=1)
        if base.plan is None:
            return
        plan = Plan(base.plan.gen_mw, base.plan.setpoint_mw, topology.section)
        lp = lp_of_plan(problem, plan)
        dispatch = lp.solve(topology.outage, topology.opened)
        if not dispatch.feasible:
            return
        action = lp.action(topology.outage, topology.opened, dispatch)
        audit = Audit(Solution(problem, "optimal", {}, 0.0, plan=plan, dc_flow_mw=base.dc_flow_mw))
        assert list(audit.check_action(topology.outage, action)) == []
        assert action_cost(problem, lp.point, action) == pytest.approx(dispatch.cost, abs=1e-3)
        for control in problem.controls:
            low, high = control.bounds(lp.point)
            assert np.all((low - 1e-6 <= getattr(action, control.key)) & (getattr(action, control.key) <= high + 1e-6))

        layout = LayoutFactors(problem, topology.section)
        injection_mw = np.zeros(grid.n_bus + 2)
        np.add.at(injection_mw, layout.node["gen"], action.gen_output_mw(plan.gen_mw, topology.outage))
        np.add.at(injection_mw, layout.node["load"], action.load_cut_mw - grid.demand_mw)
        np.add.at(injection_mw, layout.node["converter"], action.module_mw[:, 0])
        np.add.at(injection_mw, layout.node["second module"], action.module_mw[:, 1])
        flow_mw, _ = TopologyFactors(layout, topology).flows(injection_mw[None])
        assert flow_mw[0] == pytest.approx(audit.power_flow(topology.outage, action)[0], abs=1e-5)
        assert flow_mw[0] == pytest.approx(dispatch.flow_mw, abs=1e-5)
        compared.append(topology.opened.any())

    compare()
    assert sum(compared) >= 10


def test_both_modules_lost_leave_nothing_of_a_station():
    outages = "converter:2/1,converter:2/1+converter:2/2"
    problem = Problem.define(load_case("case5"), contingencies=outages, module_outage="half")
    one, both = (Topology(problem, problem.first_section(), outage) for outage in problem.contingencies)
    assert one.module_cap.tolist() == [[0.0, 0.5], [1.0, 1.0]]
    assert both.module_cap.tolist() == [[0.0, 0.0], [1.0, 1.0]]


def test_a_contingency_of_an_unknown_kind_is_refused_by_name():
    with pytest.raises(InputError, match=r"shunt:7: Unknown kind of contingency 'shunt'"):
        Contingency("shunt:7", "shunt", 6)


def test_the_verifier_refuses_a_kind_that_only_the_rest_has_learnt(monkeypatch):
    monkeypatch.setattr(contingencies, "_KINDS", (*contingencies._KINDS, "shunt"))
    solution = solve(load_case("case5"), "dcc", contingencies="line:1-2", workers=1)
    problem = solution.problem.replace(contingencies=(Contingency("line:1-2", "shunt", 0),))
    with pytest.raises(InputError, match="'shunt'"):
        verify(Solution(**vars(solution) | {"problem": problem}))
