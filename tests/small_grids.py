"""Random small grids, and their optimum by enumeration on a model of its own."""

import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from softsplit.cases import Grid
from softsplit.cases.names import branch_names, generator_names
from softsplit.oracle import Problem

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


def strict_study(seed):
    """A grid, a mode and any combination of the settings of the presets `operator` and `strict`, all from one seed."""
    random = np.random.default_rng([seed, 2])

    def one_of(*values):
        return values[random.integers(len(values))]

    grid = operator_grid(seed, odd=one_of(False, False, True))
    has_bottleneck = seed % 2
    if has_bottleneck:
        grid = _with_a_bottleneck(grid, 14 + seed % 11)
    mode = one_of("ntrdcc-c", "ntrdcc-c", "ntrdcc-c", "ntrdcc-n", "ntrdcc-n", "ntr", "ntr", "dcc", "scopf")
    bus = one_of(10, 10, 30)
    if one_of(False, False, True):  # the file has bus-bars of its own
        grid = grid.replace(
            coupler_name=["bar" if each == bus else "" for each in grid.bus_id],
            from_section=random.integers(2, size=5) * (grid.bus_id[grid.branch_from] == bus),
        )
    module = one_of("/1", "/2") if mode == "ntrdcc-c" else ""
    lines = ["line:10-20", "line:10-30", "line:10-40", "line:20-30", "line:30-40"]
    others = [f"converter:10{module}", "dcline:1-2", "gen:30", "line:10-40+gen:40"]
    others += ["line:10-20+line:20-30", "line:10-30+line:30-40", "line:10-40+line:30-40"]
    names = ["line:20-30" if has_bottleneck else one_of(*lines), one_of(*lines, *others)]
    if mode.startswith("ntr"):
        first, second = f"busbar:{bus}/1", f"busbar:{bus}/2"
        names += one_of([], [], [], [first, second], [first], [second], [f"{first}+line:20-30"], [f"{first}+{second}"])
    else:
        names += [one_of(*lines), one_of(*others)]
    names = list(dict.fromkeys(names))
    options = {
        "substations": [bus],
        "contingencies": names,
        "emergency_rating": one_of("C", "B", 1.2, 0.9, "A"),
        "reserve": one_of(0.1, 0.4, 0),
        "converter_outage": one_of("droop", "hold"),
        "dc_grid": one_of("resistive", "free"),
        "module_outage": one_of("half", "reallocate", "station"),
        "curtail_price": one_of(3, 0),
        "max_angle_rad": one_of(1.2, 1.2, 0.02),
        "max_open": one_of(None, None, None, 1, 0),
        "objective": one_of("sum", "worst"),
        "short_term_rating": one_of(None, None, 1.0, 1.1, 1.5, "C"),
        "switch_price": one_of(0, 20, 2000),
        "move_price": one_of(0, 10, 1000),
        "gamma": one_of("free", "free", 0.5, 0.2, 1.0),
    }
    if mode != "ntrdcc-c":
        del options["gamma"]
    if options["objective"] == "sum":
        studied = Problem.define(grid, mode, **options).contingencies
        options["weight"] = one_of(1, 0.01, {outage.name: one_of(0, 0.02, 1, 3) for outage in studied})
    return grid, mode, options


def study_with_branch_actions(seed):
    """One of `strict_study` with switchable lines, phase shifters or both, and few enough choices to enumerate."""
    random = np.random.default_rng([seed, 3])
    grid, mode, options = strict_study(seed)
    lines = ["line:10-20", "line:10-30", "line:10-40", "line:20-30", "line:30-40"]
    may_split = mode.startswith("ntr")
    first, *_, last = options["contingencies"] * 2
    options |= {"contingencies": list(dict.fromkeys([first, last])), "max_open": [None, None, 1][random.integers(3)]}
    if isinstance(options.get("weight"), dict):
        options["weight"] = 1
    if seed % 3:
        others = random.choice(lines, 0 if may_split else 2, replace=False).tolist()
        options["switchable_lines"] = ["line:10-30" if seed % 2 else random.choice(lines), *others]
    if seed % 3 != 1:
        options["phase_shifters"] = random.choice(lines, random.integers(1, 3), replace=False).tolist()
        options |= {"max_shift_deg": random.choice([0.3, 1.0, 10.0]), "shift_price": random.choice([0.0, 1.0, 300.0])}
    return grid, mode, options


def _with_a_bottleneck(grid, rating_mw):
    """Without line:20-30, cheap power from bus 20 overloads the diagonal of a strong ring. Switching often pays."""
    dearer = np.where(grid.segment_gen == 0, 1, 10)
    return grid.replace(
        gen_max_mw=[200, 60, 60],
        load_mw=grid.load_mw + np.array([0, 0, 30, 0]),
        segment_slope=grid.segment_slope * dearer,
        susceptance_mw=grid.susceptance_mw + np.array([0, 0, 0, 3000, 1000]),
        rating_mw=[150, rating_mw, 150, 150, 150],
        rating_c_mw=[0, 0, 0, 200, 200],
    )


