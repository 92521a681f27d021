"""What a source's own library finds in a power flow. Each source's `own_flows.py` fills these in.

None of it comes from softsplit's readers, so that a mistake in one of them shows as a difference.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

#: Stands for the far end of a branch at a point that is no bus of the source: a star point or a border.
INNER = -1


class NoFlows(Exception):
    """The library gave no power flow. The message says why, as a sentence."""


@dataclass
class Node:
    """An electrical bus.

    Attributes:
        keys: The names and the numbers under which a `Grid` may hold it. Closed switches give it several.
        vm_pu: Its voltage, in AC.
        holds_voltage: Whether anything there holds it.
        slack_mw: If it balances its island, what all its generators give together.
        hvdc_mw: If it has HVDC terminals, what they inject together.
    """

    keys: tuple[str | int, ...]
    vm_pu: float
    holds_voltage: bool = False
    slack_mw: float | None = None
    hvdc_mw: float | None = None


@dataclass(frozen=True)
class End:
    """One end of an AC branch, with the power that enters there. `node` and `far_node` are places in `nodes`."""

    name: str
    node: int
    far_node: int
    mva: complex


@dataclass
class OwnFlows:
    """One converged power flow, with only what is energised.

    Attributes:
        nodes: The electrical buses.
        ends: The ends of the branches, but for branches that are open at the other end.
        remarks: What the library models in another way than softsplit.
    """

    nodes: list[Node] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def add_branch(self, name: str, start: int | None, end: int | None, start_mva: complex, end_mva: complex) -> None:
        """Add both ends of a branch, unless one is at no node or both are at the same."""
        if start is not None and end is not None and start != end:
            self.ends += [End(name, start, end, start_mva), End(name, end, start, end_mva)]


@dataclass(frozen=True)
class OwnReading:
    """A case as its own library has it.

    Attributes:
        run: Runs the AC power flow if its argument is true, and else the DC one. It may raise `NoFlows`.
        remarks: How the library came by the case, and what it was told.
        has_hvdc: Whether its power flow includes HVDC.
        hvdc_has_mvar: Whether its HVDC terminals exchange reactive power.
        dc_has_shunts: Whether its DC power flow counts what the conductance of a shunt draws.
    """

    run: Callable[[bool], OwnFlows]
    remarks: tuple[str, ...] = ()
    has_hvdc: bool = True
    hvdc_has_mvar: bool = True
    dc_has_shunts: bool = True
