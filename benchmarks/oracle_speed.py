"""Method fast beside method paper on the 80 reference studies, one solve at a time.

python benchmarks/oracle_speed.py                                  about 30 minutes
python benchmarks/oracle_speed.py --fast-only --time-limit 600 case24-1.2-ntr
"""

import argparse
import statistics

from reference import STUDIES, SWITCHING, Study

from softsplit.cases import load_case
from softsplit.oracle import Solution, solve, verify


def run(study: Study, method: str, arguments: argparse.Namespace) -> Solution:
    grid = load_case(study.case, load_scale=study.load_scale, rating_scale=study.rating_scale)
    solution = solve(grid, study.mode, method=method, time_limit=arguments.time_limit, workers=2, seed=arguments.seed)
    if solution.plan is not None and (violations := verify(solution)):
        raise SystemExit(f"{study}: {method} gave a plan that fails: {violations[0]}")
    if solution.plan is not None and (study.lower_bound is None or solution.objective < study.lower_bound - 0.01):
        raise SystemExit(f"{study}: {method} ends below the reference's lower bound")
    if study.best_known and (solution.status == "infeasible" or (solution.lower_bound or 0) > study.best_known + 0.01):
        raise SystemExit(f"{study}: {method} has a lower bound above a known plan")
    return solution


def proven(solution: Solution) -> bool:
    return solution.status in ("optimal", "infeasible")


def excess(study: Study, solution: Solution) -> float:
    if study.best_known is None:
        return 0.0 if solution.status == "infeasible" else float("inf")
    return (solution.objective or float("inf")) / study.best_known - 1


def describe(solution: Solution) -> str:
    if solution.objective is None:
        return f"{'infeasible' if proven(solution) else 'no plan'} | | {solution.seconds:.1f}"
    return f"{solution.objective:,.0f} | {solution.gap:.2%} | {solution.seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="such as case39-1.2-ntr; by default all")
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--fast-only", action="store_true")
    parser.add_argument("--switching", action="store_true", help="only the paper's 18 switching studies")
    arguments = parser.parse_args()
    studies = [
        study
        for study in (SWITCHING if arguments.switching else STUDIES)
        if not arguments.studies or str(study) in arguments.studies
    ]
    fast = {}
    print("| study | fast $ | gap | s | against best known |")
    for study in studies:
        fast[study] = run(study, "fast", arguments)
        print(f"| {study} | {describe(fast[study])} | {excess(study, fast[study]):+.2%} |", flush=True)
    switching = [study for study in studies if study in SWITCHING]
    if switching:
        print(f"fast proves {sum(proven(fast[study]) for study in switching)} of {len(switching)} switching studies")
        print(f"and ends at most {max(excess(study, fast[study]) for study in switching):+.2%} above the best known")
    if arguments.fast_only:
        return
    ratios, closed = [], 0
    print("| study | paper $ | gap | s | paper / fast |")
    for study in studies:
        paper = run(study, "paper", arguments)
        slow, quick = (
            min(s.seconds, arguments.time_limit) if proven(s) else arguments.time_limit for s in (paper, fast[study])
        )
        ratios += [slow / quick] * (slow > 5)
        closed += study in switching and proven(paper)
        print(f"| {study} | {describe(paper)} | {slow / quick:.1f} |", flush=True)
    print(f"paper proves {closed} of {len(switching)} switching studies")
    if ratios:
        print(
            f"speed-up on the {len(ratios)} studies that take paper over 5 s: {statistics.geometric_mean(ratios):.1f}×"
        )


if __name__ == "__main__":
    main()
