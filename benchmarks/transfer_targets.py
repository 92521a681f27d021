"""`pretrained` against its targets, on grids that neither its training nor its tuning has seen.

    python benchmarks/transfer_targets.py [--cases NAME …] [--episodes N] [--run RUN_DIR]

Shares are of the best known saving, with 95 % intervals. `estimate` is the same policy without the network: it ranks
couplers by the features' own estimate. The dual baseline gets the least budget with which it solves as many LPs an
episode, on average, as the policy beside it. Times are processor time for whole episodes, with the reset, the
features and every step. Exits with 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np

from softsplit.agents.benchmark.baselines import Dual, Greedy
from softsplit.agents.benchmark.reports.intervals import share_interval
from softsplit.agents.benchmark.reports.report import Report
from softsplit.agents.benchmark.suite_scoring import evaluate_suite
from softsplit.agents.benchmark.suites import SUITES
from softsplit.agents.learning.transfer import PRETRAINED, TransferRun, load_transferable
from softsplit.agents.learning.transfer.policies import ShortlistSearch, TrialAndError, estimated_savings
from softsplit.agents.measures import same_cost_margin
from softsplit.agents.policies import EpisodeView
from softsplit.agents.rollouts import Rollout
from softsplit.cases import CaseWarning
from softsplit.cases.columns import Bools, Floats
from softsplit.oracle.corrective.switching import CouplerChoice

PROPOSALS = 4
#: The grids on which the shares and the speed are targets. On the larger ones they are only reported.
TARGET_GRIDS = ("pglib_opf_case300_ieee", "pglib_opf_case500_goc", "pglib_opf_case588_sdet")
LEAST_SHARE = {"": 0.85, "+search": 0.95}
LEAST_SPEED_UP = 5.0
#: Episodes on which greedy is timed. On the two largest grids it takes minutes for each.
TIMED_EPISODES = 20
TIMED_EPISODES_IF_LARGE = 1
#: The dual baseline's largest budget, as a multiple of the LPs that the search takes on average.
BUDGET_FACTOR = 3
#: Its fixed budgets, for comparison with other policies.
SHOWN_BUDGETS = (4, 16)


class TracedDual(Dual):
    """Notes its best cost after each LP, which is what it would end with on every smaller budget."""

    def search(self, console: EpisodeView) -> CouplerChoice:
        self.costs: list[float] = []
        price = console.topology_cost

        def noted(opened: Bools) -> float:
            self.costs.append(min([price(opened), *self.costs[-1:]]))
            return price(opened)

        console.topology_cost = noted
        try:
            return super().search(console)
        finally:
            console.topology_cost = price


def trace_dual(report: Report, budget: int) -> tuple[Floats, Floats]:
    """Episode × budget from 0: the dual baseline's cost, and the LPs that it has solved."""
    assert report.index is not None
    dual = TracedDual(budget)
    rollout = Rollout(report.task.make("test"), dual)
    costs = []
    solves = []
    for index in report.index.tolist():
        rollout.play(index)
        used = np.minimum(np.arange(budget + 1), len(dual.costs) - 1)
        costs.append(np.array(dual.costs)[used])
        solves.append(used)
    return np.array(costs), np.array(solves, dtype=float)


def time_episodes(report: Report, run: TransferRun, count: int) -> dict[str, tuple[float, float]]:
    """The mean ms and LPs of greedy and of the search, which take turns on each of the first episodes."""
    assert report.index is not None
    rollouts = {
        "greedy": Rollout(report.task.make("test"), Greedy()),
        "search": Rollout(run.played_on(report.task).make("test"), run.policy(PROPOSALS)),
    }
    spent: dict[str, list[tuple[float, float]]] = {name: [] for name in rollouts}
    for index in report.index[:count].tolist():
        for name, rollout in rollouts.items():
            rollout.env.reset(options={"index": index})  # dispatches the operating point, which is no part of deciding
            started = time.process_time()
            played = rollout.play(index)
            spent[name].append((1000 * (time.process_time() - started), played["lp_solves"]))
    return {name: tuple(np.mean(rows, axis=0).tolist()) for name, rows in spent.items()}


def with_interval(value: float | None, interval: list[float] | None, sign: str = "") -> str:
    if value is None:
        return "nothing to save"
    return f"{value:{sign}.3f}" + ("" if interval is None else f" ({interval[0]:{sign}.3f} to {interval[1]:{sign}.3f})")


def wins_and_losses(gained: Floats, cost: Floats) -> str:
    margin = same_cost_margin(cost)
    return f"cheaper in {np.sum(gained > margin)} episodes and dearer in {np.sum(gained < -margin)}"


def ac_score(score: dict[str, Any]) -> str:
    ac = score["ac"]
    worst = "none" if ac["worst_loading"] is None else f"{ac['worst_loading']:.0%}"
    return f"AC: {ac['share_converged']:.0%} converge, {ac['share_clean']:.0%} clean, worst loading {worst}"


