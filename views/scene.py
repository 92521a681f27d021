"""What there is to show of one contingency, whether it comes from an environment or from a plan."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.grid import Bools, Floats, Ints
from softsplit.cases.names import branch_names, converter_names
from softsplit.envs.episode import Episode, StepResult
from softsplit.oracle import Problem, Solution
from softsplit.oracle.lp.dispatch import Dispatcher, nearest_gamma, share_between_modules
from softsplit.oracle.plan import Injections
from softsplit.oracle.verification import Audit


@dataclass(frozen=True, eq=False)
class Scene:
    """A state of the grid, in MW."""

    problem: Problem
    section: Ints
    outage: Contingency
    caption: str
    opened: Bools
    flow_mw: Floats
    dc_flow_mw: Floats
    module_mw: Floats
    gamma: Floats
    shed_mw: Floats
    point: Injections | None = None
    gen_mw: Floats | None = None
    dc_shed_mw: Floats | None = None

    @property
    def loading(self) -> Floats:
        return np.abs(self.flow_mw) / self.problem.grid.rating_mw

    @property
    def title(self) -> str:
        return f"{self.problem.grid.name} without {self.outage.name}: {self.caption}"

    def text(self) -> str:
        """The scene in a few lines."""
        problem, grid = self.problem, self.problem.grid
        lines = [self.title]
        for substation in np.flatnonzero(self.opened):
            members = problem.members[substation]
            sides = [[problem.elements[m].name for m in members if self.section[m] == side] for side in (0, 1)]
            lines.append(
                f"split bus {problem.substation_ids[substation]}: {', '.join(sides[0])} | {', '.join(sides[1])}"
            )
        for name, (first, second), gamma in zip(converter_names(grid), self.module_mw, self.gamma, strict=True):
            modules = f" (modules {first + 0:+.1f} and {second + 0:+.1f}, γ {gamma:.2f})" if problem.modular else ""
            lines.append(f"{name}: {first + second + 0:+.1f} MW{modules}")
        lines += [
            f"shed at bus {grid.bus_id[i]}: {self.shed_mw[i]:.1f} MW" for i in np.flatnonzero(self.shed_mw > 0.05)
        ]
        names, loading = branch_names(grid), self.loading
        lines.append("most loaded: " + ", ".join(f"{names[i]} {loading[i]:.0%}" for i in np.argsort(-loading)[:5]))
        return "\n".join(lines) + "\n"


def cost_caption(cost: float, shed_mw: float) -> str:
    return f"cost ${cost:,.0f}, {shed_mw:,.1f} MW shed"


def episode_scene(episode: Episode, result: StepResult) -> Scene:
    """The last dispatch of an episode."""
    dispatcher = episode.dispatcher
    outcome = result.outcome
    if outcome is None:  # nothing moved, and only an LP knows how the DC grid carries the set-points
        outcome = dispatcher.solve(episode.outage, result.opened)
        dispatcher.lp_solves -= 1
    values = np.zeros(dispatcher.n_columns) if outcome.values is None else outcome.values
    assert dispatcher.section is not None
    return Scene(
        dispatcher.problem,
        dispatcher.section,
        episode.outage,
        cost_caption(result.cost, result.shed_mw),
        result.opened,
        result.flow_mw,
        values[dispatcher.state.network.dc_flow],
        *episode.converter_state(result),
        result.load_cut_mw,
    )


def plan_scenes(solution: Solution, contingency: str) -> tuple[Scene, Scene]:
    """A plan just after a contingency, and after its corrective action."""
    problem, plan = solution.problem, solution.require_plan()
    outage, action = (problem.contingencies[problem.contingency_index(contingency)], solution.actions[contingency])
    audit = Audit(solution)
    after = Scene(
        problem,
        plan.section,
        outage,
        "after the action, " + cost_caption(action.cost, action.shed_mw),
        action.open,
        audit.power_flow(outage, action)[0],
        action.dc_flow_mw,
        action.module_mw,
        action.gamma,
        action.load_cut_mw,
    )
    episode = Episode(Dispatcher(problem, plan.section, plan.injections(problem.grid)), outage, 0)
    before = dataclasses.replace(
        after,
        caption="before any action",
        opened=np.zeros_like(action.open),
        flow_mw=episode.initial_flow_mw(),
        dc_flow_mw=audit.base_state().dc_flow_mw,
        module_mw=share_between_modules(problem, outage, episode.initial_setpoint_mw()),
        shed_mw=np.zeros_like(action.load_cut_mw),
    )
    return dataclasses.replace(before, gamma=nearest_gamma(problem, before.module_mw)), after
