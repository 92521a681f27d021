"""Run a library's power flow and ours, and set the two side by side."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from softsplit.cases.formats.flows import INNER, NoFlows, OwnFlows, OwnReading
from softsplit.cases.grid import Bools, Floats, Grid, Ints
from softsplit.cases.names import bus_names
from softsplit.oracle.checking.matching import node_names, nodes_of_buses, paired_ends
from softsplit.oracle.checking.our_flows import OurFlows, SamePoint
from softsplit.oracle.checking.results import Difference, FlowComparison, Quantity
from softsplit.oracle.model.wording import joined, megawatts

#: Powers agree within this, which is a tenth of what is shown of a plan and far above either solver's error.
TOLERANCE_MW = 0.01
#: A grid that carries little, such as a low-voltage one, is held to this share of its largest flow instead.
_TOLERANCE_SHARE = 1e-3
_LEAST_TOLERANCE_MW = 1e-5
TOLERANCE_PU = 1e-4
_ROUNDING = 0.01  # of a tolerance; differences that are closer than this rank as equal
_MOST_KEPT = 10  # differences of each quantity

_Figures = tuple[str, float, float]  # an element, our figure for it, and the library's


def compare(grid: Grid, library: str, reading: OwnReading, flows: OwnFlows, *, ac: bool) -> FlowComparison:
    """Our DC or AC power flow beside the `flows` that the library found."""
    node_of = nodes_of_buses(grid, flows)
    if (node_of == INNER).all():
        return FlowComparison(reason=f"{library} solved none of the buses that softsplit read.")
    point = SamePoint(grid, node_of, flows)
    try:
        if ac:
            ours = point.ac(converters_give_mvar=reading.has_hvdc and reading.hvdc_has_mvar)
        else:
            ours = point.dc(with_shunts=reading.dc_has_shunts)
    except NoFlows as error:
        return FlowComparison(unmatched=(str(error),), remarks=tuple(flows.remarks))
    return _Comparison(grid, library, reading, flows, node_of, ours).result()


class _Comparison:
    def __init__(
        self, grid: Grid, library: str, reading: OwnReading, flows: OwnFlows, node_of: Ints, ours: OurFlows
    ) -> None:
        self.grid = grid
        self.library = library
        self.reading = reading
        self.flows = flows
        self.node_of = node_of
        self.ours = ours
        self.shared = np.unique(node_of[node_of != INNER]).tolist()  # the nodes that both have
        self.names = node_names(grid, node_of, flows)
        self.pairs = paired_ends(grid, node_of, ours.end_mva, flows)
        largest_mw = max((abs(end.mva) for end in flows.ends), default=np.inf)
        self.tolerance_mw = float(np.clip(_TOLERANCE_SHARE * largest_mw, _LEAST_TOLERANCE_MW, TOLERANCE_MW))
        self.read_gen_mw = self._at_nodes(grid.gen_bus, grid.require_ac().gen_mw)
        self.read_hvdc_mw = self._at_nodes(grid.converter_bus, grid.require_ac().converter_mw)
        self.hvdc_mw = np.array([node.hvdc_mw or 0.0 for node in flows.nodes])
        # What was read of set-points and of the dispatch has no losses of HVDC, and may be off by the library's.
        hvdc_losses_mw = max(self.read_hvdc_mw.sum() - self.hvdc_mw.sum(), 0.0) if self.hvdc_mw.any() else 0.0
        self.lossless_tolerance_mw = self.tolerance_mw + hvdc_losses_mw

    def result(self) -> FlowComparison:
        quantities = [
            _quantity("active flow", "MW", self.tolerance_mw, self._flows(np.real)),
            _quantity("bus injection", "MW", self.tolerance_mw, self._injections()),
            _quantity("HVDC set-point", "MW", self.lossless_tolerance_mw, self._hvdc()),
        ]
        remarks = [*self.flows.remarks, *self._slack_remarks(), *self._hvdc_remarks()]
        if self.ours.vm_pu is None:
            quantities.append(_quantity("slack's share", "MW", self.lossless_tolerance_mw, self._slack_shares()))
            remarks += self._shunt_remarks()
        else:
            quantities += [
                _quantity("reactive flow", "Mvar", self.tolerance_mw, self._flows(np.imag)),
                _quantity("voltage", "p.u.", TOLERANCE_PU, self._voltages(self.ours.vm_pu)),
                _quantity("losses", "MW", self.tolerance_mw, self._losses()),
            ]
            remarks += self._voltage_control_remarks(self.ours.vm_pu)
        return FlowComparison(tuple(filter(None, quantities)), None, tuple(self._unmatched()), tuple(remarks))

    def _flows(self, part: Callable[[complex], float]) -> list[_Figures]:
        """The active or the reactive power into each branch, at the end where the two differ more."""
        ends: dict[str, list[_Figures]] = defaultdict(list)
        for pair in self.pairs:
            if pair.ours_mva is not None and pair.theirs_mva is not None:
                ends[pair.branch].append((f"{pair.branch} at {pair.bus}", part(pair.ours_mva), part(pair.theirs_mva)))
        return [min(figures, key=partial(_rank, self.tolerance_mw)) for figures in ends.values()]

    def _at_nodes(self, buses: np.ndarray, values: np.ndarray) -> Floats:
        nodes = self.node_of[buses]
        return np.bincount(nodes[nodes != INNER], values[nodes != INNER], len(self.names)).astype(float)

    def _injections(self) -> list[_Figures]:
        """What each bus feeds into its branches. This points at a load or a unit that was misread."""
        ours_mw = self._at_nodes(np.arange(self.grid.n_bus), self.ours.injected_mw)
        theirs_mw = np.zeros(len(self.names))
        for end in self.flows.ends:
            theirs_mw[end.node] += end.mva.real
        return [(f"bus {self.names[node]}", ours_mw[node], theirs_mw[node]) for node in self.shared]

    def _voltages(self, vm_pu: Floats) -> list[_Figures]:
        buses = zip(bus_names(self.grid), vm_pu, self.node_of, strict=True)
        return [
            (f"bus {name}", own_pu, self.flows.nodes[node].vm_pu)
            for name, own_pu, node in buses
            if node != INNER and not np.isnan(own_pu)  # an idle island is switched off here
        ]

    def _losses(self) -> list[_Figures]:
        """Those of each branch between two buses that both have, and their total."""
        losses: dict[str, list[np.ndarray]] = {}
        for pair in self.pairs:
            if pair.ours_mva is not None and pair.theirs_mva is not None and not pair.is_inner:
                losses.setdefault(pair.branch, []).append(np.real([pair.ours_mva, pair.theirs_mva]))
        by_branch = {name: ends[0] + ends[1] for name, ends in losses.items() if len(ends) == 2}
        if len(by_branch) > 1:
            by_branch["all these branches"] = np.sum(list(by_branch.values()), axis=0)
        return [(name, ours_mw, theirs_mw) for name, (ours_mw, theirs_mw) in by_branch.items()]

    def _hvdc(self) -> list[_Figures]:
        if not self.reading.has_hvdc:
            return []
        nodes = {*self.node_of[self.grid.converter_bus].tolist(), *np.flatnonzero(self.hvdc_mw).tolist()} - {INNER}
        return [(f"bus {self.names[node]}", self.read_hvdc_mw[node], self.hvdc_mw[node]) for node in sorted(nodes)]

    def _slacks_by_island(self) -> dict[int, dict[int, float]]:
        """For each of our islands that the library solved, the power of each of its slack nodes."""
        slacks: dict[int, dict[int, float]] = {}
        for island, node in zip(self.grid.island.tolist(), self.node_of.tolist(), strict=True):
            if node != INNER:
                in_island = slacks.setdefault(island, {})
                if (slack_mw := self.flows.nodes[node].slack_mw) is not None:
                    in_island[node] = slack_mw
        return slacks

    def _slack_shares(self) -> list[_Figures]:
        """Where several slacks give in all what was read of them, each should give its own part."""
        return [
            (f"bus {self.names[node]}", self.read_gen_mw[node], slack_mw)
            for slacks in self._slacks_by_island().values()
            if len(slacks) > 1
            and abs(self.read_gen_mw[list(slacks)].sum() - sum(slacks.values())) <= self.lossless_tolerance_mw
            for node, slack_mw in slacks.items()
        ]

    def _unmatched(self) -> list[str]:
        """What only one of the two has, unless it is idle."""
        grid = self.grid
        has_node = np.bincount(grid.island, (self.node_of != INNER) | self._lone_hvdc_buses()) > 0
        only_theirs = sorted({end.node for end in self.flows.ends if self._matters(end.mva)} - set(self.shared))
        found = {
            f"Buses that only {self.library} has": [self.names[node] for node in only_theirs],
            f"Buses of islands that {self.library} lacks or did not solve": [
                name for name, island in zip(bus_names(grid), grid.island, strict=True) if not has_node[island]
            ],
            f"Branches that only {self.library} has": [
                pair.branch for pair in self.pairs if pair.ours_mva is None and self._matters(pair.theirs_mva)
            ],
            "Branches that only softsplit has": [
                pair.branch for pair in self.pairs if pair.theirs_mva is None and self._matters(pair.ours_mva)
            ],
        }
        return _sentences(found)

    def _lone_hvdc_buses(self) -> Bools:
        """Our buses with a converter and no branch that the library lacks, as for a unit at one of its DC buses."""
        grid = self.grid
        return (self.node_of == INNER) & (grid.degree == 0) & np.isin(np.arange(grid.n_bus), grid.converter_bus)

    def _matters(self, mva: complex | None) -> bool:
        return mva is not None and abs(mva) > self.tolerance_mw

    def _slack_remarks(self) -> list[str]:
        slacks = self._slacks_by_island()
        moved = [
            f"{megawatts(slack_mw)} at bus {self.names[node]} (read as {megawatts(self.read_gen_mw[node])})"
            for in_island in slacks.values()
            for node, slack_mw in in_island.items()
            if self._matters(slack_mw - self.read_gen_mw[node])
        ]
        buses = zip(bus_names(self.grid), self.grid.island.tolist(), strict=True)
        unbalanced = [name for name, island in buses if slacks.get(island) == {}]
        found = {
            f"softsplit's slack was set to {self.library}'s": moved,
            f"Buses of islands in which {self.library} has no slack generator": unbalanced,
        }
        return _sentences(found)

    def _shunt_remarks(self) -> list[str]:
        if self.reading.dc_has_shunts:
            return []
        buses = [name for name, drawn_mw in zip(bus_names(self.grid), self.grid.shunt_mw, strict=True) if drawn_mw]
        remark = f"Shunts draw nothing in {self.library}'s DC power flow, so softsplit's were taken out, at buses"
        return _sentences({remark: buses})

    def _hvdc_remarks(self) -> list[str]:
        if not self.grid.n_converter:
            return []
        if not self.reading.has_hvdc:
            return [f"{self.library} has no HVDC, so the converters are off in both, and the DC side is not checked."]
        remarks = [f"Converters inject {self.library}'s powers in both. DC branches and HVDC losses are not checked."]
        if self.ours.vm_pu is not None and not self.reading.hvdc_has_mvar:
            remarks.append(f"{self.library}'s HVDC has no reactive power, so softsplit's was given none either.")
        lone = [name for name, is_lone in zip(bus_names(self.grid), self._lone_hvdc_buses(), strict=True) if is_lone]
        return remarks + _sentences({"Buses that only HVDC reaches, and that are not compared": lone})

    def _voltage_control_remarks(self, vm_pu: Floats) -> list[str]:
        assert self.ours.holds_voltage is not None
        held = self._at_nodes(np.arange(self.grid.n_bus), self.ours.holds_voltage) > 0
        live = np.intersect1d(self.shared, self.node_of[np.isfinite(vm_pu)])
        disputed = [node for node in live if held[node] != self.flows.nodes[node].holds_voltage]
        found = {
            "Buses whose voltage only softsplit holds": [self.names[node] for node in disputed if held[node]],
            f"Buses whose voltage only {self.library} holds": [self.names[node] for node in disputed if not held[node]],
        }
        return ["Q limits are off in both, as the libraries differ in how they apply them.", *_sentences(found)]


def _sentences(found: dict[str, list[str]]) -> list[str]:
    return [f"{title}: {joined(list(dict.fromkeys(names)), _MOST_KEPT)}." for title, names in found.items() if names]


def _rank(tolerance: float, figures: _Figures) -> tuple[float, float]:
    """The largest difference comes first. Among those that differ by mere rounding, the largest figure does."""
    _, ours, theirs = figures
    return -np.round(abs(ours - theirs) / (_ROUNDING * tolerance)), -np.round(abs(theirs) / tolerance)


def _quantity(name: str, unit: str, tolerance: float, figures: list[_Figures]) -> Quantity | None:
    """None if there is nothing to compare."""
    if not figures:
        return None
    n_different = sum(not abs(ours - theirs) <= tolerance for _, ours, theirs in figures)
    ranked = sorted(figures, key=partial(_rank, tolerance))[:_MOST_KEPT]
    largest = tuple(Difference(element, float(ours), float(theirs)) for element, ours, theirs in ranked)
    return Quantity(name, unit, float(tolerance), len(figures), n_different, largest)
