"""Figures and lists of equipment in a sentence, short however large the grid is."""

from collections.abc import Sequence

#: Powers are shown to a tenth of a MW, so anything less would read as zero, and is not mentioned.
NOTABLE_MW = 0.05


def joined(items: Sequence[str], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more` for a list of over `most` items."""
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def some_buses(names: Sequence[str], kind: str = "bus") -> str:
    """`bus 4`, or `buses 4, 5 and 6`."""
    return f"{kind}{'' if len(names) == 1 else 'es'} {joined(names)}"


def counted(count: int, one: str, several: str | None = None) -> str:
    """Such as `1 coupler` or `3 couplers`."""
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def megawatts(power_mw: float) -> str:
    """A power to a tenth of a MW, or to two digits if it would otherwise read as none."""
    return f"{power_mw:,.1f} MW" if abs(power_mw) >= NOTABLE_MW or power_mw == 0 else f"{power_mw:.2g} MW"


def dollars(value: float | None) -> str:
    """A cost, to the cent."""
    return "none" if value is None else f"${value:z,.2f}"


def total(value: float | None, is_score: bool) -> str:
    """An objective or a bound on it: a cost, or a score, which is not money and has no dollar sign."""
    return dollars(value).removeprefix("$" if is_score else "")


def whole_dollars(value: float) -> str:
    """A cost where there is little room: with cents only while those matter."""
    digits = 2 if 0.005 <= abs(value) < 100 else 0
    return f"{'−' if value <= -0.005 else ''}${abs(value):,.{digits}f}"
