"""Random small grids, and their optimum by enumeration on a model of its own."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from softsplit.cases import Grid

seeds = st.integers(0, 10**6)


def random_grid(seed, odd=False):
    """Four meshed buses and a DC link. `odd` adds a phase shifter, a pump, an unlimited line and the like."""
    random = np.random.default_rng(seed)
    start, end = [0, 0, 0, 1, 2], [1, 2, 3, 2, 3]
    grid = Grid(
        f"random{seed}",
        bus_id=[10, 20, 30, 40],
        load_mw=np.array([0, *random.uniform(10, 60, 3)]).round(),
        shunt_mw=np.zeros(4),
        gen_id=[1, 2, 3],
        gen_bus=[1, 2, 3],
        gen_min_mw=np.zeros(3),
        gen_max_mw=random.permutation([200, 60, 30]),
        segment_gen=[0, 1, 2],
        segment_slope=random.uniform(1, 50, 3).round(1),
        segment_intercept=np.zeros(3),
        branch_id=range(1, 6),
        branch_from=start,
        branch_to=end,
        susceptance_mw=random.uniform(100, 1500, 5).round(),
        shift_rad=np.zeros(5),
        rating_mw=random.uniform(15, 60, 5).round(),
        dc_bus_id=[1, 2],
        dc_load_mw=np.zeros(2),
        converter_id=[1, 2],
        converter_bus=[0, random.integers(1, 4)],
        converter_dc_bus=[0, 1],
        converter_min_mw=[-20, -25],
        converter_max_mw=[20, 25],
        dc_branch_id=[1],
        dc_branch_from=[0],
        dc_branch_to=[1],
        dc_rating_mw=[30],
    )
    if not odd:
        return grid
    rating = grid.rating_mw.copy()
    rating[random.integers(5)] = np.inf
    return grid.replace(
        rating_mw=rating,
        shift_rad=random.permutation([0, 0, 0, 0, 0.02]),
        load_mw=[random.choice([-12, 0, 9]), *grid.load_mw[1:]],
        shunt_mw=[0, 1.5, 0, 0],
        gen_min_mw=random.permutation([-15, 0, 5]),
        dc_load_mw=[random.choice([0, 4]), 0],
        converter_min_mw=[-8, -25],
        segment_gen=[0, 0, 1, 2],
        segment_slope=[grid.segment_slope[0], 60, *grid.segment_slope[1:]],
        segment_intercept=[7, 7 - 20 * (60 - grid.segment_slope[0]), 0, 3],
    )


def operator_grid(seed, odd=False):
    """The same with emergency ratings, more capacity to spare, and a third station on a ring of DC branches."""
    random = np.random.default_rng([seed, 1])
    grid = random_grid(seed, odd)
    return grid.replace(
        gen_max_mw=grid.gen_max_mw + 30,
        rating_b_mw=np.nan_to_num(grid.rating_mw, posinf=0) * random.choice([0, 0.8, 1.1], 5),
        rating_c_mw=random.choice([0, 30, 70], 5),
        dc_bus_id=[1, 2, 3],
        dc_load_mw=[*grid.dc_load_mw, 0],
        converter_id=[1, 2, 3],
        converter_bus=[*grid.converter_bus, 1 + grid.converter_bus[1] % 3],
        converter_dc_bus=[0, 1, 2],
        converter_min_mw=[*grid.converter_min_mw, -12],
        converter_max_mw=[*grid.converter_max_mw, 12],
        dc_branch_id=[1, 2, 3],
        dc_branch_from=[0, 1, 0],
        dc_branch_to=[1, 2, 2],
        dc_rating_mw=random.uniform(4, 16, 3).round(),
        dc_resistance_pu=random.uniform(0.01, 0.08, 3).round(3),
    )


#: Any combination of the operator's settings.
operator_settings = st.fixed_dictionaries(
    {
        "emergency_rating": st.sampled_from(["C", "B", 1.2, 0.9, "A"]),
        "reserve": st.sampled_from([0.1, 0.4, 0]),
        "reserve_price": st.sampled_from([100, 0]),
        "converter_outage": st.sampled_from(["droop", "hold"]),
        "dc_grid": st.sampled_from(["resistive", "free"]),
        "module_outage": st.sampled_from(["half", "reallocate", "station"]),
        "curtail_price": st.sampled_from([3, 0]),
    }
)


def _limits_after_an_outage(problem):
    grid, choice = problem.grid, problem.emergency_rating
    if not isinstance(choice, str):
        return choice * grid.rating_mw
    column = {"A": grid.rating_mw, "B": grid.rating_b_mw, "C": grid.rating_c_mw}[choice]
    return [normal if given < normal else given for normal, given in zip(grid.rating_mw, column, strict=True)]


def _held_setpoints(problem, failed, setpoints):
    """Each station's set-point after droop, as terms. Two lost DC branches are not foreseen here."""
    grid, held = problem.grid, [[(1.0, column)] for column in setpoints]
    lost = {index for kind, index, _ in failed if kind == "converter"}
    rating = {i: max(grid.converter_max_mw[i], -grid.converter_min_mw[i]) for i in range(len(held)) if i not in lost}
    if problem.converter_outage == "droop" and problem.mode in ("scopf", "ntr") and rating:
        for station in lost:
            held[station] = []
            for other in rating:
                held[other].append((rating[other] / sum(rating.values()), setpoints[station]))
    return held


