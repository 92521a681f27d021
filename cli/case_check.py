"""What `softsplit cases --check` prints."""

import math
from collections.abc import Iterable, Iterator

from softsplit.cli.terminal import show, show_table, show_wrapped
from softsplit.oracle.checking.results import CaseCheck, FlowComparison, Quantity
from softsplit.oracle.model.wording import counted

_MOST_SHOWN = 5  # differences of each quantity
_KINDS = {
    "buses": "bus",
    "branches": "branch",
    "generators": "generator",
    "loads": "load",
    "islands": "island",
    "dc_buses": "DC bus",
    "dc_branches": "DC branch",
    "converters": "converter",
}
_TOPICS = {"power": "Power", "limits": "Limits", "costs": "Costs", "ac_data": "AC data"}
_HEADER = ("quantity", "differ", "largest at", "softsplit", "library", "difference")


def show_check(check: CaseCheck) -> None:
    """Print what was read, assumed and left out, and then each comparison."""
    kinds = [counted(n, _KINDS[kind], kind.replace("dc_", "DC ")) for kind, n in check.counts.items() if n]
    show(check.name)
    _show_list("Read", [", ".join(kinds) + ".", *(f"{_TOPICS[topic]}: {text}" for topic, text in check.read.items())])
    _show_list("Assumed", check.assumed or ["Nothing."])
    _show_list("Left out", check.left_out or ["Nothing."])
    if check.library is not None:
        _show_list(f"Library: {check.library}", [*check.remarks, "Power flows do not test limits or costs."])
    if check.dc.reason is not None and check.dc == check.ac:
        _show_comparison("DC and AC", check.dc)
    else:
        _show_comparison("DC", check.dc)
        _show_comparison("AC", check.ac)
    if check.status == "differs":
        show("\nLook for the cause in the remarks above, and in what was assumed and left out.")


def _show_list(title: str, items: Iterable[str]) -> None:
    show(f"\n{title}")
    _show_items(items)


def _show_items(items: Iterable[str]) -> None:
    for item in items:
        show_wrapped(item, first="- ", indent=2)


def _show_comparison(kind: str, comparison: FlowComparison) -> None:
    show(f"\n{kind} power flow: {comparison.status}")
    if comparison.quantities:
        show_table(_HEADER, [row for quantity in comparison.quantities for row in _rows(quantity)], left=(0, 2))
    _show_items(filter(None, [comparison.reason, *comparison.unmatched, *comparison.remarks]))


def _rows(quantity: Quantity) -> Iterator[tuple[str, ...]]:
    """The largest differences beyond the tolerance, or the one largest if there are none."""
    title = (f"{quantity.name}, {quantity.unit}", f"{quantity.n_different:,} of {quantity.n_compared:,}")
    digits = 1 - math.floor(math.log10(quantity.tolerance))  # one more than it takes to show the tolerance
    for difference in quantity.largest[: min(quantity.n_different or 1, _MOST_SHOWN)]:
        figures = (difference.ours, difference.theirs, difference.size)
        yield (*title, difference.element, *(f"{figure:z,.{max(digits, 3)}f}" for figure in figures))
        title = ("", "")
