"""`assess` against OpenRAO, the optimiser in pypowsybl, on the same costly outages.

    python benchmarks/assess_openrao.py [CASE] [--outages 30] [--layout 0]

Both get one economic dispatch, one layout and the preset `operator`: any couplers may open, generators may rise by
their reserve or fall, and load may be shed, at the same prices. The outages are spread evenly over the costly ones.
OpenRAO is not tuned, and is started for each outage. Our LP prices its couplers too, and the lower of the two costs
counts, unless its own leaves an overload, or leaves out load that its couplers cut off. Times are processor seconds,
after a warm-up: all of `assess` with its files, but only OpenRAO's run.
"""

import argparse
import io
import json
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pypowsybl

from softsplit.agents import assess
from softsplit.cases import Contingency, load_case
from softsplit.envs.episodes.layouts import seeded_sections
from softsplit.oracle import Injections, Problem
from softsplit.oracle.lp.factory import corrective_lp, load_engine
from softsplit.oracle.network.topology import Topology

KV = 100.0
#: OpenRAO rounds set-points to whole MW, so it gets powers in units of 10 kW, and gives costs in cents.
UNITS_PER_MW = 100.0
#: In $/MW. Far above shedding, so that a rating is a hard limit.
OVERLOAD_PRICE = 1e5
#: In $ or $/MW, for what is free. Without it OpenRAO would not close what it does not need.
LEAST_PRICE = 0.01
#: Rounding to those units leaves overloads up to this, and each is worth some dollars.
ROUNDING_MW = 0.01
CURATIVE = {"onInstantUsageRules": [{"instant": "curative"}]}


