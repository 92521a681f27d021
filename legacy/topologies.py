"""Released functions that `Topology` has replaced."""

from softsplit.cases.columns import Bools, Ints
from softsplit.cases.contingencies import Contingency
from softsplit.oracle.model.problem import Problem
from softsplit.oracle.network.topology import Topology


def effective_couplers(problem: Problem, section: Ints, outage: Contingency) -> Bools:
    """The couplers with something in service on each section."""
    return Topology(problem, section, outage).can_part_anything()[: problem.n_couplers]


def can_part_branches(problem: Problem, section: Ints, outage: Contingency) -> Bools:
    """For each substation, whether it has a live branch on each section after an outage."""
    return Topology(problem, section, outage).can_part_branches()[: problem.n_couplers]
