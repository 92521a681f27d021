"""Re-checking a solution without trusting the solver that made it.

It confirms that the plan and every action are feasible and cost what the solution says. It cannot confirm
the lower bound, or that an action is the cheapest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from softsplit.cases.contingencies import select_contingencies
from softsplit.common.errors import InputError
from softsplit.common.storage import PathLike, read_json, reading
from softsplit.oracle.auditing.bookkeeping import check_costs, check_records, check_summary
from softsplit.oracle.auditing.coverage import KindCoverage, coverage_by_kind
from softsplit.oracle.auditing.physics import TOLERANCE_MW as TOLERANCE_MW
from softsplit.oracle.auditing.physics import TOLERANCE_RAD as TOLERANCE_RAD
from softsplit.oracle.auditing.physics import Audit as Audit
from softsplit.oracle.model.solution import FORMAT_VERSION, Solution, load_solution


@dataclass(frozen=True)
class Violation:
    """One thing that is wrong with a solution.

    Attributes:
        place: `base case`, `costs`, `records`, the name of a contingency, `NAME in AC`, or `AC plan`.
        message: What is wrong there.
    """

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


@dataclass(frozen=True)
class Coverage:
    """How much of a grid's N-1 list a study takes in. A plan holds only for the contingencies of its study.

    Attributes:
        covered: How many outages of the group `n-1` are contingencies of the study.
        total: How many that group has on this grid, in this mode.
        missing: The names of the others.
        by_kind: The same three for each `kind` of equipment, also those that `n-1` lacks, such as generators.
    """

    covered: int
    total: int
    missing: tuple[str, ...]
    by_kind: tuple[KindCoverage, ...] = ()


def verify(
    solution: PathLike | Solution,
    *,
    ac: bool = False,
    case: Any = None,
    voltage_band: Sequence[float] | str | None = None,
) -> list[Violation]:
    """Check a plan, every action, and the figures and lists that come with them.

    Args:
        solution: A `Solution` or a plan file.
        ac: Also run every state under AC power flow: those of the repaired plan if there is one, or else those of
            the DC plan. `softsplit.oracle.ac.check_ac` gives the whole result.
        case: With `ac`, for a plan without AC data: the case that it was solved on, unless that is built in.
        voltage_band: With `ac`, a wider band in p.u. for the states after a contingency, such as `(0.9, 1.1)`.

    Returns:
        Everything that is wrong. An empty list means that the plan holds.

    Raises:
        InputError: If the file is damaged or holds no plan.

    Examples:
        >>> import dataclasses
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> solution = solve(load_case("case5"), "dcc", workers=1)
        >>> verify(solution)
        []
        >>> print(verify(dataclasses.replace(solution, objective=500.0))[0])
        costs: the objective is given as 500.0 and comes to 525.0000
    """
    if not ac:
        refuse_without_ac(case=case, voltage_band=voltage_band)
    solution, summary = (solution, None) if isinstance(solution, Solution) else load_with_summary(solution)
    violations = dc_violations(solution, summary)
    if ac:
        from softsplit.oracle.ac import check_ac

        check = check_ac(solution, case=case, voltage_band=voltage_band)
        for state in check.unclean:
            violations += [Violation(f"{state.name} in AC", str(violation)) for violation in state.violations]
        violations += [Violation("AC plan", fault) for fault in check.faults]
    return violations


def load_with_summary(path: PathLike) -> tuple[Solution, dict[str, Any] | None]:
    """A plan file's solution, and the `summary` that the file states. A solution works out its own."""
    data = read_json(path, "plan", FORMAT_VERSION)
    with reading(path, "plan"):
        return Solution.from_dict(data), data.get("summary")


def dc_violations(solution: Solution, summary: dict[str, Any] | None) -> list[Violation]:
    """All that is wrong in the DC model. A stated summary is judged only once the plan behind it holds."""
    audit = Audit(solution)
    violations = [Violation("base case", message) for message in audit.check_base()]
    for outage in solution.problem.contingencies:
        action = solution.actions.get(outage.name)
        messages = ["there is no action"] if action is None else audit.check_action(outage, action)
        violations += [Violation(outage.name, message) for message in messages]
    violations += [Violation("costs", message) for message in check_costs(solution)]
    violations += [Violation("records", message) for message in check_records(solution)]
    if not violations:
        violations += [Violation("records", message) for message in check_summary(solution, summary)]
    return violations


def refuse_without_ac(**arguments: Any) -> None:
    """Refuse arguments that only an AC check or repair reads, as the caller would believe them to be in force."""
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} applies only under AC power flow. Add --ac, or leave it out.")


def coverage(solution: PathLike | Solution) -> Coverage:
    """Count the grid's single outages that a plan was made for: in the group `n-1`, and by kind.

    Args:
        solution: A `Solution` or a plan file.

    Returns:
        The count, and the outages that are missing.
    """
    problem = load_solution(solution).problem
    studied = {outage.name for outage in problem.contingencies}
    outages = select_contingencies(problem.grid, "n-1", modular=problem.modular)
    missing = tuple(outage.name for outage in outages if outage.name not in studied)
    return Coverage(len(outages) - len(missing), len(outages), missing, coverage_by_kind(problem))
