"""One study with two phase shifters, beside OpenRAO, the optimiser of remedial actions in pypowsybl.

West's unit feeds East's load over two lines, and over a phase shifter each through North and South. One line fails.
North's shifter is the stronger lever. If its path fills up, South's has to move too. OpenRAO moves by whole taps, so it
then stops North's short of the limit, and South's makes up for that by more than one tap.
"""

import io
import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from case_samples import load_quietly

from softsplit.oracle import solve, verify
from softsplit.oracle.explaining.operations import operations_after, plan_operations
from softsplit.oracle.model.branch_actions import taps_of
from softsplit.oracle.network.factors import LayoutFactors, action_flow_mw

powsybl = pytest.importorskip("pypowsybl")
pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated:DeprecationWarning")

KV = 400
LOAD_MW = 1000
#: Ends, reactance in Ω, and the limits in MW before and after an outage.
LINES = {
    "Direct": ("West", "East", 40, 350, 400),
    "Lost": ("West", "East", 40, 350, 400),
    "Upper": ("North", "East", 50, 200, 350),
    "Lower": ("South", "East", 90, 130, 400),
}
#: Ends, and the degrees from tap to tap. The two face opposite ways.
SHIFTERS = {"N": ("West", "North", 0.4), "S": ("South", "West", 0.5)}
STEP_DEG = np.array([step_deg for *_, step_deg in SHIFTERS.values()])
POSITIONS = range(-16, 17)
SHIFT_PRICE = 10.0


def network():
    net = powsybl.network.create_empty()
    net.create_substations(id="Station", country="BE")
    for bus in ("West", "East", "North", "South"):
        net.create_voltage_levels(id=f"V{bus}", substation_id="Station", topology_kind="BUS_BREAKER", nominal_v=KV)
        net.create_buses(id=bus, voltage_level_id=f"V{bus}")

    def ends(start, end):
        return {"voltage_level1_id": f"V{start}", "bus1_id": start, "voltage_level2_id": f"V{end}", "bus2_id": end}

    for name, (start, end, ohm, *limits_mw) in LINES.items():
        net.create_lines(id=name, r=0, x=ohm, **ends(start, end))
        limits = {"name": ["permanent", "emergency"], "value": limits_mw, "acceptable_duration": [-1, 1200]}
        net.create_loading_limits(table(name, limits | {"side": "ONE", "type": "ACTIVE_POWER"}, "element_id"))
    for name, (start, end, step_deg) in SHIFTERS.items():
        net.create_2_windings_transformers(id=name, rated_u1=KV, rated_u2=KV, r=0, x=10, **ends(start, end))
        changer = {"low_tap": [POSITIONS[0]], "tap": 0, "regulation_mode": "CURRENT_LIMITER"}
        steps = {"alpha": step_deg * np.array(POSITIONS), "rho": 1.0} | dict.fromkeys("rxgb", 0.0)
        net.create_phase_tap_changers(table(name, changer), table(name, steps))
    unit = {"min_p": 0, "max_p": 2000, "target_p": LOAD_MW, "target_v": KV, "voltage_regulator_on": True}
    net.create_generators(id="Plant", voltage_level_id="VWest", bus_id="West", **unit)
    net.create_loads(id="Town", voltage_level_id="VEast", bus_id="East", p0=LOAD_MW, q0=0)
    return net


def table(name, columns, key="id"):
    return pd.DataFrame(columns | {key: name}).set_index(key)


def as_file(data):
    return io.BytesIO(json.dumps(data).encode())


def openrao(start_taps):
    """From these taps, the cheapest curative taps and the flows on them."""
    net = network()
    net.update_phase_tap_changers(id=list(start_taps), tap=list(start_taps.values()))
    current = {"side": ["ONE", "TWO"], "name": "permanent", "type": "CURRENT", "value": 1e6, "acceptable_duration": -1}
    for name in LINES:  # OpenRAO asks for a limit on current, although its thresholds are in MW
        net.create_loading_limits(table(name, current, "element_id"))
    watched = [
        {
            "id": f"{name} {instant}",
            "networkElementId": name,
            "instant": instant,
            "optimized": True,
            "thresholds": [{"unit": "megawatt", "min": -limit_mw, "max": limit_mw, "side": 1}],
            **({"contingencyId": "outage"} if instant == "curative" else {}),
        }
        for name, line in LINES.items()
        for instant, limit_mw in (("preventive", LOAD_MW), ("curative", line[-1]))  # only the action is compared
    ]
    moves = [
        {
            "id": name,
            "networkElementId": name,
            "variationCosts": dict.fromkeys(("up", "down"), SHIFT_PRICE * step_deg),  # for each tap
            "ranges": [{"rangeType": "absolute", "min": POSITIONS[0], "max": POSITIONS[-1]}],
            "onInstantUsageRules": [{"instant": "curative"}],
        }
        for name, (*_, step_deg) in SHIFTERS.items()
    ]
    crac = {"type": "CRAC", "version": "2.10", "info": "", "id": "study", "name": "study"}
    crac["instants"] = [{"id": name, "kind": name.upper()} for name in ("preventive", "outage", "curative")]
    crac["contingencies"] = [{"id": "outage", "networkElementsIds": ["Lost"]}]
    crac |= {"flowCnecs": watched, "pstRangeActions": moves}
    in_dc = {"version": "1.0", "load-flow-parameters": {"version": "1.10", "dc": True}}
    search = {
        "load-flow-and-sensitivity-computation": {"sensitivity-parameters": in_dc},
        "range-actions-optimization": {"pst-model": "APPROXIMATED_INTEGERS"},
        "costly-min-margin-parameters": {"shifted-violation-penalty": 1e5},
    }
    version = powsybl.rao.Parameters().to_json()["version"]  # OpenRAO reads no other
    parameters = {"version": version, "objective-function": {"type": "MIN_COST"}}
    parameters["extensions"] = {"open-rao-search-tree-parameters": search}
    result = powsybl.rao.create_rao().run(
        powsybl.rao.Crac.from_buffer_source(net, as_file(crac), "crac.json"),
        net,
        powsybl.rao.Parameters.from_buffer_source(as_file(parameters)),
    )
    moved = result.get_pst_range_action_results().set_index("remedial_action_id").optimized_tap
    flows = result.get_flow_cnec_results().query("optimized_instant == 'curative' and contingency == 'outage'")
    flow_mw = (
        flows.drop_duplicates("cnec_id").set_index("cnec_id").flow[[f"{name} curative" for name in LINES]]
    )  # once for both ends
    return start_taps | moved.to_dict(), np.nan_to_num(flow_mw.to_numpy())


