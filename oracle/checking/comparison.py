"""Run a library's power flow and ours, and set the two side by side."""

from collections.abc import Iterable

import numpy as np

from softsplit.cases.formats.flows import INNER, NoFlows, OwnFlows, OwnReading
from softsplit.cases.grid import Floats, Grid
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
_MOST_KEPT = 10  # differences of each quantity


def compare(grid: Grid, library: str, reading: OwnReading, flows: OwnFlows, *, ac: bool) -> FlowComparison:
    """Our DC or AC power flow beside the `flows` that the library found."""
    comparison = _Comparison(grid, library, reading, flows)
    if (comparison.node_of == INNER).all():
        return FlowComparison(reason=f"{library} solved none of the buses that softsplit read.")
    point = SamePoint(grid, comparison.node_of, flows)
    try:
        ours = point.ac(converters_give_mvar=reading.has_hvdc and reading.hvdc_has_mvar) if ac else point.dc()
    except NoFlows as error:
        return FlowComparison(unmatched=(str(error),), remarks=tuple(flows.remarks))
    return comparison.beside(ours)


class _Comparison:
    def __init__(self, grid: Grid, library: str, reading: OwnReading, flows: OwnFlows) -> None:
        self.grid = grid
        self.library = library
        self.reading = reading
        self.flows = flows
        self.node_of = nodes_of_buses(grid, flows)
        self.shared = np.unique(self.node_of[self.node_of != INNER]).tolist()  # the nodes that both have
        self.names = node_names(grid, self.node_of, flows)
        largest_mw = max((abs(end.mva) for end in flows.ends), default=np.inf)
        self.tolerance_mw = float(np.clip(_TOLERANCE_SHARE * largest_mw, _LEAST_TOLERANCE_MW, TOLERANCE_MW))

    def beside(self, ours: OurFlows) -> FlowComparison:
        self.pairs = paired_ends(self.grid, self.node_of, ours.end_mva, self.flows)
        both = [
            (f"{pair.branch} at {pair.bus}", pair.ours_mva, pair.theirs_mva)
            for pair in self.pairs
            if pair.ours_mva is not None and pair.theirs_mva is not None
        ]
        quantities = [
            _quantity("active flow", "MW", self.tolerance_mw, ((n, a.real, b.real) for n, a, b in both)),
            _quantity("bus injection", "MW", self.tolerance_mw, self._injections(ours)),
            self._hvdc(),
        ]
        remarks = [*self.flows.remarks, *self._slack_remarks(), *self._hvdc_remarks(ours)]
        if ours.vm_pu is not None:
            quantities += [
                _quantity("reactive flow", "Mvar", self.tolerance_mw, ((n, a.imag, b.imag) for n, a, b in both)),
                _quantity("voltage", "p.u.", TOLERANCE_PU, self._voltages(ours.vm_pu)),
                _quantity("losses", "MW", self.tolerance_mw, self._losses()),
            ]
            remarks += self._voltage_control_remarks(ours)
        return FlowComparison(tuple(filter(None, quantities)), None, tuple(self._unmatched()), tuple(remarks))

    def _at_nodes(self, buses: np.ndarray, values: np.ndarray) -> Floats:
        nodes = self.node_of[buses]
        return np.bincount(nodes[nodes != INNER], values[nodes != INNER], len(self.names)).astype(float)

    def _injections(self, ours: OurFlows) -> list[tuple[str, float, float]]:
        """What each bus feeds into its branches. This points at a load or a unit that was misread."""
        ours_mw = self._at_nodes(np.arange(self.grid.n_bus), ours.injected_mw)
        theirs_mw = np.zeros(len(self.names))
        for end in self.flows.ends:
            theirs_mw[end.node] += end.mva.real
        return [(f"bus {self.names[node]}", ours_mw[node], theirs_mw[node]) for node in self.shared]

    def _voltages(self, vm_pu: Floats) -> list[tuple[str, float, float]]:
        buses = zip(bus_names(self.grid), vm_pu, self.node_of, strict=True)
        return [
            (f"bus {name}", own_pu, self.flows.nodes[node].vm_pu)
            for name, own_pu, node in buses
            if node != INNER and not np.isnan(own_pu)  # an idle island is switched off here
        ]

    def _losses(self) -> list[tuple[str, float, float]]:
        """Those of each branch between two buses that both have, and their total."""
        losses: dict[str, list[np.ndarray]] = {}
        for pair in self.pairs:
            if pair.ours_mva is not None and pair.theirs_mva is not None and not pair.is_inner:
                losses.setdefault(pair.branch, []).append(np.real([pair.ours_mva, pair.theirs_mva]))
        by_branch = {name: ends[0] + ends[1] for name, ends in losses.items() if len(ends) == 2}
        if len(by_branch) > 1:
            by_branch["all these branches"] = np.sum(list(by_branch.values()), axis=0)
        return [(name, ours_mw, theirs_mw) for name, (ours_mw, theirs_mw) in by_branch.items()]

    def _hvdc(self) -> Quantity | None:
        """The set-points as they were read are without losses, so they may be off by the library's."""
        if not self.reading.has_hvdc:
            return None
        grid = self.grid
        ours_mw = self._at_nodes(grid.converter_bus, grid.require_ac().converter_mw)
        theirs_mw = np.array([node.hvdc_mw or 0.0 for node in self.flows.nodes])
        nodes = {*self.node_of[grid.converter_bus].tolist(), *np.flatnonzero(theirs_mw).tolist()} - {INNER}
        losses_mw = max(ours_mw.sum() - theirs_mw.sum(), 0.0)
        figures = ((f"bus {self.names[node]}", ours_mw[node], theirs_mw[node]) for node in sorted(nodes))
        return _quantity("HVDC set-point", "MW", self.tolerance_mw + losses_mw, figures)

    def _unmatched(self) -> list[str]:
        """What only one of the two has, unless it is idle."""
        grid = self.grid
        has_node = np.bincount(grid.island, self.node_of != INNER) > 0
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

    def _matters(self, mva: complex | None) -> bool:
        return mva is not None and abs(mva) > self.tolerance_mw

    def _slack_remarks(self) -> list[str]:
        read_mw = self._at_nodes(self.grid.gen_bus, self.grid.require_ac().gen_mw)
        slacks = [
            f"{megawatts(node.slack_mw)} at bus {self.names[place]} (read: {megawatts(read_mw[place])})"
            for place, node in enumerate(self.flows.nodes)
            if node.slack_mw is not None and self._matters(node.slack_mw - read_mw[place])
        ]
        return _sentences({f"softsplit has no slack bus, so it was given the power of {self.library}'s": slacks})

    def _hvdc_remarks(self, ours: OurFlows) -> list[str]:
        if not self.grid.n_converter:
            return []
        if not self.reading.has_hvdc:
            return [f"{self.library} has no HVDC, so the converters are off in both, and the DC side is not checked."]
        remarks = [f"Converters inject {self.library}'s powers in both. DC branches and HVDC losses are not checked."]
        if ours.vm_pu is not None and not self.reading.hvdc_has_mvar:
            remarks.append(f"{self.library}'s HVDC has no reactive power, so softsplit's was given none either.")
        return remarks

    def _voltage_control_remarks(self, ours: OurFlows) -> list[str]:
        assert ours.holds_voltage is not None
        held = self._at_nodes(np.arange(self.grid.n_bus), ours.holds_voltage) > 0
        disputed = [node for node in self.shared if held[node] != self.flows.nodes[node].holds_voltage]
        found = {
            "Buses whose voltage only softsplit holds": [self.names[node] for node in disputed if held[node]],
            f"Buses whose voltage only {self.library} holds": [self.names[node] for node in disputed if not held[node]],
        }
        return ["Q limits are off in both, as the libraries differ in how they apply them.", *_sentences(found)]


def _sentences(found: dict[str, list[str]]) -> list[str]:
    return [f"{title}: {joined(list(dict.fromkeys(names)), _MOST_KEPT)}." for title, names in found.items() if names]


def _quantity(name: str, unit: str, tolerance: float, figures: Iterable[tuple[str, float, float]]) -> Quantity | None:
    """None if there is nothing to compare. Each of `figures` is an element, our figure and the library's."""
    differences = [Difference(element, float(ours), float(theirs)) for element, ours, theirs in figures]
    if not differences:
        return None
    differences.sort(key=lambda difference: -difference.size)
    n_different = sum(not difference.size <= tolerance for difference in differences)
    return Quantity(name, unit, float(tolerance), len(differences), n_different, tuple(differences[:_MOST_KEPT]))
