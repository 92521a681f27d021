"""Run `softsplit cases --check` on the sample networks of pandapower and pypowsybl, and count the verdicts.

The samples are what `pandapower.networks` and `pypowsybl.network.create_*` make without an argument, up to
3,000 buses. Each that does not agree is printed with its largest differences and the check's own remarks.

Run: python benchmarks/check_samples.py [NAME ...], where a NAME is a library or a sample
"""

import inspect
import logging
import random
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from softsplit.cases import InputError
from softsplit.oracle import check_case
from softsplit.oracle.checking.results import CaseCheck

MOST_BUSES = 3000
Samples = Iterator[tuple[str, Callable[[], Any]]]


def _functions_without_arguments(module: Any) -> Samples:
    for name, function in inspect.getmembers(module, inspect.isfunction):
        needed = [
            parameter
            for parameter in inspect.signature(function).parameters.values()
            if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
        ]
        if function.__module__.startswith(module.__name__) and not needed and not name.startswith("_"):
            yield name, function


def pandapower_samples(wanted: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
    import pandapower.networks

    for name, make in _functions_without_arguments(pandapower.networks):
        if wanted(name):
            random.seed(0)  # the Kerber networks draw their cables
            net = make()
            if 0 < len(net.bus) <= MOST_BUSES:
                yield name, net


def pypowsybl_samples(wanted: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
    import pypowsybl.network

    for name, make in _functions_without_arguments(pypowsybl.network):
        if name.startswith("create_") and name != "create_empty" and wanted(name):
            yield name, make()


LIBRARIES = {"pandapower": pandapower_samples, "pypowsybl": pypowsybl_samples}


def print_findings(check: CaseCheck) -> None:
    for title, flow in {"DC": check.dc, "AC": check.ac}.items():
        if flow.status == "agrees":
            continue
        print(f"  {title}: {flow.reason or flow.status}")
        for quantity in flow.quantities:
            if quantity.n_different:
                largest = quantity.largest[0]
                print(f"    {quantity.name}: {largest.ours:.5f} and {largest.theirs:.5f} at {largest.element}")
        for sentence in (*flow.unmatched, *flow.remarks):
            print(f"    {sentence}")


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for library, samples in LIBRARIES.items():
        counts: Counter[str] = Counter()
        for name, case in samples(lambda name, library=library: not names or library in names or name in names):
            try:
                check = check_case(case)
            except InputError as error:
                print(f"{name}: refused. {error}", flush=True)
                counts["refused"] += 1
                continue
            print(f"{name}: {check.status}", flush=True)
            print_findings(check)
            counts[check.status] += 1
        print(f"{library}: {counts.total()} samples, {dict(counts)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
