"""The losses of converters and DC branches in a nonlinear model, drawn where the power flow draws them."""

import math

import numpy as np

from softsplit.cases.columns import Ints
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.opf.model import NonlinearModel
from softsplit.oracle.ac.opf.terms import ConverterLosses
from softsplit.oracle.ac.repairing.moves import Moves
from softsplit.oracle.lp.linear import INF

#: The corner that the losses have at no load is rounded off within so many MVA. That overstates them by some kW.
_ROUNDING_MVA = 2.0


def add_converter_losses(
    model: NonlinearModel, flow: PowerFlow, active: Ints, voltage: Ints, mvar: Ints, slack: Ints, source_mw: Moves
) -> None:
    """Add both kinds of losses to one state.

    Args:
        model: The model that holds the state.
        flow: The state that its changes count from.
        active: Per node, the row of the active power that leaves it.
        voltage: Per node, the column of its voltage.
        mvar: Per node, the column of its sources' Q.
        slack: Per island, the column of the change in its slack.
        source_mw: The changes of the sources' schedules.
    """
    _add_module_losses(model, flow, active, voltage, mvar, source_mw)
    _add_dc_losses(model, flow, active, slack, source_mw)


def _add_module_losses(
    model: NonlinearModel, flow: PowerFlow, active: Ints, voltage: Ints, mvar: Ints, source_mw: Moves
) -> None:
    sources = flow.sources
    network = flow.topology.network
    ac = network.ac
    modules = np.flatnonzero(sources.running & ~network.is_gen)
    station = (modules - network.grid.n_gen) // 2
    node = flow.topology.source_node[modules]
    share = sources.share[modules]

    present_mw = sources.scheduled_mw[modules]
    module_mw = model.add_variables(present_mw, -INF, INF)
    source_mw.add_to(model.add_rows(len(modules), present_mw, present_mw, (1, module_mw)), -1, modules)

    # A module's Q is a straight line in that of its node.
    at_zero = sources.source_mvar(np.zeros(network.n_nodes))[modules]
    per_mvar = sources.source_mvar(np.ones(network.n_nodes))[modules] - at_zero
    module_mvar = model.add_variables(at_zero + per_mvar * flow.node_mvar[node], -INF, INF)
    model.add_rows(len(modules), at_zero, at_zero, (1, module_mvar), (-per_mvar, mvar[node]))

    model.add_terms(active[node], share * ac.loss_a_mw[station], model.add_column(1, 1))
    ka_per_mva = 1 / (math.sqrt(3) * ac.converter_kv[station])
    loss_c_ohm = np.where(present_mw < 0, ac.loss_c_rectifier_ohm[station], ac.loss_c_inverter_ohm[station])
    losses = ConverterLosses(
        rows=active[node][None],
        columns=np.array([module_mw, module_mvar, voltage[node]]),
        linear=ac.loss_b_kv[station] * ka_per_mva,
        quadratic=loss_c_ohm * ka_per_mva**2 / share,
        of_power=ac.loss_share[station],
        rounding_mva=_ROUNDING_MVA * share,
    )
    model.add_nonlinear(losses)


def _add_dc_losses(model: NonlinearModel, flow: PowerFlow, active: Ints, slack: Ints, source_mw: Moves) -> None:
    """What each DC grid lacks: its branches' losses, and the slack that its modules lend to islands."""
    sources = flow.sources
    topology = flow.topology
    network = topology.network
    grid = network.grid
    modules = np.flatnonzero(~network.is_gen)
    dc_bus = np.repeat(grid.converter_dc_bus, 2)
    dc_island, division = network.dc_division(topology.lost_dc_branches)
    dc_grid = dc_island[dc_bus]

    drawn_mw = flow.schedule.dc_load_mw + np.bincount(dc_bus, sources.scheduled_mw[modules], grid.n_dc_bus)
    present_mw = division @ drawn_mw
    branch_mw = model.add_variables(present_mw, -INF, INF)
    rows = model.add_rows(grid.n_dc_branch, present_mw, present_mw, (1, branch_mw))
    branch, module = np.nonzero(division[:, dc_bus])
    source_mw.add_to(rows[branch], -division[branch, dc_bus[module]], modules[module])

    slack_part_mw, slack_share = sources.slack_shares(flow.slack_mw)
    lent_mw = np.bincount(dc_grid, slack_part_mw[modules], dc_island.max() + 1).astype(float)
    lacking_mw = model.add_variables(lent_mw, -INF, INF)
    rows = model.add_rows(len(lent_mw), lent_mw, lent_mw, (1, lacking_mw))
    model.add_terms(rows[dc_grid], -slack_share[modules], slack[topology.source_island[modules]])
    loss_per_square_mw = network.dc_resistance_pu / (network.ac.dc_poles * network.base_mva)
    model.add_products(rows[dc_island[grid.dc_branch_from]], -loss_per_square_mw, branch_mw, branch_mw)
    model.add_terms(active[topology.source_node[modules]], sources.dc_supply_share, lacking_mw[dc_grid])