class _Lp:
    def __init__(self):
        self.bounds, self.rows = [], {"eq": [], "le": []}

    def column(self, low=None, high=None):
        self.bounds.append([None if bound is None or np.isinf(bound) else bound for bound in (low, high)])
        return len(self.bounds) - 1

    def row(self, kind, terms, right=0.0):
        self.rows[kind].append((terms, right))

    def minimum(self, objective):
        def dense(rows):
            matrix = np.zeros((len(rows), len(self.bounds)))
            for line, (terms, _) in zip(matrix, rows, strict=True):
                for coefficient, column in terms:
                    line[column] += coefficient
            return matrix, [right for _, right in rows]

        result = linprog(dense([(objective, 0)])[0][0], *dense(self.rows["le"]), *dense(self.rows["eq"]), self.bounds)
        assert result.status in (0, 2), result.message
        return result.fun if result.status == 0 else np.inf


def topology_optimum(problem, section, couplers, signs, setpoint_mw=None):
    """The least total cost on given sections, couplers by contingency, and signs of the generators' outputs."""
    grid, lp = problem.grid, _Lp()
    ranges = zip(grid.gen_min_mw, grid.gen_max_mw, signs, strict=True)
    gens = [lp.column(*((max(low, 0), high) if sign > 0 else (low, min(high, 0)))) for low, high, sign in ranges]
    limits = (grid.converter_min_mw, grid.converter_max_mw) if setpoint_mw is None else (setpoint_mw, setpoint_mw)
    setpoints = [lp.column(*pair) for pair in zip(*limits, strict=True)]
    costs, worst = [lp.column() for _ in gens], lp.column(0)
    for gen, slope, intercept in zip(grid.segment_gen, grid.segment_slope, grid.segment_intercept, strict=True):
        lp.row("le", [(slope, gens[gen]), (-1, costs[gen])], -intercept)
    for outage, opened in [(None, [False] * problem.n_couplers), *zip(problem.contingencies, couplers, strict=True)]:
        _add_state(lp, problem, section, outage, opened, gens, signs, setpoints, worst)
    return lp.minimum([(1, column) for column in (*costs, worst)])


