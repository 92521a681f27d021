import pytest
from reference import OPEN, STUDIES, SWITCHING

from softsplit.cases import load_case
from softsplit.oracle import solve, verify

EXACT = [study for study in STUDIES if study not in SWITCHING]


def grid_of(study):
    return load_case(study.case, load_scale=study.load_scale, rating_scale=study.rating_scale)


def quick(study):
    return str(study).startswith("case39-1.2") or str(study) in ("case24-1.0-ntrdcc-c", "case67-1.0-ntrdcc-c")


def check(study, **options):
    solution = solve(grid_of(study), study.mode, gap=1e-6, workers=1, **options)
    if study.best_known is None:
        assert (solution.status, solution.objective, solution.plan) == ("infeasible", None, None)
        assert solution.unsurvivable
        return
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(study.best_known, rel=1e-5)
    assert study.best_known * (1 - 1e-5) <= solution.lower_bound <= study.best_known + 1e-3
    assert verify(solution) == []


@pytest.mark.parametrize("study", EXACT, ids=str)
def test_fast_matches_the_reference(study):
    check(study)


@pytest.mark.parametrize("method", ["paper", "extensive"])
@pytest.mark.parametrize(
    "study",
    [
        pytest.param(study, marks=() if study.case == "case5" and i in (4, 36, 42, 45, 49) else pytest.mark.slow)
        for i, study in enumerate(EXACT)
    ],
    ids=str,
)
def test_reference_methods_match_the_reference(study, method):
    check(study, method=method)


@pytest.mark.parametrize(
    "study", [pytest.param(s, marks=() if quick(s) else pytest.mark.slow) for s in SWITCHING], ids=str
)
def test_switching_studies_stay_within_the_known_bounds(study):
    solution = solve(grid_of(study), study.mode, gap=0.02 if study in OPEN else 1e-3, workers=2)
    if study.best_known is None:
        assert solution.status == "infeasible"
        return
    assert solution.status == "optimal"
    assert solution.lower_bound <= study.best_known + 0.01
    assert study.lower_bound - 0.01 <= solution.objective <= study.best_known / (1 - solution.options["gap"])
    assert verify(solution) == []


@pytest.mark.parametrize(("case", "objective"), [("case5_pjm", 22869.596), ("case57_ieee", 37492.657)])
@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_preventive_optimum_is_that_of_pypsa(case, objective):
    solution = solve(load_case(f"pglib_opf_{case}"), "scopf", gap=0, workers=1, shed_price=1e6)
    assert solution.objective == pytest.approx(objective, rel=1e-7)


@pytest.mark.parametrize(
    ("case", "objective"),
    [
        ("case5_pjm", 17480),
        ("case14_ieee", 2051.5),
        ("case24_ieee_rts", 61001),
        ("case57_ieee", 34773),
        ("case73_ieee_rts", 183000),
    ],
)
@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning")
def test_without_contingencies_it_gives_pglibs_dc_optimum(case, objective):
    solution = solve(load_case(f"pglib_opf_{case}"), contingencies="none", workers=1)
    assert (solution.status, solution.security_cost, solution.worst_contingency) == ("optimal", 0, None)
    assert solution.objective == pytest.approx(objective, rel=1e-3)
    assert verify(solution) == []