def study_with_own_lists(seed):
    """One of the studies above, with only some branches monitored, a reserve for each unit, or both."""
    random = np.random.default_rng([seed, 4])
    grid, mode, options = (strict_study if seed % 4 else study_with_branch_actions)(seed)
    if seed % 3 != 1:
        options["monitored"] = [name for name in branch_names(grid) if random.random() < 0.6]
    if seed % 3 != 2:
        units = [name for name, low in zip(generator_names(grid), grid.gen_min_mw, strict=True) if low >= 0]
        prices = [None, 0.0, 7.0, 400.0, 1500.0]
        options["reserve"] = {name: (random.choice([0.0, 4.0, 15.0, 500.0]), random.choice(prices)) for name in units}
    return grid, mode, options


def _limits(problem, choice):
    ratings = _ratings(problem.grid, choice)
    return [mw if problem.monitored is None or i in problem.monitored else np.inf for i, mw in enumerate(ratings)]


def _reserve(problem, unit):
    """How far a unit may rise, and at what price."""
    if not isinstance(problem.reserve, tuple):
        return problem.reserve * problem.grid.gen_max_mw[unit], problem.reserve_price
    listed = {name: (mw, price) for name, mw, price in problem.reserve}
    mw, price = listed.get(generator_names(problem.grid)[unit], (0, None))
    return mw, problem.reserve_price if price is None else price


def _ratings(grid, choice):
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
    objective = [(1, column) for column in (*costs, worst)]
    lp.shifts = _add_shifts(lp, problem)
    _add_state(lp, problem, section, None, [False] * problem.n_switches, gens, signs, setpoints, worst)
    for outage, opened in zip(problem.contingencies, couplers, strict=True):
        weight, paid = 1, worst
        if problem.objective == "sum":
            weight = dict(problem.weight)[outage.name] if isinstance(problem.weight, tuple) else problem.weight
            paid = lp.column(0)
            objective.append((weight, paid))
        _add_state(lp, problem, section, outage, opened, gens, signs, setpoints, paid)
        objective += [(weight * problem.shed_price, mw) for mw in _add_overloads(lp, problem, outage, gens, setpoints)]
    moved = [side != grid.section_in_source(e.kind, e.index) for e, side in zip(problem.elements, section, strict=True)]
    return lp.minimum(objective) + problem.move_price * sum(moved)


def _add_shifts(lp, problem):
    """For each branch, a column for its phase shift in rad."""
    reach = [np.radians(problem.max_shift_deg) * (i in problem.phase_shifters) for i in range(problem.grid.n_branch)]
    return [lp.column(shift - rad, shift + rad) for shift, rad in zip(problem.grid.shift_rad, reach, strict=True)]


def _add_overloads(lp, problem, outage, gens, setpoints):
    """Columns for the MW above each short-term limit before any action, if this outage has to pay for them."""
    grid = problem.grid
    if problem.short_term_rating is None or {part.kind for part in outage.parts} != {"line"}:
        return []
    live = [i for i in range(grid.n_branch) if i not in {part.index for part in outage.parts}]
    incidence = np.eye(grid.n_bus)[grid.branch_from] - np.eye(grid.n_bus)[grid.branch_to]
    if np.linalg.matrix_rank(incidence[live]) < np.linalg.matrix_rank(incidence):  # it splits an island
        return []
    limit = np.maximum(_limits(problem, problem.short_term_rating), _limits(problem, problem.emergency_rating))
    angle, into, above = [lp.column() for _ in grid.bus_id], [[] for _ in grid.bus_id], []
    for bus, column in zip([*grid.gen_bus, *grid.converter_bus], gens + setpoints, strict=True):
        into[bus].append((1, column))
    for i in live:
        start, end, b, flow = grid.branch_from[i], grid.branch_to[i], grid.susceptance_mw[i], lp.column()
        lp.row("eq", [(1, flow), (-b, angle[start]), (b, angle[end]), (b, lp.shifts[i])])
        into[start].append((-1, flow))
        into[end].append((1, flow))
        if limit[i] < np.inf:
            above.append(lp.column(0))
            for sign in (1, -1):
                lp.row("le", [(sign, flow), (-1, above[-1])], limit[i])
    for terms, mw in zip(into, grid.demand_mw, strict=True):
        lp.row("eq", terms, mw)
    return above


def _failed(problem, section, outage):
    """Each thing that an outage loses, as its kind, its index and its module. A bus-bar takes all that is on it."""
    failed = [(part.kind, part.index, part.module) for part in outage.parts]
    for bus, lost_side in [(part.index, part.section) for part in outage.parts if part.kind == "busbar"]:
        for e, side in zip(problem.elements, section, strict=True):
            if (problem.substations[e.substation], side) == (bus, lost_side):
                failed.append(("line" if e.kind in ("from", "to") else e.kind, e.index, None))
        if problem.modular:
            failed += [("converter", i, lost_side) for i, at in enumerate(problem.grid.converter_bus) if at == bus]
    return failed


