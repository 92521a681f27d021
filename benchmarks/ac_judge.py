"""PYPOWER's verdict on exported states. Nothing of softsplit is used, not even its reader.

python benchmarks/ac_judge.py DIR     a folder from `softsplit export`
"""

import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pypower.api import ppoption, runpf
from pypower.idx_brch import PF, PT, QF, QT, RATE_A
from pypower.idx_bus import BUS_TYPE, NONE, PD, VM, VMAX, VMIN
from pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, QMAX, QMIN

OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)


class Verdict(NamedTuple):
    """Whether a state is clean, and by how many p.u. PYPOWER's voltages differ from those of the file."""

    clean: bool
    voltage_error_pu: float


def read_case(path: Path) -> dict[str, Any]:
    """The tables of a MATPOWER file that holds plain numbers."""
    text = re.sub(r"%.*", "", path.read_text())
    case: dict[str, Any] = {"version": "2", "baseMVA": float(re.findall(r"mpc\.baseMVA = (.*);", text)[0])}
    for name, body in re.findall(r"mpc\.(\w+) = \[(.*?)\];", text, re.DOTALL):
        case[name] = np.array([row.split() for row in body.split(";") if row.strip()], float)
    return case


def judge(case: dict[str, Any]) -> Verdict:
    """Run a case's power flow, and hold the result against the limits that the case states."""
    solved, converged = runpf(case, OPTIONS)
    if not converged:
        return Verdict(False, np.inf)
    is_live = solved["bus"][:, BUS_TYPE] != NONE
    bus = solved["bus"][is_live]
    gen = solved["gen"][solved["gen"][:, GEN_STATUS] > 0]
    branch = solved["branch"][solved["branch"][:, RATE_A] > 0]
    mva = np.maximum(np.hypot(branch[:, PF], branch[:, QF]), np.hypot(branch[:, PT], branch[:, QT]))
    clean = (
        (mva <= 1.001 * branch[:, RATE_A]).all()
        and ((bus[:, VMIN] - 0.001 <= bus[:, VM]) & (bus[:, VM] <= bus[:, VMAX] + 0.001)).all()
        and ((gen[:, QMIN] - 1 <= gen[:, QG]) & (gen[:, QG] <= gen[:, QMAX] + 1)).all()
        and (np.abs(solved["bus"][~is_live, PD]) <= 0.001).all()
    )
    return Verdict(bool(clean), float(np.abs(bus[:, VM] - case["bus"][is_live, VM]).max()))


def outputs_mw(case: dict[str, Any]) -> np.ndarray:
    """What each generator gives in PYPOWER's power flow of a case, losses included. NaN if it diverges."""
    solved, converged = runpf(case, OPTIONS)
    return solved["gen"][:, PG] if converged else np.full(len(case["gen"]), np.nan)


def polynomial_cost(base: dict[str, Any], source: dict[str, Any]) -> float:
    """What the exported intact state costs in $ by its source's own polynomials. NaN if a unit is out of its range."""
    in_service = source["gen"][:, GEN_STATUS] > 0
    units, costs = source["gen"][in_service], source["gencost"][: len(in_service)][in_service]
    if (
        not np.array_equal(base["gen"][: len(units), GEN_BUS], units[:, GEN_BUS])
        or (costs[:, MODEL] != POLYNOMIAL).any()
    ):
        raise ValueError("The source has other generators than the exported state, or costs that are no polynomials.")
    output_mw = outputs_mw(base)[: len(units)]  # converter modules follow, and cost nothing
    if not ((units[:, PMIN] - 1 <= output_mw) & (output_mw <= units[:, PMAX] + 1)).all():
        return np.nan
    return sum(np.polyval(row[COST : COST + int(row[NCOST])], mw) for row, mw in zip(costs, output_mw, strict=True))


def main() -> None:
    verdicts = {path.stem: judge(read_case(path)) for path in sorted(Path(sys.argv[1]).glob("*.m"))}
    unclean = [name for name, verdict in verdicts.items() if not verdict.clean]
    print(f"{len(verdicts) - len(unclean)} of {len(verdicts)} states are clean.", *unclean)


if __name__ == "__main__":
    main()
