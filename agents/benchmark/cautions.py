"""The warnings that follow from the scores themselves. Each says what is wrong, and what to do about it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from softsplit.agents.learning.settings import BOX

if TYPE_CHECKING:
    from softsplit.agents.benchmark.report import Report

#: A share a little below zero is the rounding of an LP, and not harm.
_NOTICEABLE_HARM = -1e-3


class ScoreWarning(UserWarning):
    """Scores could mislead. The same text is in `Report.warnings`."""


def about_scores(report: "Report") -> Iterator[str]:
    """The warnings about a report's episodes and policies."""
    if not report.sample["episodes_with_saving"]:
        yield _nothing_to_save(report)
    if report.split == "train":
        yield "These are training episodes, which flatter a policy that has learned from them. Use --split test."
    if len({env_id == BOX for env_id in report.envs.values()}) > 1:
        yield f"Doing nothing costs more in {BOX}, so compare these policies by cost, not by recovered."
    for name in report.own:
        score = report.policies[name]
        if score["recovered"] is not None and score["recovered"] < _NOTICEABLE_HARM:
            remedy = f"use {name}+search" if f"{name}+search" in report.own else "check each action by LP first"
            yield (
                f"{name} does more harm than good: it recovers {score['recovered']:.2f} of the possible saving, and "
                f"is dearer than doing nothing in {score['share_worse']:.1%} of the episodes. "
                f"Train it for longer (--episodes, --epochs or --steps), or {remedy}."
            )


def _nothing_to_save(report: "Report") -> str:
    count = report.sample["episodes"]
    if not report.sample["episodes_costly"]:
        return (
            f"Doing nothing is free in all {count:,} episodes, so there is nothing to save. "
            "Use --costly-only or more --episodes, or load the grid more: --loading stressed, or --load-scale."
        )
    if report.task.plan is None:
        remedy = "Try another --layout, or more --episodes."
    else:
        remedy = (
            "A plan only arranges the sections that its own dispatch needs. Polish it for other operating points "
            "with `softsplit solve --polish-points 50`, or use --layout SEED."
        )
    return f"No known action is cheaper than doing nothing in any of the {count:,} episodes: nothing to save. {remedy}"