def _add_state(lp, problem, section, outage, opened, gens, signs, setpoints, paid):
    grid, after = problem.grid, outage is not None
    split = list(itertools.compress(problem.substations, opened))
    open_lines = list(itertools.compress(problem.switchable_lines, opened[problem.n_couplers :]))
    second = {(e.kind, e.index) for e, side in zip(problem.elements, section, strict=True) if side}
    nodes = [(bus, 0) for bus in range(grid.n_bus)] + [(bus, 1) for bus in split]
    angle = {node: lp.column() for node in nodes}
    into = {node: [] for node in nodes + [("dc", bus) for bus in range(grid.n_dc_bus)]}
    drawn, cost = dict.fromkeys(into, 0.0), [(-1, paid)]

    def at(kind, index, bus):
        return bus, int(bus in split and (kind, index) in second)

    failed = _failed(problem, section, outage) if after else []
    rating = _limits(problem, problem.emergency_rating if after else "A")
    voltage = [lp.column() for _ in range(grid.n_dc_bus)]
    held = _held_setpoints(problem, failed, setpoints)

    def lost(kind, index):
        return [module or 0 for *equipment, module in failed if equipment == [kind, index]]

    for bus in split:
        for sign in (1, -1):
            lp.row("le", [(sign, angle[bus, 0]), (-sign, angle[bus, 1])], problem.max_angle_rad)
    shifts = _add_shifts(lp, problem) if after else lp.shifts
    for i in problem.phase_shifters:
        moved = lp.column(0)
        cost.append((problem.shift_price * np.degrees(1), moved))
        for sign in (1, -1):
            lp.row("le", [(sign, shifts[i]), (-sign, lp.shifts[i]), (-1, moved)])
    for i in range(grid.n_branch):
        if not lost("line", i):
            start, end, b = at("from", i, grid.branch_from[i]), at("to", i, grid.branch_to[i]), grid.susceptance_mw[i]
            if i in open_lines:
                for sign in (1, -1):
                    across = [(sign, angle[start]), (-sign, angle[end]), (-sign, shifts[i])]
                    lp.row("le", across, problem.max_angle_rad)
                continue
            flow = lp.column(-rating[i], rating[i])
            lp.row("eq", [(1, flow), (-b, angle[start]), (b, angle[end]), (b, shifts[i])])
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
    loads = [(at("load", i, i), mw, bool(lost("load", i))) for i, mw in enumerate(grid.demand_mw)]
    for node, mw, is_cut_off in loads + [(("dc", i), mw, False) for i, mw in enumerate(grid.dc_load_mw)]:
        cut = lp.column(abs(mw) * is_cut_off, abs(mw) * after)
        drawn[node] += mw
        into[node].append((np.sign(mw), cut))
        cost.append((problem.shed_price if mw > 0 else problem.curtail_price, cut))
    for i, (gen, sign) in enumerate(zip(gens, signs, strict=True)):
        if lost("gen", i):
            continue
        if after and problem.reserve and grid.gen_min_mw[i] >= 0:
            most_mw, price = _reserve(problem, i)
            rise = lp.column(0, most_mw)
            lp.row("le", [(1, gen), (1, rise)], grid.gen_max_mw[i])
            into[at("gen", i, grid.gen_bus[i])].append((1, rise))
            cost.append((price, rise))
        cut = lp.column(0, None if after else 0)
        lp.row("le", [(1, cut), (-sign, gen)])
        into[at("gen", i, grid.gen_bus[i])] += [(1, gen), (-sign, cut)]
        cost.append((problem.curtail_price if sign > 0 else problem.shed_price, cut))
    for i, bus in enumerate(grid.converter_bus):
        low, high = min(grid.converter_min_mw[i], 0), max(grid.converter_max_mw[i], 0)
        places = [(bus, 0), (bus, int(bus in split))] if problem.modular else [at("converter", i, bus)]
        is_fixed = problem.modular and problem.gamma != "free"
        most = [problem.gamma, 1 - problem.gamma] if is_fixed else [1.0] * len(places)
        if lost("converter", i):
            if not is_fixed or problem.module_outage == "station":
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
    lp.row("le", cost, -problem.switch_price * sum(opened))


def coupler_states(problem, outage=None):
    """Every set of couplers and lines that an action may open. That of a faulted bus-bar is not among them."""
    faulted = {part.index for part in (outage.parts if outage else ()) if part.kind == "busbar"}
    couplers = [(False,) if bus in faulted else (False, True) for bus in problem.substations]
    states = itertools.product(*couplers, *[(False, True)] * len(problem.switchable_lines))
    return [np.array(state, dtype=bool) for state in states if sum(state) <= problem.open_limit]


def enumerate_optimum(problem):
    """The best of every assignment, every coupler state in every contingency, and every sign of every output."""
    return min(
        topology_optimum(problem, section, couplers, signs)
        for section in itertools.product((0, 1), repeat=len(problem.elements))
        for couplers in itertools.product(*[coupler_states(problem, outage) for outage in problem.contingencies])
        for signs in itertools.product(*[(1, -1) if low < 0 else (1,) for low in problem.grid.gen_min_mw])
    )
