"""Random days on the small grids, and their optimum by enumeration over all layouts."""

import itertools

import numpy as np
from small_grids import coupler_states, strict_study, study_with_branch_actions, topology_optimum

from softsplit.cases import TimeSeries
from softsplit.oracle import Problem


def random_day(seed, n_rows=3):
    """A grid, a mode that splits, its settings, and rows that differ much. Some have a load or a unit at 0."""
    random = np.random.default_rng([seed, 4])
    study = study_with_branch_actions if seed % 4 == 3 else strict_study
    grid, mode, options = next(
        found for i in itertools.count(100 * seed + 1, 2) if (found := study(i))[1].startswith("ntr")
    )
    options |= {"contingencies": options["contingencies"][:2], "max_open": None}
    options |= {"weight": 1} if "weight" in options else {}
    load_mw = (grid.load_mw * random.uniform(0.2, 1.4, (n_rows, 4))).round()
    load_mw[:, 0] = random.choice([0, 0, 25], n_rows)
    load_mw[random.integers(n_rows), 2] = 0
    gen_max_mw = np.tile(grid.gen_max_mw, (n_rows, 1))
    gen_max_mw[random.integers(n_rows), 2] = max(grid.gen_min_mw[2], 0)
    return grid, mode, options, TimeSeries(load_mw, gen_max_mw, random.choice([0.05, 1, 10], (n_rows, 3)))


def day_costs(grid, mode, options, series):
    """The least cost of the day for every layout, as a set of the elements on section 2."""
    rows = [
        Problem.define(
            grid.replace(
                load_mw=load_mw,
                gen_max_mw=gen_max_mw,
                segment_slope=grid.segment_slope * scale[grid.segment_gen],
                segment_intercept=grid.segment_intercept * scale[grid.segment_gen],
            ),
            mode,
            **options | {"move_price": 0},
        )
        for load_mw, gen_max_mw, scale in zip(series.load_mw, series.gen_max_mw, series.cost_scale, strict=True)
    ]
    elements = list(dict.fromkeys(element for row in rows for element in row.elements))
    costs = {}
    for sides in itertools.product((0, 1), repeat=len(elements)):
        side = dict(zip(elements, sides, strict=True))
        n_moved = sum(side[e] != grid.section_in_source(e.kind, e.index) for e in elements)
        on_layout = (_row_cost(row, [side[element] for element in row.elements]) for row in rows)
        costs[frozenset(e.name for e in elements if side[e])] = options["move_price"] * n_moved + sum(on_layout)
    return costs


def _row_cost(problem, section):
    return min(
        topology_optimum(problem, section, couplers, signs)
        for couplers in itertools.product(*[coupler_states(problem, outage) for outage in problem.contingencies])
        for signs in itertools.product(*[(1, -1) if low < 0 else (1,) for low in problem.grid.gen_min_mw])
    )
