"""`Tables`: a plan's dispatch, sections, outages, actions, steps and flows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from softsplit.common.errors import check_choice, check_number
from softsplit.oracle.day import DaySolution
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.tables import plan_rows
from softsplit.oracle.tables.actions import Row
from softsplit.oracle.tables.frames import as_frame
from softsplit.oracle.tables.plan_rows import COLUMNS
from softsplit.oracle.tables.states import AcStates, DcStates

#: These are the same in all of a day's operating points.
_OF_THE_LAYOUT = ("sections", "outages")


class Tables(Mapping[str, Any]):
    """A plan's tables by name, each a pandas `DataFrame` that is made when it is first asked for.

    They are `dispatch`, `sections`, `outages`, `actions`, `steps` and `flows`. `columns` and `rows` need no pandas.

    Args:
        solution: One with a plan. The tables of a day plan have each row's label in a first column `point`.
        min_loading: After a contingency, `flows` leaves out the AC branches that are below this share of their limit
            both before the action and after it. `actions` counts them in `flows_left_out`.

    Examples:
        >>> from softsplit.cases import load_case
        >>> from softsplit.oracle import solve
        >>> tables = solve(load_case("case5"), "dcc", workers=1).tables()
        >>> tables.columns("actions")[:3], next(tables.rows("actions"))[:2]
        (('model', 'contingency', 'limiting_element'), ('dc', 'line:1-2'))
    """

    def __init__(self, solution: Solution | DaySolution, *, min_loading: float = 0.0) -> None:
        self._min_loading = check_number("min_loading", min_loading)
        self._problem = solution.problem
        self._solutions: Sequence[Solution]
        self._labels: Sequence[str] | None = None
        self._ac_section = None
        if isinstance(solution, DaySolution):
            self._section = solution.require_section()
            self._solutions, self._labels = solution.solutions, solution.labels
        else:
            self._section = solution.require_plan().section
            self._ac_section = None if solution.ac is None else solution.ac.plan.section
            self._solutions = [solution]
        for each in self._solutions:
            for outage in each.problem.contingencies:
                if outage.name not in each.actions:
                    each.require_action(outage.name)  # refuses it now, and not halfway through a file
        self._frames: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"<Tables of {self._problem.grid.name!r}: {', '.join(self)}>"

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return len(COLUMNS)

    def __contains__(self, name: object) -> bool:
        return name in COLUMNS

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"There is no table {name!r}. Choose from {', '.join(self)}.")
        if name not in self._frames:
            self._frames[name] = as_frame(self.columns(name), self.rows(name))
        return self._frames[name]

    def columns(self, name: str) -> tuple[str, ...]:
        """The header of a table."""
        check_choice("table", name, COLUMNS)
        return COLUMNS[name] if self._labels is None or name in _OF_THE_LAYOUT else ("point", *COLUMNS[name])

    def rows(self, name: str, progress: Callable[[int, int], None] | None = None) -> Iterator[Row]:
        """The rows of a table, made one state at a time. A number that does not exist is None or NaN.

        Args:
            name: The table.
            progress: Called with the number of contingencies done, over all models and points, and their total.
        """
        check_choice("table", name, COLUMNS)
        if name == "sections":
            return plan_rows.section_rows(self._problem, self._section, self._ac_section)
        if name == "outages":
            return plan_rows.outage_rows(self._problem, self._section)
        if name == "dispatch":
            return (head + row for head, states in self._states() for row in plan_rows.dispatch_rows(states))
        return self._by_contingency(name, progress)

    def _by_contingency(self, name: str, progress: Callable[[int, int], None] | None) -> Iterator[Row]:
        done = 0
        total = sum(each.n_contingencies * len(_models(each)) for each in self._solutions)
        for head, states in self._states():
            if name == "flows":
                yield from (head + row for row in plan_rows.flow_rows(states, None, 0.0))
            for outage in states.problem.contingencies:
                if name == "actions":
                    yield head + plan_rows.action_row(states, outage, self._min_loading)
                elif name == "steps":
                    yield from (head + row for row in plan_rows.step_rows(states, outage))
                else:
                    yield from (head + row for row in plan_rows.flow_rows(states, outage, self._min_loading))
                done += 1
                if progress is not None:
                    progress(done, total)

    def _states(self) -> Iterator[tuple[Row, DcStates]]:
        """Each model of each point, with the cells that its rows begin with."""
        for i, solution in enumerate(self._solutions):
            point = () if self._labels is None else (self._labels[i],)
            for model in _models(solution):
                yield (*point, model.model), model(solution)


def _models(solution: Solution) -> list[type[DcStates]]:
    return [DcStates] if solution.ac is None else [DcStates, AcStates]