def score_grid(case: str, run: TransferRun, episodes: int | None) -> list[str]:
    """Print one grid's figures, and return the targets that it misses."""
    policies = {run.name: run}
    report = evaluate_suite(
        policies, "unseen", cases=[case], episodes=episodes, baselines=["do-nothing"], proposals=PROPOSALS, ac=True
    ).reports[case]
    assert report.index is not None and report.intact_clean is not None
    sample = report.sample
    print(
        f"\n{case}: {report.task.problem.n_couplers} couplers, {sample['episodes']} episodes, "
        f"{sample['episodes_with_saving']} with a saving, {sample['share_proven']:.0%} proven, "
        f"{report.intact_clean.mean():.0%} AC-clean before the outage"
    )
    print(f"  {'do-nothing':<18} {ac_score(report.policies['do-nothing'])}")
    possible = report.do_nothing_cost - report.optimal_cost

    def lead_over(name: str, other_cost: Floats) -> tuple[float, str]:
        gained = other_cost - report.episodes[name][:, 0]
        lead = float(gained.sum() / possible.sum())
        interval = None
        if not report.interval_withheld:
            interval = share_interval(gained, possible, report.point, 0, paired=True, may_harm=report.may_harm(name))
        share = (report.do_nothing_cost - other_cost).sum() / possible.sum()
        return lead, f"{share:.3f}, lead {with_interval(lead, interval, '+')}, {wins_and_losses(gained, other_cost)}"

    search_lps = report.policies[f"{run.name}+search"]["total_lp_solves"]
    dual_costs, dual_solves = trace_dual(report, max(int(BUDGET_FACTOR * search_lps), *SHOWN_BUDGETS))
    for budget in SHOWN_BUDGETS:
        share = (report.do_nothing_cost - dual_costs[:, budget]).sum() / possible.sum()
        print(f"  {f'dual:{budget}':<18} {share:.3f}, {dual_solves[:, budget].mean():.1f} LPs")
    env = run.played_on(report.task).make("test")
    estimates = {"": TrialAndError(estimated_savings), "+search": ShortlistSearch(estimated_savings, PROPOSALS)}
    missed = []
    for suffix, least in LEAST_SHARE.items():
        name = run.name + suffix
        score = report.policies[name]
        print(
            f"  {name:<18} {with_interval(score['recovered'], score['recovered_interval'])}, "
            f"{score['total_lp_solves']:.1f} LPs ({score['lp_solves']:.1f} beside the steps), "
            f"{score['share_worse']:.0%} worse than doing nothing, beats the best known in {score['beats_best_known']}"
            f"\n    {ac_score(score)}"
        )
        enough = dual_solves.mean(axis=0) >= score["total_lp_solves"]
        budget = int(enough.argmax()) if enough.any() else len(enough) - 1
        lead, text = lead_over(name, dual_costs[:, budget])
        print(f"    dual:{budget}, {dual_solves[:, budget].mean():.1f} LPs: {text}")
        rollout = Rollout(env, estimates[suffix])
        rows = [rollout.play(index) for index in report.index.tolist()]
        solves = np.mean([row["lp_solves"] + row["step_lp_solves"] for row in rows])
        print(f"    estimate{suffix}, {solves:.1f} LPs: {lead_over(name, np.array([row['cost'] for row in rows]))[1]}")
        checks = {
            f"recovers less than {least}": case in TARGET_GRIDS and score["recovered"] < least,
            "is worse than doing nothing": score["share_worse"] > 0,
            "is not ahead of the dual baseline": lead <= 0,
            "solves LPs of its own": not suffix and score["lp_solves"] > 0,
        }
        missed += [f"{case}: {name} {what}" for what, failed in checks.items() if failed]

    count = TIMED_EPISODES if case in TARGET_GRIDS else TIMED_EPISODES_IF_LARGE
    spent = time_episodes(report, run, count)
    speed_up = spent["greedy"][0] / spent["search"][0]
    times = ", ".join(f"{name} {ms:,.0f} ms and {solves:,.1f} LPs" for name, (ms, solves) in spent.items())
    print(f"  on {min(count, sample['episodes'])} episodes: {times}: {speed_up:.1f} times quicker", flush=True)
    if case in TARGET_GRIDS and speed_up < LEAST_SPEED_UP:
        missed.append(f"{case}: the search is less than {LEAST_SPEED_UP:g} times quicker than greedy")
    return missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    grids = [grid.case for grid in SUITES["unseen"]]
    parser.add_argument("--cases", nargs="+", choices=grids, default=grids)
    parser.add_argument("--episodes", type=int, help="Only the first so many of each grid.")
    parser.add_argument("--run", default=PRETRAINED, help="Another run on many grids.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", CaseWarning)
    run = load_transferable(arguments.run)
    missed = [miss for case in arguments.cases for miss in score_grid(case, run, arguments.episodes)]
    print("\n" + ("\n".join(f"MISSED {miss}" for miss in missed) or "Every target is met."))
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
