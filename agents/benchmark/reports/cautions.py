"""The warnings that follow from the scores themselves. Each says what is wrong, and what to do about it."""

from collections.abc import Iterator

from softsplit.agents.benchmark.reports.scores import Scores
from softsplit.agents.learning.settings import BOX
from softsplit.agents.task import in_version_of
from softsplit.oracle.model.wording import counted

#: A share a little below zero is the rounding of an LP, and not harm.
_NOTICEABLE_HARM = -1e-3
#: Fewer episodes than this can lack a saving by chance, so they are no reason to change the grid or its sections.
_TELLING_EPISODES = 20


class ScoreWarning(UserWarning):
    """Scores could mislead. The same text is in `Report.warnings`."""


def warnings_of(report: Scores) -> list[str]:
    """All warnings: those that were known beforehand, and those that follow from the scores."""
    return [*report.cautions, *about_scores(report)]


def about_scores(report: Scores) -> Iterator[str]:
    """The warnings about a report's episodes and policies."""
    if not report.sample["episodes_with_saving"]:
        yield _nothing_to_save(report)
    if report.repaired:
        yield from report.repaired.warnings()
    if report.split == "train":
        yield "These are training episodes, which flatter a policy that has learned from them. Use --split test."
    box = in_version_of(report.task.env_id, BOX)
    if len({env_id == box for env_id in report.envs.values()}) > 1:
        yield f"Doing nothing costs more in {box}, so compare these policies by cost, not by recovered."
    for name in report.never_worse:
        if count := int(report.is_worse(name).sum()):
            remedy = "Mend the policy, or leave never_worse out." if name in report.own else "Please report this."
            yield (
                f"{name} claims never_worse, but is dearer than doing nothing in {counted(count, 'episode')}. "
                f"The claim is dropped, so its intervals allow for unseen harm. {remedy}"
            )
    for name in report.own:
        score = report.policies[name]
        if count := score.get("cut_off", 0):
            yield (
                f"{name} overdrew its budget of {counted(score['lp_budget'], 'LP')} in {counted(count, 'episode')}, "
                "and was left where its last step within the budget had taken it. "
                "Have it stop when console.lps_left is 0, or raise --lp-budget."
            )
        if score["recovered"] is not None and score["recovered"] < _NOTICEABLE_HARM:
            with_search = f"{report.unbudgeted(name)}+search"
            is_run = with_search in map(report.unbudgeted, report.own)
            remedy = f"use {with_search}" if is_run else "have it check each action by LP first"
            yield (
                f"{name} does more harm than good: it recovers {score['recovered']:.2f} of the possible saving, and "
                f"is dearer than doing nothing in {score['share_worse']:.1%} of the episodes. "
                f"{'Train it' if is_run else 'If it is learned, train it'} for longer, or {remedy}."
            )


def _nothing_to_save(report: Scores) -> str:
    sample = report.sample
    count = sample["episodes"]
    scored = "the one episode" if count == 1 else f"the {count:,} episodes"
    if sample["episodes_costly"]:
        finding = f"No known action is cheaper than doing nothing in {scored}, so there is nothing to save."
    else:
        finding = f"Doing nothing is free in {scored}, so there is nothing to save."
    sentences = [finding, f"{report.more_savings}."]
    if not report.suite and (report.exhausted or count >= _TELLING_EPISODES):
        sentences.append(_other_task(report))
    return " ".join(sentences)


def _other_task(report: Scores) -> str:
    if not report.sample["episodes_costly"]:
        return "To load the grid more, raise --load-scale."
    if report.task.problem.fixed_section is not None:
        return "Other --sections may leave more to save."
    if report.task.plan is None:
        return "Another --layout may leave more to save."
    return (
        "A plan only arranges the sections that its own dispatch needs. Polish it for other operating points "
        "with `softsplit solve --polish-points 50`, or use --layout SEED."
    )