def _add_state(lp, problem, section, outage, opened, gens, signs, setpoints, worst):
    grid, after = problem.grid, outage is not None
    split = [bus for bus, is_open in zip(problem.substations, opened, strict=True) if is_open]
    second = {(e.kind, e.index) for e, side in zip(problem.elements, section, strict=True) if side}
    nodes = [(bus, 0) for bus in range(grid.n_bus)] + [(bus, 1) for bus in split]
    angle = {node: lp.column() for node in nodes}
    into = {node: [] for node in nodes + [("dc", bus) for bus in range(grid.n_dc_bus)]}
    drawn, cost = dict.fromkeys(into, 0.0), [(-1, worst)]

    def at(kind, index, bus):
        return bus, int(bus in split and (kind, index) in second)

    failed = [(part.kind, part.index, part.module) for part in outage.parts] if after else []
    rating = _limits_after_an_outage(problem) if after else grid.rating_mw
    voltage = [lp.column() for _ in range(grid.n_dc_bus)]
    held = _held_setpoints(problem, failed, setpoints)

    def lost(kind, index):
        return [module or 0 for *equipment, module in failed if equipment == [kind, index]]

    for bus in split:
        for sign in (1, -1):
            lp.row("le", [(sign, angle[bus, 0]), (-sign, angle[bus, 1])], problem.max_angle_rad)
    for i in range(grid.n_branch):
        if not lost("line", i):
            start, end, b = at("from", i, grid.branch_from[i]), at("to", i, grid.branch_to[i]), grid.susceptance_mw[i]
            flow = lp.column(-rating[i], rating[i])
            lp.row("eq", [(1, flow), (-b, angle[start]), (b, angle[end])], -b * grid.shift_rad[i])
            into[start].append((-1, flow))
            into[end].append((1, flow))
    for i in range(grid.n_dc_branch):
        if not lost("dcline", i):
            flow = lp.column(-grid.dc_rating_mw[i], grid.dc_rating_mw[i])
            into["dc", grid.dc_branch_from[i]].append((-1, flow))
            into["dc", grid.dc_branch_to[i]].append((1, flow))
            if problem.dc_grid == "resistive":
                drop = [(1, voltage[grid.dc_branch_from[i]]), (-1, voltage[grid.dc_branch_to[i]])]
                lp.row("eq", [(-grid.dc_resistance_pu[i], flow), *drop])
    loads = [(at("load", i, i), mw) for i, mw in enumerate(grid.demand_mw)]
    for node, mw in loads + [(("dc", i), mw) for i, mw in enumerate(grid.dc_load_mw)]:
        cut = lp.column(0, abs(mw) * after)
        drawn[node] += mw
        into[node].append((np.sign(mw), cut))
        cost.append((problem.shed_price if mw > 0 else problem.curtail_price, cut))
    for i, (gen, sign) in enumerate(zip(gens, signs, strict=True)):
        if lost("gen", i):
            continue
        if after and problem.reserve and grid.gen_min_mw[i] >= 0:
            rise = lp.column(0, problem.reserve * grid.gen_max_mw[i])
            lp.row("le", [(1, gen), (1, rise)], grid.gen_max_mw[i])
            into[at("gen", i, grid.gen_bus[i])].append((1, rise))
            cost.append((problem.reserve_price, rise))
        cut = lp.column(0, None if after else 0)
        lp.row("le", [(1, cut), (-sign, gen)])
        into[at("gen", i, grid.gen_bus[i])] += [(1, gen), (-sign, cut)]
        cost.append((problem.curtail_price if sign > 0 else problem.shed_price, cut))
    for i, bus in enumerate(grid.converter_bus):
        low, high = min(grid.converter_min_mw[i], 0), max(grid.converter_max_mw[i], 0)
        places = [(bus, 0), (bus, int(bus in split))] if problem.modular else [at("converter", i, bus)]
        most = [1.0] * len(places)
        if lost("converter", i):
            most = [{"reallocate": 1.0, "half": 0.5, "station": 0.0}[problem.module_outage]] * len(places)
            for module in lost("converter", i):
                most[module] = 0.0
        shares, powers = [lp.column(0, limit) for limit in most], [lp.column() for _ in places]
        lp.row("le", [(1, share) for share in shares], 1)
        for place, share, power in zip(places, shares, powers, strict=True):
            lp.row("le", [(1, power), (-high, share)])
            lp.row("le", [(-1, power), (low, share)])
            into[place].append((1, power))
            into["dc", grid.converter_dc_bus[i]].append((-1, power))
        move = lp.column(0, None if after and problem.redispatch else 0)
        for sign in (1, -1):
            before = [(-sign * share, setpoint) for share, setpoint in held[i]]
            lp.row("le", [*((sign, power) for power in powers), *before, (-1, move)])
        cost.append((problem.redispatch_price, move))
    for node, terms in into.items():
        lp.row("eq", terms, drawn[node])
    lp.row("le", cost)


def coupler_states(problem):
    states = itertools.product((False, True), repeat=problem.n_couplers)
    return [np.array(state, dtype=bool) for state in states if sum(state) <= problem.open_limit]


def enumerate_optimum(problem):
    """The best of every assignment, every coupler state in every contingency, and every sign of every output."""
    return min(
        topology_optimum(problem, section, couplers, signs)
        for section in itertools.product((0, 1), repeat=len(problem.elements))
        for couplers in itertools.product(coupler_states(problem), repeat=len(problem.contingencies))
        for signs in itertools.product(*[(1, -1) if low < 0 else (1,) for low in problem.grid.gen_min_mw])
    )
