"""`explain`: why a solution is what it is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from softsplit.common.storage import PathLike
from softsplit.oracle.explaining.assumed_limits import near_assumed_limits
from softsplit.oracle.explaining.operations import Operation, needs_action, operations_after
from softsplit.oracle.explaining.reasons import Reason, Reasons
from softsplit.oracle.explaining.security import SecurityCause, security_cause
from softsplit.oracle.explaining.steps import as_data
from softsplit.oracle.model.settings import MODES
from softsplit.oracle.model.solution import Solution, load_solution
from softsplit.oracle.model.wording import joined


@dataclass(frozen=True)
class Explanation:
    """Why a solution is what it is.

    Attributes:
        reasons: For each contingency that needs an action, why. Dearest first. An action is needed if it costs
            something, or if somebody has to open or move anything.
        security: What sets Γ or makes up the sum, or None without a plan.
        notes: What about the grid or the settings makes the answer less telling than it looks.
        operations: For each contingency that needs an action, its steps, with each value before and after.
    """

    reasons: Mapping[str, Reason]
    security: SecurityCause | None
    notes: tuple[str, ...]
    operations: Mapping[str, Sequence[Operation]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as under `explanation` in `softsplit solve --json`."""
        reasons = {}
        for name, reason in self.reasons.items():
            overloads = [
                asdict(overload) | {"excess_mw": overload.excess_mw, "loading": overload.loading}
                for overload in reason.overloads
            ]
            reasons[name] = {
                "text": reason.text,
                "overloads": overloads,
                "cut_off": [asdict(part) for part in reason.cut_off],
                "lost": [asdict(power) for power in reason.lost],
                "takes_out": list(reason.takes_out),
                "operations": as_data(self.operations.get(name, ())),
            }
        security = None if self.security is None else asdict(self.security)
        return {"notes": list(self.notes), "security": security, "reasons": reasons}


def explain(solution: PathLike | Solution) -> Explanation:
    """Say why each action is needed and what sets the security cost. It works from the plan alone, and is quick.

    Args:
        solution: A `Solution` or a plan file. One without a plan gets only the notes; see its `cause`.

    Returns:
        The reasons, what sets Γ, and notes on the study.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> explanation = explain(solve(load_case("case39", "stressed"), "dcc", workers=1))
        >>> explanation.security.flag
        '--contingencies n-1,-islanding'
        >>> explanation.reasons["line:16-19"].cut_off[0].buses
        ('19', '20', '33', '34')
    """
    solution = load_solution(solution)
    notes = tuple(_notes(solution))
    if solution.plan is None:
        return Explanation({}, None, notes)
    actions = {outage: solution.require_action(outage.name) for outage in solution.problem.contingencies}
    operations = {outage.name: operations_after(solution, outage) for outage in actions}
    needed = [outage for outage, action in actions.items() if needs_action(action, operations[outage.name])]
    needed.sort(key=lambda outage: -round(actions[outage].cost, 2))  # rounded, so that ties keep the grid's order
    reasons = {}
    if needed:
        finder = Reasons(solution)
        reasons = {outage.name: finder.of(outage) for outage in needed}
    return Explanation(reasons, security_cause(solution), notes, {name: operations[name] for name in reasons})


def _notes(solution: Solution) -> Iterator[str]:
    problem = solution.problem
    grid = problem.grid
    if grid.n_branch and np.isinf(grid.rating_mw).all():
        yield (
            "No branch has a rating, so nothing can overload and splitting can save nothing. "
            "Give the case a rateA for its branches."
        )
    elif grid.n_branch and np.isinf(problem.rating_mw).all():
        yield "No monitored branch has a rating, so no overload counts and splitting can save nothing."
    if MODES[problem.mode].switching and not problem.n_couplers:
        lacking = "splitting" if problem.has_branch_actions else "switching"
        yield (
            f"No bus can split, so this is a study without {lacking}. By default a bus needs 5 branches, "
            "or 2 and a converter; name others with --substations."
        )
    elif solution.comparison is not None and not problem.may_split:
        remedy = "Raise --max-open" if MODES[problem.mode].switching else "Use ntr or ntrdcc-c"
        saving = "what splitting saves" if problem.has_branch_actions else "a saving"
        yield f"This study may open no coupler, so its comparison cannot show {saving}. {remedy}."
    if problem.switchable_lines and not problem.open_limit:
        yield "With --max-open 0, none of the switchable lines may open."
    if solution.plan is not None and (names := near_assumed_limits(problem, solution.plan, solution.actions.values())):
        yield (
            f"The case gives no limit for {joined(names)}, and the plan takes much of the one that was assumed. "
            "The cost does not depend on it, but another dispatch is more sensible: give a finite Pmin and Pmax."
        )