class OpenRao:
    """One operating point of a grid without converters or phase shifts, as OpenRAO takes it."""

    def __init__(self, problem: Problem, section: Any, point: Injections) -> None:
        self.problem = problem
        self.point = point
        self.node = Topology.all_split(problem, section).node

    def network(self) -> Any:
        """A voltage level for each bus, with two bus-bars and a closed breaker where it may split."""
        problem, grid = self.problem, self.problem.grid
        level = np.array([f"level {bus}" for bus in problem.node_bus])
        bar = np.array([f"bar {node}" for node in range(len(level))])

        def table(what: str, numbers: Any, **columns: Any) -> Any:
            return pd.DataFrame({"id": [f"{what} {number}" for number in numbers], **columns}).set_index("id")

        def at(nodes: Any, end: str = "") -> dict[str, Any]:
            return {f"voltage_level{end}_id": level[nodes], f"bus{end}_id": bar[nodes]}

        net = pypowsybl.network.create_empty()
        net.create_substations(id="grid", country="FR")
        levels = table("level", range(grid.n_bus), substation_id="grid", topology_kind="BUS_BREAKER", nominal_v=KV)
        net.create_voltage_levels(levels)
        net.create_buses(table("bar", range(len(bar)), voltage_level_id=level))
        split = list(problem.substations)
        bars = {"voltage_level_id": level[split], "bus1_id": bar[split], "bus2_id": bar[grid.n_bus :]}
        net.create_switches(table("coupler", range(len(split)), kind="BREAKER", open=False, **bars))
        ends = at(self.node["from"], "1") | at(self.node["to"], "2")
        lines = table("line", range(grid.n_branch), r=0.0, x=KV**2 / grid.susceptance_mw, **ends)
        net.create_lines(lines)
        for side in ("ONE", "TWO"):  # OpenRAO asks for a limit on current, although its thresholds are in MW
            limit = {"side": side, "name": "permanent", "type": "CURRENT", "value": 1e6, "acceptable_duration": -1}
            net.create_loading_limits(pd.DataFrame({"element_id": lines.index, **limit}).set_index("element_id"))
        powers = {"min_p": 0.0, "max_p": UNITS_PER_MW * grid.gen_max_mw, "target_p": UNITS_PER_MW * self.point.gen_mw}
        voltage = {"target_v": KV, "voltage_regulator_on": True}
        net.create_generators(table("gen", range(grid.n_gen), **powers, **voltage, **at(self.node["gen"])))
        loads = np.flatnonzero(grid.demand_mw)
        drawn = UNITS_PER_MW * grid.demand_mw[loads]
        net.create_loads(table("load", loads, p0=drawn, q0=0.0, **at(self.node["load"][loads])))
        return net

    def crac(self, outage: Contingency) -> dict[str, Any]:
        """The outage, the limits, and all that may be done."""
        problem, grid = self.problem, self.problem.grid

        def limit(branch: int, limit_mw: float, **state: str) -> dict[str, Any]:
            threshold = {"unit": "megawatt", "min": -UNITS_PER_MW * limit_mw, "max": UNITS_PER_MW * limit_mw, "side": 1}
            names = {"id": f"{state['instant']} {branch}", "networkElementId": f"line {branch}"}
            return {**names, "optimized": True, "monitored": False, "thresholds": [threshold], **state}

        def move(element: str, range_mw: Any, up_price: float, down_price: float) -> dict[str, Any]:
            low, high = sorted(UNITS_PER_MW * np.array(range_mw))
            return {
                "id": element,
                "networkElementIdsAndKeys": {element: 1.0},
                "variationCosts": {"up": max(up_price, LEAST_PRICE), "down": max(down_price, LEAST_PRICE)},
                "ranges": [{"rangeType": "absolute", "min": low, "max": high}],
                **CURATIVE,
            }

        rated = np.flatnonzero(np.isfinite(grid.rating_mw)).tolist()
        # An economic dispatch sits on its ratings, and rounding must not make it an overload.
        limits = [limit(i, grid.rating_mw[i] + 1, instant="preventive") for i in rated]
        after = {"instant": "curative", "contingencyId": "outage"}
        limits += [limit(i, problem.emergency_rating_mw[i], **after) for i in rated if i != outage.index]
        top_mw = self.point.gen_mw + problem.controls.reserve.bounds(self.point)[1]
        prices = problem.reserve_price, problem.curtail_price
        moves = [move(f"gen {i}", (0, top_mw[i]), *prices) for i in np.flatnonzero(top_mw)]
        prices = problem.shed_price, problem.curtail_price  # a load's set-point is what it injects
        moves += [move(f"load {i}", (0, -grid.demand_mw[i]), *prices) for i in np.flatnonzero(grid.demand_mw)]
        couplers = [
            {"id": name, "activationCost": UNITS_PER_MW * LEAST_PRICE, **CURATIVE}
            | {"switchActions": [{"networkElementId": name, "actionType": "open"}]}
            for name in (f"coupler {i}" for i in range(problem.n_couplers))
        ]
        return {"type": "CRAC", "version": "2.10", "info": "", "id": "study", "name": "study"} | {
            "instants": [{"id": name, "kind": name.upper()} for name in ("preventive", "outage", "curative")],
            "contingencies": [{"id": "outage", "networkElementsIds": [f"line {outage.index}"]}],
            "flowCnecs": limits,
            "networkActions": couplers,
            "injectionRangeActions": moves,
        }

    def run(self, outage: Contingency) -> tuple[Any, float, float, float]:
        """The couplers that it opens, its cost in $, the MW of overload that it leaves, and its seconds."""
        net = self.network()
        crac = pypowsybl.rao.Crac.from_buffer_source(net, as_file(self.crac(outage)), "crac.json")
        parameters = least_cost_in_dc()
        start = time.process_time()
        result = pypowsybl.rao.create_rao().run(crac, net, parameters, "FastRao")
        seconds = time.process_time() - start
        taken = set(result.get_network_action_results()["remedial_action_id"])
        opened = np.array([f"coupler {i}" in taken for i in range(self.problem.n_couplers)])
        flows = result.get_flow_cnec_results().query("optimized_instant == 'curative' and contingency == 'outage'")
        cost = result.get_cost_results().loc["curative", "functional_cost"]
        return opened, cost / UNITS_PER_MW, max(-flows["margin"].min(), 0.0) / UNITS_PER_MW, seconds


