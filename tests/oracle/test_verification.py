import json
import re
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcpf

from softsplit.cases import InputError, load_case
from softsplit.oracle import load_solution, solve, verify
from softsplit.oracle.network.powerflow import PowerFlow
from softsplit.oracle.verification import Audit


def worst(data):
    return next(action for action in data["actions"] if action["contingency"] == data["worst_contingency"])


def split(data):
    return next(action for action in data["actions"] if action["open"])


def named(data, name):
    return next(action for action in data["actions"] if action["contingency"] == name)


def add(values, index, amount):
    values[index] += amount


def swap_sections(data):
    for sections in data["plan"]["sections"].values():
        sections.update(dict.fromkeys(sections, 1))


TAMPERINGS = {
    "out of balance": lambda data: add(data["plan"]["gen_mw"], 0, 0.01),
    "output is": lambda data: add(data["plan"]["gen_mw"], 2, 500),
    "imbalance": lambda data: add(data["plan"]["dc_flow_mw"], 0, 1),
    "line:.* flow is": lambda data: split(data).update(open=[]),
    "flow is|out of balance": swap_sections,
    "dcline:1-2: flow": lambda data: data["grid"].update(dc_rating_mw=[0.5]),
    "cut is": lambda data: worst(data)["load_cut_mw"].update({"1": 5}),
    "γ is": lambda data: add(worst(data)["gamma"], 0, 2),
    "module 1 is": lambda data: named(data, "converter:7/1")["module_mw"][1].reverse(),
    "module 2 is": lambda data: named(data, "converter:7/1").update(gamma=[0.5, 1.0]),
    "sum of its modules": lambda data: add(worst(data)["module_mw"][0], 0, 1),
    "module . is": lambda data: data["settings"].update(module_outage="station"),
    "couplers are open": lambda data: data["settings"].update(max_open=0),
    "angle across": lambda data: data["settings"].update(max_angle_rad=1e-4),
    "there is no action": lambda data: data["actions"].pop(3),
    "the cost is given": lambda data: add(worst(data), "cost", -1),
    "generation cost": lambda data: add(data, "generation_cost", -1),
    "security cost": lambda data: add(data, "security_cost", -1),
    "the objective is": lambda data: add(data, "objective", -1),
    "above the objective": lambda data: add(data, "lower_bound", 1),
    "status is optimal": lambda data: add(data, "lower_bound", -100),
    "no lower bound": lambda data: data.update(lower_bound=None),
    "gap is given": lambda data: data.update(gap=0.5),
    "worst contingency": lambda data: data.update(worst_contingency="converter:2/1"),
}


def rewritten(solution, folder, change):
    data = json.loads(json.dumps(solution.to_dict()))
    change(data)
    (folder / "plan.json").write_text(json.dumps(data))
    return folder / "plan.json"


def test_a_saved_solution_comes_back_whole(solved, tmp_path):
    solved.save(tmp_path / "plan.json")
    assert load_solution(tmp_path / "plan.json").to_dict() == solved.to_dict()
    assert verify(tmp_path / "plan.json") == []
    assert solved.umbrella
    assert solved.history


@pytest.mark.parametrize("expected", TAMPERINGS)
def test_a_tampered_plan_fails(solved, tmp_path, expected):
    violations = verify(rewritten(solved, tmp_path, TAMPERINGS[expected]))
    assert any(re.search(expected, violation.message) for violation in violations), violations


def test_a_converter_that_may_not_move_is_held(tmp_path):
    solution = solve(load_case("case39"), "dcc", workers=1)
    violations = verify(rewritten(solution, tmp_path, lambda data: data["settings"].update(mode="scopf")))
    assert "held set-point" in violations[0].message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(format_version=99), "Upgrade softsplit"),
        (lambda data: data.update(format="other"), "not a softsplit plan"),
        (lambda data: data.pop("grid"), "'grid' is missing"),
        (lambda data: data["plan"]["gen_mw"].pop(), "gen_mw must hold 4 numbers"),
        (lambda data: add(data["plan"]["gen_mw"], 0, float("nan")), "NaN"),
        (lambda data: worst(data).update(open=[3]), "Unknown switchable bus"),
        (lambda data: worst(data).update(load_cut_mw={"99": 1}), "99, which is not in the grid"),
        (lambda data: data["plan"]["sections"]["2"].update(load=3), "neither 1 nor 2"),
        (lambda data: data["grid"].update(branch_to=[99] * 14), "points outside"),
    ],
)
def test_a_corrupt_file_is_refused_by_name(solved, tmp_path, change, message):
    with pytest.raises(InputError, match=f"plan.json.*{message}"):
        load_solution(rewritten(solved, tmp_path, change))


@pytest.mark.filterwarnings("ignore")
def test_the_power_flow_is_pypowers_with_taps_and_phase_shifts():
    case = case30()
    case["branch"][[10, 14], 8] = 0.95, 1.04
    case["branch"][[5, 14], 9] = 2.0, -3.0
    grid = load_case(case)
    solution = solve(grid, "scopf", contingencies="none", workers=1)
    case["gen"][:, 1] = solution.plan.gen_mw
    expected = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"][:, 13]
    audit, flow = Audit(solution), PowerFlow(grid)
    assert np.allclose(audit.power_flow(None, audit.base_state())[0], expected, atol=1e-7)
    assert np.allclose(flow.flows(flow.bus_injections(solution.plan.injections(grid))), expected, atol=1e-7)


def test_verification_imports_no_optimisation_model():
    folder = Path(verify.__code__.co_filename).parent
    source = "".join(
        (folder / f"{name}.py").read_text(encoding="utf-8")
        for name in ("verification", "auditing/physics", "auditing/bookkeeping", "auditing/plan_costs")
    )
    imported = {line.split()[1] for line in source.splitlines() if line.startswith(("from ", "import "))}
    words_and_counts = {"softsplit.oracle.model.wording", "softsplit.oracle.auditing.coverage"}  # they judge nothing
    imported.remove("softsplit.oracle.auditing")  # for plan_costs
    assert re.findall(r"branch_actions import (.*)", source) == ["RegulatedShifters"]  # how the setting `file` is kept
    imported.remove("softsplit.oracle.model.branch_actions")
    assert {name for name in imported if "oracle" in name} == words_and_counts | {
        f"softsplit.oracle.{name}"
        for name in ("model.plan", "model.solution", "model.findings", "auditing.physics", "auditing.bookkeeping")
    }
    derived = (
        "emergency_rating_mw|held_setpoint_mw|converter_shares|gen_output_mw|droop_matrix|takeover_shares|rising_units"
        "|on_layout|short_term_rating_mw|fixed_gamma|weights|security|home_section|moved|certain_losses"
    )
    assert not re.findall(
        rf"\.({derived}|fixed_section|converter_range_mw|surviving_share|lost|losses|controls)\b", source
    )
    assert not {"highspy", "pyomo.environ"} & imported
