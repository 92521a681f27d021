"""What the check of a case finds."""

import dataclasses
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Difference:
    """One element's figure in both power flows.

    Attributes:
        element: Its name.
        ours: softsplit's figure.
        theirs: The library's.
    """

    element: str
    ours: float
    theirs: float

    @property
    def size(self) -> float:
        """How far the two are apart."""
        return abs(self.ours - self.theirs)


@dataclass(frozen=True)
class Quantity:
    """One kind of figure, compared over all elements that have it.

    Attributes:
        name: Such as "active flow".
        unit: "MW", "Mvar" or "p.u.".
        tolerance: The largest difference that counts as agreement.
        n_compared: How many figures were compared; at least one.
        n_different: How many of them are further apart than `tolerance`.
        largest: The largest differences, in falling order.
    """

    name: str
    unit: str
    tolerance: float
    n_compared: int
    n_different: int
    largest: tuple[Difference, ...]


@dataclass(frozen=True)
class FlowComparison:
    """softsplit's DC or AC power flow beside the library's.

    Attributes:
        quantities: What was compared. Empty if nothing was.
        reason: Why nothing was compared, or else None.
        unmatched: Sentences that name what only one of the two has. Any of them is a difference.
        remarks: What the two model differently, and what was done about it.
    """

    quantities: tuple[Quantity, ...] = ()
    reason: str | None = None
    unmatched: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        """One of "agrees", "differs" and "not compared"."""
        if self.unmatched or any(quantity.n_different for quantity in self.quantities):
            return "differs"
        return "agrees" if self.quantities else "not compared"


@dataclass(frozen=True)
class CaseCheck:
    """What `check_case` finds.

    Attributes:
        name: What the case is called.
        counts: The number of elements in service, by kind.
        read: What was read of the limits, the costs and the AC data, as a sentence for each.
        assumed: What softsplit filled in or approximated.
        left_out: What the case holds and softsplit does not model.
        library: The source's library with its version, or None if none was run.
        remarks: How the library came by the case, and what it was told.
        dc: The comparison of the DC power flows.
        ac: That of the AC power flows.
    """

    name: str
    counts: dict[str, int]
    read: dict[str, str]
    assumed: tuple[str, ...]
    left_out: tuple[str, ...]
    library: str | None
    remarks: tuple[str, ...]
    dc: FlowComparison
    ac: FlowComparison

    @property
    def status(self) -> str:
        """It is "differs" if either flow does, "agrees" if both do, and else "partly compared" or "not compared"."""
        found = {self.dc.status, self.ac.status}
        if "differs" in found:
            return "differs"
        return found.pop() if len(found) == 1 else "partly compared"

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON, with each `status`."""
        data = {"status": self.status, **dataclasses.asdict(self)}
        data["dc"]["status"] = self.dc.status
        data["ac"]["status"] = self.ac.status
        return data
