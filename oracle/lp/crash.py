"""A first basis for a large network LP, without which the simplex method spends a pivot on every branch."""

import highspy

from softsplit.cases.columns import Ints
from softsplit.oracle.lp.linear import checked

#: Up to this many rows a cold solve takes under a second. Such LPs keep it, because another start can end at
#: another of several optima, and that would change the observations of the released environments.
LARGEST_COLD_LP = 5000


def start_from_power_flow(highs: highspy.Highs, *flows: Ints) -> None:
    """Start a large LP from a power flow: the given flow columns are basic, and all injections at a bound.

    There is one flow for each of Kirchhoff's rows but one in each island. HiGHS completes the basis with slacks.
    """
    if highs.getNumRow() <= LARGEST_COLD_LP:
        return
    column_status = [highspy.HighsBasisStatus.kNonbasic] * highs.getNumCol()
    for columns in flows:
        for column in columns.tolist():
            column_status[column] = highspy.HighsBasisStatus.kBasic
    basis = highspy.HighsBasis()
    basis.col_status = column_status
    basis.row_status = [highspy.HighsBasisStatus.kNonbasic] * highs.getNumRow()
    basis.alien = True  # not a complete basis
    checked(highs.setBasis(basis))