def least_cost_in_dc() -> Any:
    """OpenRAO's parameters: one thread, and no limit on the depth of its search."""
    flow = {"version": "1.10", "dc": True, "distributedSlack": True, "balanceType": "PROPORTIONAL_TO_GENERATION_P"}
    sensitivities = {"sensitivity-parameters": {"version": "1.0", "load-flow-parameters": flow}}
    search = {
        "load-flow-and-sensitivity-computation": sensitivities | {"sensitivity-failure-overcost": 1e9},
        "range-actions-optimization": {"pst-model": "APPROXIMATED_INTEGERS"},  # which MIN_COST needs
        "costly-min-margin-parameters": {"shifted-violation-penalty": OVERLOAD_PRICE},
        "multi-threading": {"available-cpus": 1},
    }
    version = pypowsybl.rao.Parameters().to_json()["version"]  # it reads no other
    parameters = {"version": version, "objective-function": {"type": "MIN_COST"}}
    extensions = {"extensions": {"open-rao-search-tree-parameters": search}}
    return pypowsybl.rao.Parameters.from_buffer_source(as_file(parameters | extensions))


def cut_off_mw(topology: Topology) -> float:
    """The load outside the largest island. OpenRAO's power flow leaves that out, so it is lost at no cost there."""
    island = topology.island[topology.node["load"]]
    return float(topology.problem.grid.demand_mw[island != np.bincount(island).argmax()].sum())


def as_file(data: dict[str, Any]) -> io.BytesIO:
    return io.BytesIO(json.dumps(data).encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", nargs="?", default="pglib_opf_case118_ieee")
    parser.add_argument("--outages", type=int, default=30)
    parser.add_argument("--layout", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    grid = load_case(arguments.case)
    if grid.n_converter or grid.shift_rad.any() or (grid.gen_min_mw < 0).any():
        raise SystemExit("Take a grid without converters, phase shifts and generators that consume.")
    problem = Problem.define(grid, preset="operator")
    section = seeded_sections(problem, arguments.layout)
    outputs = load_engine().economic(problem).solve(grid.demand_mw, grid.gen_max_mw, np.ones(grid.n_gen))
    point = Injections(*outputs, grid.demand_mw, grid.dc_load_mw)
    lp = corrective_lp(problem, section, point)
    closed = {outage: lp.cost(outage, lp.closed) for outage in problem.contingencies}
    costly = sorted((outage for outage, cost in closed.items() if 1 < cost < np.inf), key=closed.get, reverse=True)
    places = np.unique(np.linspace(0, len(costly) - 1, arguments.outages).round().astype(int))
    outages = [costly[place] for place in places]

    study = {"dispatch": "economic", "layout": arguments.layout, "preset": "operator", "workers": 1}
    assess(grid, contingencies=outages[-1].name, **study)
    start = time.process_time()
    found = assess(grid, contingencies=[outage.name for outage in outages], **study)
    our_seconds = time.process_time() - start
    ours = found.table().set_index("contingency")

    rao = OpenRao(problem, section, point)
    rao.run(outages[-1])
    rows = []
    for outage in outages:
        opened, own_cost, overload_mw, seconds = rao.run(outage)
        repriced = lp.cost(outage, opened)
        action = ours.loc[outage.name]
        row = {
            "outage": outage.name,
            "closed": closed[outage],
            "assess": action["cost"],
            "bound": action["lower_bound"],
        }
        row |= {"openrao": own_cost, "repriced": repriced, "overload_mw": overload_mw, "seconds": seconds}
        row |= {"assess_open": action["open"].count("coupler"), "openrao_open": int(opened.sum())}
        row["cut_off_mw"] = cut_off_mw(Topology(problem, section, outage, opened))
        # Its own cost counts only by more than its rounding can gain.
        is_sound = overload_mw <= ROUNDING_MW and not row["cut_off_mw"]
        row["best"] = min(repriced, own_cost + ROUNDING_MW * problem.shed_price) if is_sound else repriced
        rows.append(row)
    table = pd.DataFrame(rows).set_index("outage")
    print(table.round(2).to_string())
    extra = table["assess"] - table["best"]
    print(f"\n{len(table)} of {len(costly)} costly outages, {problem.n_couplers} couplers")
    print(f"assess is dearer in {(extra > 0.01).sum()}, and cheaper in {(extra < -0.01).sum()}")
    print(f"in all ${table['assess'].sum():,.0f} against ${table['best'].sum():,.0f}")
    print(f"it opens {table['assess_open'].sum()} couplers against {table['openrao_open'].sum()}")
    theirs = table["seconds"].sum()
    print(f"it takes {our_seconds:.2f} s against {theirs:.1f} s: {theirs / our_seconds:.0f} times quicker")


if __name__ == "__main__":
    main()