def powsybl_flows(taps, *, after_outage):
    net = network()
    net.update_phase_tap_changers(id=list(taps), tap=list(taps.values()))
    net.update_lines(id="Lost", connected1=not after_outage, connected2=not after_outage)
    powsybl.loadflow.run_dc(net)
    return np.nan_to_num(net.get_lines().p1[list(LINES)].to_numpy())


def degrees(taps):
    return -STEP_DEG * [taps[name] for name in SHIFTERS]


def named_taps(steps):
    """The tap that each step of a phase shifter names."""
    found = ((step, re.match(r"the nearest tap is (-?\d+),", step.detail)) for step in steps)
    return {step.element.removeprefix("line:"): int(tap[1]) for step, tap in found if tap}


@pytest.mark.parametrize(
    ("upper_mw", "lower_mw", "moved", "taps_apart", "is_worst_after"),
    [(500, 130, ["N"], 1, False), (350, 132, ["N", "S"], 2, True)],
)
def test_the_action_is_that_of_openrao(tmp_path, monkeypatch, upper_mw, lower_mw, moved, taps_apart, is_worst_after):
    monkeypatch.setitem(LINES, "Upper", (*LINES["Upper"][:-1], upper_mw))
    monkeypatch.setitem(LINES, "Lower", (*LINES["Lower"][:-2], lower_mw, LINES["Lower"][-1]))
    normal_mw, emergency_mw = np.array([line[-2:] for line in LINES.values()]).T
    network().save(tmp_path / "study.xiidm")
    grid = load_quietly(tmp_path / "study.xiidm", costs="redispatch")
    settings = {"mode": "scopf", "contingencies": "line:Lost", "emergency_rating": "B", "shift_price": SHIFT_PRICE}
    solution = solve(grid, phase_shifters="file", workers=1, **settings)
    problem, plan, action = solution.problem, solution.plan, solution.actions["line:Lost"]
    (outage,) = problem.contingencies
    assert verify(solution) == []
    assert solution.verdict.shed_mw == 0

    planned = named_taps(plan_operations(problem, plan, [action]))
    steps = named_taps(operations_after(solution, outage))
    ours = planned | steps
    theirs, their_flow_mw = openrao(planned)
    assert list(steps) == [name for name in SHIFTERS if theirs[name] != planned[name]] == moved
    assert (np.abs(action.shift_deg - degrees(ours)) <= STEP_DEG / 2).all()
    assert (np.abs(action.shift_deg - degrees(theirs)) <= taps_apart * STEP_DEG).all()

    layout, point = LayoutFactors(problem, plan.section), plan.injections(grid)

    def flow_mw(shift_deg):
        return action_flow_mw(layout, point, outage, replace(action, shift_deg=shift_deg))[: len(LINES)]

    assert flow_mw(degrees(theirs)) == pytest.approx(their_flow_mw, abs=1e-6)
    every_pair = itertools.product(*(taps_of(grid, branch)[1] for branch in problem.phase_shifters))
    cheapest_first = sorted(map(np.array, every_pair), key=lambda pair: np.abs(pair - degrees(planned)).sum())
    best_deg = next(pair for pair in cheapest_first if (np.abs(flow_mw(pair)) <= emergency_mw).all())
    assert best_deg == pytest.approx(degrees(theirs))

    before = np.abs(powsybl_flows(planned, after_outage=False)) / normal_mw
    after = np.abs(powsybl_flows(ours, after_outage=True)) / emergency_mw
    assert solution.verdict.loading_at_taps == pytest.approx(max(*before, *after), abs=1e-9)
    assert (after.max() > before.max()) == is_worst_after
