"""Lists of equipment in a sentence, short however large the grid is."""

from collections.abc import Sequence


def joined(items: Sequence[str], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 7 more` for a list of over `most` items."""
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def some_buses(names: Sequence[str], kind: str = "bus") -> str:
    """`bus 4`, or `buses 4, 5 and 6`."""
    return f"{kind}{'' if len(names) == 1 else 'es'} {joined(names)}"


def megawatts(power_mw: float) -> str:
    """A power to a tenth of a MW, or to two digits if it would otherwise read as none."""
    return f"{power_mw:,.1f} MW" if abs(power_mw) >= 0.05 or power_mw == 0 else f"{power_mw:.2g} MW"
