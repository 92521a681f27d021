"""An action as structured operations, and the words that are made of them."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from small_grids import random_grid, seeds

from softsplit.cases import load_case
from softsplit.oracle import action_steps, explain, solve
from softsplit.oracle.explaining.operations import Operation, operations_after
from softsplit.oracle.explaining.steps import as_steps, in_brief, sentence


@settings(max_examples=8)
@given(seeds)
def test_the_operations_lead_from_the_plan_to_the_state_after_the_action(seed):
    grid = random_grid(seed, odd=True)
    solution = solve(grid, substations=[10], contingencies="all,generators", reserve=0.2, workers=1)
    assume(solution.plan is not None)
    plan = solution.plan
    controls = solution.problem.controls
    names = controls.gen_cut.names + controls.setpoint.names + controls.load_cut.names
    for outage in solution.problem.contingencies:
        action = solution.actions[outage.name]
        power_mw = dict(zip(names, np.concatenate([plan.gen_mw, plan.setpoint_mw, grid.demand_mw]), strict=True))
        operations = operations_after(solution, outage)
        for operation in operations:
            if operation.unit == "MW" and operation.element in names:
                assert operation.before == pytest.approx(power_mw[operation.element])
                power_mw[operation.element] = operation.after
        if outage.name in power_mw:
            power_mw[outage.name] = 0.0
        gen_mw = action.gen_output_mw(plan.gen_mw, outage)
        after_mw = np.concatenate([gen_mw, action.setpoint_mw, grid.demand_mw - action.load_cut_mw])
        assert list(power_mw.values()) == pytest.approx(after_mw, abs=0.051)
        assert sum(operation.verb == "open" for operation in operations) == action.open.sum()


@pytest.mark.parametrize(("mode", "is_needed"), [("dcc", True), ("scopf", False)])
def test_a_free_move_is_an_action_but_droop_is_none(mode, is_needed):
    study = {"contingencies": "converters", "converter_outage": "droop", "redispatch_price": 0}
    solution = solve(load_case("case39", "stressed"), mode, **study, workers=1)
    name = solution.problem.controls.setpoint.names[np.abs(solution.plan.setpoint_mw).argmax()]
    assert solution.actions[name].cost == 0
    assert (name in explain(solution).reasons) == is_needed
    ((verb, text),) = action_steps(solution, name)
    assert verb == "move" and text.endswith("by droop") != is_needed
    assert f"{name} " not in text  # nobody moves the lost one


def test_a_new_kind_of_action_needs_no_words_of_its_own():
    operations = [Operation("turn", "line:1-2", 0, 1.0, -4.5, "deg"), Operation("open", "line:3-4", 2, 0.0, 1.0)]
    assert as_steps(operations) == [("open", "line:3-4"), ("turn", "line:1-2 from 1.0 to -4.5 deg")]
    assert sentence(operations[0]) == "Turn line:1-2 from 1.0 to -4.5 deg."
    assert in_brief(operations) == "open line:3-4; turn 1 line"


def test_a_long_list_keeps_its_largest_powers_in_the_order_of_the_grid():
    ((_, text),) = as_steps([Operation("shed", f"bus {bus}", bus, 50.0, 50.0 - bus, "MW") for bus in range(1, 24)])
    assert text.startswith("4.0 MW at bus 4 (from 50.0 to 46.0), 5.0 MW at bus 5")
    assert text.endswith("at bus 23 (from 50.0 to 27.0), and 3 smaller ones")
