"""What a study assumes about its grid, where the case's file does not say."""

from collections.abc import Iterator

import numpy as np

from softsplit.cases.formats.prices import redispatch_price_of
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.model.setting_files import SECTIONS_FROM_A_SHEET
from softsplit.oracle.model.wording import counted


def assumptions(problem: Problem) -> tuple[str, ...]:
    """A short phrase for each assumption that bears on this study."""
    of_outages = [*_ratings(problem), *_responses(problem)] if problem.contingencies else []
    return (*_substations(problem), *_converters(problem), *of_outages, *_costs_and_limits(problem))


def _substations(problem: Problem) -> Iterator[str]:
    if not (problem.may_split or problem.has_busbar_faults):
        return
    names = problem.grid.coupler_name
    if n_made_up := sum(names is None or not names[bus] for bus in problem.substations):
        buses = counted(n_made_up, "bus", "buses")
        wiring = "" if SECTIONS_FROM_A_SHEET in problem.grid.notes else ", with every element on section 1 unless moved"
        yield f"two bus-bars and a coupler at {buses}{wiring}"
    if problem.fixed_section is None and n_made_up < problem.n_couplers:
        yield "each element of a substation can reach both bus-bars"


def _converters(problem: Problem) -> Iterator[str]:
    if not (problem.modular and problem.grid.n_converter):
        return
    share = problem.fixed_gamma
    sharing = "a free γ" if share is None else f"γ fixed at {share:g}"
    yield f"two modules in each converter station, with {sharing}"


def _ratings(problem: Problem) -> Iterator[str]:
    grid = problem.grid
    is_rated = np.isfinite(problem.rating_mw)
    if not is_rated.any():
        return
    for what, rating in (("an emergency", problem.emergency_rating), ("a short-term", problem.short_term_rating)):
        if isinstance(rating, int | float):
            yield f"{what} rating of {rating:g} × rateA"
    for letter, column in (("B", grid.rating_b_mw), ("C", grid.rating_c_mw)):
        if column is None or letter not in (problem.emergency_rating, problem.short_term_rating):
            continue
        if n_lacking := int(np.count_nonzero(is_rated & (column < grid.rating_mw))):
            where = counted(n_lacking, "branch", "branches")
            yield f"rateA for rate{letter} on {where}, where the file gives none or a lower one"


def _responses(problem: Problem) -> Iterator[str]:
    if len(problem.rising_units) and not isinstance(problem.reserve, tuple):
        yield f"a reserve of {100 * problem.reserve:g}% of each unit's Pmax"
    if problem.droop and problem.grid.n_converter:
        yield "converter droop in proportion to the ratings"
    if problem.phase_shifters:
        yield "phase shifts without steps, and with the same reactance on every tap"
    grid = problem.grid
    has_dc_loop = grid.n_dc_branch > grid.n_dc_bus - len(np.unique(grid.dc_island))
    if problem.dc_grid == "free" and has_dc_loop:
        yield "DC flows that can be steered freely"


def _costs_and_limits(problem: Problem) -> Iterator[str]:
    grid = problem.grid
    if (price := redispatch_price_of(grid)) is not None:
        yield f"${price:,g} for each MW that a generator leaves its schedule"
    if n_unrated := int(np.count_nonzero(np.isinf(grid.rating_mw) & problem.is_monitored)):
        yield f"no limit on {counted(n_unrated, 'branch', 'branches')} without a rating"
    if grid.assumed_limit_mw is not None:
        yield f"{grid.assumed_limit_mw:,.0f} MW for the limits of units and converters that the file leaves open"
