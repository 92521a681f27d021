"""Which couplers can change anything."""

import numpy as np

from softsplit.cases import Contingency
from softsplit.cases.grid import Bools, Ints
from softsplit.oracle.problem import Problem


def effective_couplers(problem: Problem, section: Ints, outage: Contingency) -> Bools:
    """The couplers with something in service on each section, whose opening therefore parts something.

    A module alone on its section does not count while its twin can take over the station's whole rating.
    """
    occupied = np.zeros((problem.n_couplers, 2), dtype=bool)
    for element, side in zip(problem.elements, section.tolist(), strict=True):
        occupied[element.substation, side] |= not outage.removes(element)
    if outage.module is not None and problem.surviving_share(outage) > 0:
        for substation, converters in enumerate(problem.soft_converters):
            occupied[substation, 1 - outage.module] |= outage.index in converters
    return np.asarray(occupied.all(axis=1))
