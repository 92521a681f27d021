"""A small hybrid case to edit, and a plain DC OPF and AC power flow to check what a grid means."""

import warnings

import numpy as np
from scipy.optimize import linprog, root
from scipy.sparse import block_array, coo_array, diags_array, eye_array

from softsplit.cases import CaseWarning, load_case

AC = """\
function mpc = sample
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 3 0 0 0 0 1 1 0 345 1 1.1 0.9;
  7 1 90.5 0 0 0 1 1 0 345 1 1.1 0.9;
  30 2 60 0 0 0 1 1 0 345 1 1.1 0.9;
];
mpc.gen = [
  10 0 0 99 -99 1 100 1 200 0;
  30 0 0 99 -99 1 100 1 150 5;
];
mpc.branch = [
  10 7 0 0.1 0 80 0 0 0 0 1 -360 360;
  7 30 0 0.2 0 70 0 0 0 0 1 -360 360;
  10 30 0 0.25 0 60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 0 10 0 0 0 0;
  2 0 0 3 0 30 4 0 0 0;
];
"""
DC = """\
%column_names% busdc_i Pdc
mpc.busdc = [
  1 0;
  2 0;
];
%column_names% busdc_i busac_i status Pacmax Pacmin
mpc.convdc = [
  1 10 1 50 -50;
  2 7 1 40 -40;
];
%column_names% fbusdc tbusdc rateA status
mpc.branchdc = [
  1 2 45 1;
];
"""
HYBRID = AC + DC


def edited(*changes, text=HYBRID):
    """The text with each (old, new) pair replaced."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def load_quietly(case, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", CaseWarning)
        return load_case(case, **options)


def load_text(folder, text):
    path = folder / "sample.m"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return load_quietly(path)


def dc_opf(grid):
    """The least generation cost. Variables: outputs, costs, angles, flows, set-points, DC flows."""

    def at(rows, n_rows):
        return coo_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(n_rows, len(rows)))

    n, n_dc = grid.n_bus, grid.n_dc_bus
    leaving = at(grid.branch_from, n) - at(grid.branch_to, n)
    dc_leaving = at(grid.dc_branch_from, n_dc) - at(grid.dc_branch_to, n_dc)
    owner = at(grid.segment_gen, grid.n_gen).T
    ohm = diags_array(grid.susceptance_mw) @ leaving.T
    matrix = block_array(
        [
            [at(grid.gen_bus, n), None, None, -leaving, at(grid.converter_bus, n), None],
            [None, None, ohm, -eye_array(grid.n_branch), None, None],
            [None, None, None, None, -at(grid.converter_dc_bus, n_dc), -dc_leaving],
            [diags_array(grid.segment_slope) @ owner, -owner, None, None, None, None],
        ]
    ).tocsr()
    equal = np.concatenate([grid.demand_mw, grid.susceptance_mw * grid.shift_rad, grid.dc_load_mw])
    free = np.full(grid.n_gen + n, np.inf)
    free[grid.n_gen + np.unique(grid.island, return_index=True)[1]] = 0
    low = np.concatenate([grid.gen_min_mw, -free, -grid.rating_mw, grid.converter_min_mw, -grid.dc_rating_mw])
    high = np.concatenate([grid.gen_max_mw, free, grid.rating_mw, grid.converter_max_mw, grid.dc_rating_mw])
    cost = np.zeros(len(low))
    cost[grid.n_gen : 2 * grid.n_gen] = 1
    rows = len(equal)
    result = linprog(cost, matrix[rows:], -grid.segment_intercept, matrix[:rows], equal, np.c_[low, high])
    assert result.success, result.message
    return result.fun


def ac_power_flow(grid, gen_mw, converter_mw):
    """Each bus's complex voltage, and the MVA into each branch's from end, by MINPACK on the grid's AC data.

    A unit with room in Q holds its set-point, without limits. The first such bus of an island is its slack.
    """
    ac = grid.ac
    series = 1 / (ac.resistance_pu + 1j * ac.reactance_pu)
    tap = ac.tap_ratio * np.exp(1j * grid.shift_rad)
    from_shunt = ac.from_g_pu + 1j * (ac.from_b_pu + ac.charging_pu / 2)
    to_shunt = ac.to_g_pu + 1j * (ac.to_b_pu + ac.charging_pu / 2)
    bus = np.concatenate([grid.gen_bus, grid.converter_bus])
    min_mvar = np.concatenate([ac.gen_min_mvar, ac.converter_min_mvar])
    holds = min_mvar < np.concatenate([ac.gen_max_mvar, ac.converter_max_mvar])
    injected = -(grid.load_mw + 1j * ac.load_mvar)
    np.add.at(injected, bus, np.concatenate([gen_mw, converter_mw]) + 1j * np.where(holds, 0, min_mvar))
    held_pu = np.zeros(grid.n_bus)
    held_pu[bus[holds]] = np.concatenate([ac.gen_vm_pu, ac.converter_vm_pu])[holds]
    slack = bus[holds][np.unique(grid.island[bus[holds]], return_index=True)[1]]

    def state(unknowns):
        voltage = unknowns[: grid.n_bus] * np.exp(1j * unknowns[grid.n_bus :])
        start = voltage[grid.branch_from] / tap
        end = voltage[grid.branch_to]
        into_start = start * np.conj(series * (start - end) + from_shunt * start) * ac.base_mva
        into_end = end * np.conj(series * (end - start) + to_shunt * end) * ac.base_mva
        return voltage, into_start, into_end

    def mismatch(unknowns):
        voltage, into_start, into_end = state(unknowns)
        surplus = injected - (grid.shunt_mw - 1j * ac.shunt_mvar) * abs(voltage) ** 2
        np.subtract.at(surplus, grid.branch_from, into_start)
        np.subtract.at(surplus, grid.branch_to, into_end)
        surplus.real[slack] = np.angle(voltage[slack])
        return np.concatenate([surplus.real, np.where(held_pu > 0, abs(voltage) - held_pu, surplus.imag)])

    result = root(mismatch, np.concatenate([np.ones(grid.n_bus), np.zeros(grid.n_bus)]), tol=1e-13)
    assert abs(mismatch(result.x)).max() < 1e-5
    return state(result.x)[:2]
