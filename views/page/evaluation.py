"""The page of an evaluation: scores with their intervals, quality against time, and the worst episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from softsplit.oracle.explaining.steps import in_brief
from softsplit.oracle.model.wording import whole_dollars
from softsplit.views.page.document import render
from softsplit.views.page.explorer import SCRIPTS, Column, Explorer, Row, Variant, dc_variant, number_cell, text_cell
from softsplit.views.page.wording import FlowWording
from softsplit.views.scene import Scene, before_action

_COLUMNS = (
    Column("Episode", "episode", "name"),
    Column("Policy", "policy", "word"),
    Column("Contingency", "contingency", "word"),
    Column("Regret $", "regret", "number"),
    Column("Cost $", "cost", "number"),
    Column("Best known $", "optimal_cost", "number"),
    Column("Do nothing $", "do_nothing_cost", "number"),
    Column("Action", "action", "sentence"),
)


@dataclass(frozen=True, eq=False)
class ShownEpisode:
    """An episode to draw on the page of an evaluation.

    Attributes:
        policy: The name of the policy that played it.
        episode: Its number in the split.
        cost: Of the policy's action, in $.
        optimal_cost: Of the best known action, in $.
        do_nothing_cost: With every coupler left closed, in $.
        scene: The grid after the policy has acted, with its `point` and `gen_mw`.
        optimal_scene: The grid after the best known action, if that is to be shown too.
        step: In a storm, which step this is, from 1. The costs are then that step's.
    """

    policy: str
    episode: int
    cost: float
    optimal_cost: float
    do_nothing_cost: float
    scene: Scene
    optimal_scene: Scene | None = None
    step: int | None = None


def evaluation_page(
    title: str,
    facts: Mapping[str, str],
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    scores: Mapping[str, Mapping[str, Any]],
    episodes: Sequence[ShownEpisode] = (),
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    by_budget: Mapping[str, Sequence[Mapping[str, Any]]] | None = None,
    in_ac: Sequence[Any] = (),
) -> str:
    """Make the page that `softsplit evaluate --out` writes. All names and texts stay text in it.

    Args:
        title: What was evaluated.
        facts: Labels and texts for under the title, such as the split and the seed.
        header: The labels of the table of scores.
        rows: Its cells, each row led by the name of a policy.
        scores: By policy, `recovered`, `recovered_interval` and `total_ms`, for the charts. Scores that were stored
            without the last are charted by `latency_ms` and `step_ms`, or by the first of those alone.
        episodes: The worst episodes, all on one grid.
        notes: Sentences for under the table.
        warnings: What could make the scores mislead, for above the table.
        by_budget: By policy, its scores at each `lp_budget`, for the charts of quality against the budget.
        in_ac: The scores in AC, as paragraphs, and tables that have a `header` and `rows`.

    Returns:
        The HTML of one self-contained page.
    """
    charted = [
        {
            "name": name,
            "recovered": score["recovered"],
            "interval": score["recovered_interval"],
            "ms": score["total_ms"] if "total_ms" in score else score["latency_ms"] + score.get("step_ms", 0.0),
        }
        for name, score in scores.items()
        if score["recovered"] is not None
    ]
    with_steps = all("total_ms" in score or "step_ms" in score for score in scores.values())
    data: dict[str, Any] = {"scores": charted, "timeName": "total time" if with_steps else "time to decide"}
    data["budgets"] = [_curve(name, at_budgets) for name, at_budgets in (by_budget or {}).items()]
    scripts = ["text.js"] if charted else []
    explorer = _explorer(episodes) if episodes else None
    if explorer is not None:
        data |= explorer.data(explorer.rows[0].id)
        scripts = list(SCRIPTS)
    if charted:
        scripts.append("scores.js")
    context = {"title": title, "facts": facts, "header": header, "rows": rows, "notes": notes, "explorer": explorer}
    has_intervals = any(score["interval"] for score in charted)
    return render(
        "evaluation.html", data, scripts, warnings=warnings, has_intervals=has_intervals, in_ac=in_ac, **context
    )


def _curve(name: str, scores: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    curve: dict[str, Any] = {"name": name, "lps": [score["lp_budget"] for score in scores]}
    for key in ("recovered", "recovered_per_episode"):
        curve[key] = [{"share": score[key], "interval": score[f"{key}_interval"]} for score in scores]
    return curve


def _explorer(episodes: Sequence[ShownEpisode]) -> Explorer:
    problem = episodes[0].scene.problem
    explorer = Explorer(problem, "Worst episodes", _COLUMNS, "worst-episodes.csv")
    wording = FlowWording(problem)
    for shown in sorted(episodes, key=lambda shown: shown.optimal_cost - shown.cost):
        assert shown.scene.outage is not None
        outage = shown.scene.outage.name
        cells = (
            text_cell(str(shown.episode)),
            text_cell(shown.policy),
            text_cell(outage),
            number_cell(shown.cost - shown.optimal_cost, 0),
            number_cell(shown.cost, 0),
            number_cell(shown.optimal_cost, 0),
            number_cell(shown.do_nothing_cost, 0),
            text_cell(in_brief(shown.scene.operations) or "none"),
        )
        step = "" if shown.step is None else f" at step {shown.step}"
        title = f"Episode {shown.episode}{step}, without {outage}"
        explorer.add(Row(f"{shown.policy}/{shown.episode}", title, cells, [shown.policy]), _variants(shown, wording))
    return explorer


def _variants(shown: ShownEpisode, wording: FlowWording) -> list[Variant]:
    scene = shown.scene
    assert scene.point is not None and scene.outage is not None
    before = before_action(scene.problem, scene.section, scene.point, scene.outage)
    best = "the best known action" if shown.step is None else "this step of the storm's best path in hindsight"
    reason = (
        f"{shown.policy} pays {whole_dollars(shown.cost)}, where {best} costs "
        f"{whole_dollars(shown.optimal_cost)} and doing nothing {whole_dollars(shown.do_nothing_cost)}."
    )
    if shown.step is not None:
        reason += " The actions are shown from closed couplers, though earlier steps may have left some open."
    answers = [(shown.policy, scene, shown.cost), ("Best known", shown.optimal_scene, shown.optimal_cost)]
    return [dc_variant(label, wording, before, after, cost, reason) for label, after, cost in answers if after]
