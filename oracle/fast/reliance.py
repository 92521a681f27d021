"""Which ideal substations a master's solution relies on. Making any other one exact would not raise its bound."""

import highspy
import numpy as np

from softsplit.cases.columns import Floats
from softsplit.oracle.fast.master import Master
from softsplit.oracle.lp.linear import INF, INFEASIBLE, Status, checked, new_highs

#: A smaller angle is the solver's rounding, and a solution dearer by this share is as cheap.
_USED_ANGLE = 1e-6
_AS_CHEAP = 1e-7


def least_ideal(master: Master, values: Floats) -> Floats:
    """Among the solutions that are as cheap, one that uses ideal substations least."""
    if not master.ideal_angles:
        return values
    model = master.model
    highs = _with_binaries_kept(master, values)
    priced = np.flatnonzero(model.cost).astype(np.int32)
    objective = float(model.cost @ values)
    checked(highs.addRow(-INF, objective + _AS_CHEAP * abs(objective), len(priced), priced, model.cost[priced]))

    is_ideal_angle = np.zeros(model.n_columns)
    is_ideal_angle[np.concatenate(list(master.ideal_angles.values()))] = 1.0
    checked(highs.changeColsCost(model.n_columns, np.arange(model.n_columns, dtype=np.int32), is_ideal_angle))
    return np.array(highs.getSolution().col_value) if _run(master, highs) == Status.kOptimal else values


def most_needed(master: Master, values: Floats, contingency: int, ideal: list[int]) -> list[int]:
    """The ideal substations that a solution uses in one state. First come those whose closing would cost most."""
    angles = {substation: master.ideal_angles[contingency, substation].astype(np.int32) for substation in ideal}
    use = {substation: values[columns].sum() for substation, columns in angles.items()}
    used = [substation for substation in ideal if use[substation] > _USED_ANGLE]
    if len(used) < 2:
        return used
    highs = _with_binaries_kept(master, values)
    objective = float(master.model.cost @ values)
    cost_without = {}
    for substation in used:
        columns = angles[substation]
        zeros = np.zeros(len(columns))
        checked(highs.changeColsBounds(len(columns), columns, zeros, zeros))
        status = _run(master, highs)
        cost = highs.getObjectiveValue() if status == Status.kOptimal else INF if status in INFEASIBLE else objective
        cost_without[substation] = max(cost, objective + 2 * _AS_CHEAP * abs(objective))  # so that the free ones tie
        checked(highs.changeColsBounds(len(columns), columns, zeros, master.model.upper[columns]))
    return sorted(used, key=lambda substation: (-cost_without[substation], -use[substation]))


def _with_binaries_kept(master: Master, values: Floats) -> highspy.Highs:
    """The master as an LP, on a solver of its own."""
    highs = new_highs(time_limit=master.deadline.remaining)
    checked(highs.passModel(master.highs.getLp()))
    binaries = master.model.integers.astype(np.int32)
    chosen = values[binaries].round()
    checked(highs.changeColsIntegrality(len(binaries), binaries, np.zeros(len(binaries), np.uint8)))
    checked(highs.changeColsBounds(len(binaries), binaries, chosen, chosen))
    return highs


def _run(master: Master, highs: highspy.Highs) -> Status:
    highs.run()
    master.spend(max(highs.getInfo().simplex_iteration_count, 0))
    return highs.getModelStatus()
