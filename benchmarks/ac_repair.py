"""Seven `ntrdcc-c` plans and their `dcc` counterparts under AC power flow: clean states, costs and speed.

python benchmarks/ac_repair.py --plans DIR              keeps the DC plans in DIR, to solve each only once
python benchmarks/ac_repair.py --plans DIR case39       only the studies whose names hold this text

PYPOWER judges the exported files. Times are CPU times of one process. pandapower gets the same states ready-made,
and runs one plain power flow of each, without Q limits. It is timed on a sample, as building its networks is slow.
"""

import argparse
import logging
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandapower
from ac_judge import judge, read_case
from pandapower.converter.pypower import from_ppc

from softsplit.cases import load_case
from softsplit.oracle import Solution, load_solution, solve
from softsplit.oracle.ac import AcCheck, check_ac, export_states, pypower_case, repair_ac

#: Each study, and the AC cost in $ that a prototype of the repair reached on its `ntrdcc-c` plan.
STUDIES = {
    ("case24", "nominal"): 153_470,
    ("case24", "stressed"): None,
    ("case39", "nominal"): None,
    ("case39", "stressed"): 454_855,
    ("case67", "nominal"): 232_122,
    ("case67", "stressed"): None,
    ("pglib_opf_case118_ieee", "nominal"): 300_391,
}
MODES = ("dcc", "ntrdcc-c")
SOLVE_SECONDS = 300
SAMPLED_STATES = 8

LEAST_CLEAN_SHARE = 0.99
MOST_ABOVE_PROTOTYPE = 0.05
LEAST_CHECK_SPEEDUP = 5
MOST_CHECKS_PER_REPAIR = 20


class Result(NamedTuple):
    """One plan. Clean states are counted by `check_ac` before the repair, and by PYPOWER after it."""

    states: int
    clean_before: int
    clean_after: int
    voltage_error_pu: float
    dc_cost: float
    ac_cost: float
    check_speedup: float
    repair_seconds: float
    checks_per_repair: float


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - began


def dc_plan(folder: Path, case: str, loading: str, mode: str) -> Solution:
    """The shipped plan of a study if it has one, or else one that is solved once and kept."""
    shipped = Path(str(files("softsplit.envs") / "shipped" / f"{case}-{loading}.json"))
    path = shipped if mode == "ntrdcc-c" and shipped.exists() else folder / f"{case}-{loading}-{mode}.json"
    if not path.exists():
        solve(load_case(case, loading), mode, time_limit=SOLVE_SECONDS, workers=1).save(path)
    return load_solution(path)


def pandapower_seconds(solution: Solution, check: AcCheck) -> float:
    """The time that pandapower takes for all states, from evenly spaced ones that converge."""
    names = [state.name for state in check.states if state.converged]
    seconds = []
    for name in names[:: len(names) // SAMPLED_STATES]:
        net = from_ppc(pypower_case(solution, name))
        pandapower.runpp(net)  # the first run of a network sets up its result tables
        seconds.append(timed(pandapower.runpp, net)[1])
    return sum(seconds) / len(seconds) * len(check.states)


def measure(solution: Solution) -> Result:
    pypower_case(solution)  # loads the case and the solver
    before, check_seconds = timed(check_ac, solution)
    their_seconds = pandapower_seconds(solution, before)
    repaired, repair_seconds = timed(repair_ac, solution, workers=1)
    after = check_ac(repaired)
    if after.faults:
        raise SystemExit(f"The repaired plan breaks a rule: {after.faults[0]}")
    with tempfile.TemporaryDirectory() as folder:
        verdicts = [judge(read_case(path)) for path in export_states(repaired, folder)]
    return Result(
        states=len(verdicts),
        clean_before=before.summary()["clean"],
        clean_after=sum(verdict.clean for verdict in verdicts),
        voltage_error_pu=max(verdict.voltage_error_pu for verdict in verdicts),
        dc_cost=solution.objective or 0.0,
        ac_cost=after.objective,
        check_speedup=their_seconds / check_seconds,
        repair_seconds=repair_seconds,
        checks_per_repair=repair_seconds / their_seconds,
    )


def missed_targets(results: dict[tuple[str, str, str], Result]) -> list[str]:
    missed = []
    if sum(result.clean_after for result in results.values()) < LEAST_CLEAN_SHARE * sum(
        result.states for result in results.values()
    ):
        missed.append("too few states are clean")
    for (case, loading, mode), result in results.items():
        prototype = STUDIES[case, loading] if mode == "ntrdcc-c" else None
        if prototype is not None and result.ac_cost > (1 + MOST_ABOVE_PROTOTYPE) * prototype:
            missed.append(f"{case} {loading} is too dear")
        if result.check_speedup < LEAST_CHECK_SPEEDUP:
            missed.append(f"the check of {case} {loading} {mode} is too slow")
        if result.checks_per_repair > MOST_CHECKS_PER_REPAIR and not case.startswith("pglib"):
            missed.append(f"the repair of {case} {loading} {mode} is too slow")
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("only", nargs="?", default="")
    parser.add_argument("--plans", type=Path, required=True, help="a folder for the DC plans")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pandapower").setLevel(logging.ERROR)

    results = {}
    for case, loading in (study for study in STUDIES if arguments.only in "-".join(study)):
        for mode in MODES:
            result = results[case, loading, mode] = measure(dc_plan(arguments.plans, case, loading, mode))
            print(
                f"{case} {loading} {mode}: clean {result.clean_before} -> {result.clean_after} of {result.states}"
                f" (voltages agree to {result.voltage_error_pu:.0e} p.u.); ${result.dc_cost:,.0f} -> "
                f"${result.ac_cost:,.0f}; check {result.check_speedup:.1f} times quicker than pandapower; "
                f"repair {result.repair_seconds:.1f} s, or {result.checks_per_repair:.1f} of its checks",
                flush=True,
            )
        whole, split = (results[case, loading, mode] for mode in MODES)
        savings = f"{1 - split.dc_cost / whole.dc_cost:.1%} in DC, {1 - split.ac_cost / whole.ac_cost:.1%} in AC"
        prototype = STUDIES[case, loading]
        against = f"; {split.ac_cost / prototype - 1:+.1%} against the prototype" if prototype else ""
        print(f"  splitting saves {savings}{against}", flush=True)
    if missed := missed_targets(results):
        raise SystemExit(f"Missed: {'; '.join(missed)}.")
    print("Every target is met.")


if __name__ == "__main__":
    main()
