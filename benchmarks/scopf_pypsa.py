"""Mode scopf beside PyPSA's security-constrained OPF on AC-only PGLib cases, both on HiGHS.

    pip install '.[benchmarks]'; python benchmarks/scopf_pypsa.py

PyPSA cannot shed load or survive an outage that makes islands, so both get the other branch outages only.
Where PyPSA finds a case infeasible, the case runs again with wider ratings.
"""

import logging
import time
import warnings
from typing import Any

import numpy as np
import pypsa

from softsplit.cases import Grid, load_case
from softsplit.cases.names import branch_names
from softsplit.oracle import solve
from softsplit.oracle.network.powerflow import PowerFlow

CASES = (
    "57_ieee",
    "60_c",
    "73_ieee_rts",
    "89_pegase",
    "118_ieee",
    "162_ieee_dtc",
    "179_goc",
    "197_snem",
    "200_activ",
    "240_pserc",
    "300_ieee",
)


def comparable(grid: Grid) -> Grid:
    """The grid with one cost segment per generator, its cheapest, and no phase shifts."""
    first = np.unique(grid.segment_gen, return_index=True)[1]
    costs = {"segment_gen": grid.segment_gen[first], "segment_slope": grid.segment_slope[first]}
    return grid.replace(**costs, segment_intercept=np.zeros(grid.n_gen), shift_rad=np.zeros(grid.n_branch))


def run_pypsa(grid: Grid, outages: list[str]) -> tuple[float | None, float]:
    network: Any = pypsa.Network()
    buses = grid.bus_id.astype(str)
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=grid.demand_mw)
    ends = {"bus0": buses[grid.branch_from], "bus1": buses[grid.branch_to]}
    network.add("Line", branch_names(grid), x=1 / grid.susceptance_mw, s_nom=grid.rating_mw, **ends)
    limits = {"p_nom": 1.0, "p_min_pu": grid.gen_min_mw, "p_max_pu": grid.gen_max_mw}
    network.add(
        "Generator", grid.gen_id.astype(str), bus=buses[grid.gen_bus], marginal_cost=grid.segment_slope, **limits
    )
    start = time.perf_counter()
    _, condition = network.optimize.optimize_security_constrained(
        branch_outages=outages, solver_name="highs", solver_options={"output_flag": False}, progress=False
    )
    if condition not in ("optimal", "infeasible", "infeasible_or_unbounded"):
        raise SystemExit(f"PyPSA ended {grid.name} with {condition}")
    return network.objective if condition == "optimal" else None, time.perf_counter() - start


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    run_pypsa(comparable(load_case("pglib_opf_case5_pjm")), ["line:1-2"])  # its first call is slow
    print("| case | ratings | PyPSA $ | softsplit $ | shed MW | PyPSA s | softsplit s | ratio |")
    for case in CASES:
        for scale in (1, 2):
            grid = comparable(load_case(f"pglib_opf_case{case}", rating_scale=scale))
            flow = PowerFlow(grid)
            outages = [name for i, name in enumerate(branch_names(grid)) if flow.outage(i)[0] is not None]
            theirs, seconds = run_pypsa(grid, outages)
            ours = solve(grid, "scopf", contingencies=outages, gap=0, workers=1)
            shed = max(action.shed_mw for action in ours.actions.values())
            if ours.status != "optimal" or (
                theirs is not None and shed < 1e-6 and abs(theirs / ours.objective - 1) > 1e-6
            ):
                raise SystemExit(f"{case}: softsplit gives {ours}, and PyPSA {theirs}")
            costs = f"{'infeasible' if theirs is None else f'{theirs:,.2f}'} | {ours.objective:,.2f} | {shed:.1f}"
            print(
                f"| {case} | × {scale} | {costs} | {seconds:.2f} | {ours.seconds:.2f} | {seconds / ours.seconds:.1f} |",
                flush=True,
            )
            if theirs is not None:
                break


if __name__ == "__main__":
    main()
