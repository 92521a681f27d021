"""A pandapower network gives the optimum of pandapower's own DC OPF."""

import warnings

import pandapower as pp
import pandapower.networks
import pytest
from case_samples import dc_opf, load_quietly

from softsplit.cases import InputError, load_case

LINE = "490-AL1/64-ST1A 380.0"


def pandapower_optimum(net):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.rundcopp(net)
    return net.res_cost


@pytest.fixture
def net():
    net = pp.create_empty_network(name="mixed")
    for index, kv in [(4, 380), (9, 380), (2, 380), (12, 380), (20, 110), (21, 20), (30, 380)]:
        pp.create_bus(net, kv, index=index, in_service=index != 30)
    pp.create_switch(net, 2, 12, "b")
    for start, end in [(4, 9), (9, 2), (4, 12), (4, 2), (9, 30)]:
        pp.create_line(net, start, end, 50, LINE, max_loading_percent=20)
    pp.create_switch(net, 2, 3, "l", closed=False)
    pp.create_transformer3w_from_parameters(
        net, 9, 20, 21, 380, 110, 20, 100, 80, 40, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0, max_loading_percent=100
    )
    pp.create_loads(net, [12, 9, 20, 21, 30], [300, 100, 40, 10, 999], scaling=0.9)
    pp.create_shunt(net, 9, q_mvar=0, p_mw=2)
    pp.create_sgen(net, 20, 15)
    reactive = {"min_q_mvar": -99, "max_q_mvar": 99}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 4, min_p_mw=0, max_p_mw=900), "ext_grid", 10)
    pp.create_gen(net, 9, 0, min_p_mw=0, max_p_mw=500, in_service=False, **reactive)
    pp.create_poly_cost(net, pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=500, **reactive), "gen", 40, 7)
    flexible = pp.create_load(net, 4, 0, controllable=True, min_p_mw=0, max_p_mw=30, **reactive)
    pp.create_poly_cost(net, flexible, "load", -25)
    return net


@pytest.mark.parametrize("name", ["case5", "case30", "case39"])
def test_library_networks(name):
    net = getattr(pandapower.networks, name)()
    assert dc_opf(load_quietly(net)) == pytest.approx(pandapower_optimum(net), rel=2e-4)


def test_switches_transformers_and_flexible_loads(net):
    before = pp.to_json(net)
    grid = load_quietly(net)
    assert pp.to_json(net) == before
    assert grid.name == "mixed"
    assert sorted(grid.bus_id)[:5] == [2, 4, 9, 20, 21]
    assert (grid.n_bus, grid.branch_id.tolist()) == (6, [1, 2, 3, 6, 7, 8])
    assert grid.load_mw[grid.bus_index(2)] == pytest.approx(270)
    assert grid.gen_id.tolist() == [1, 3, 4, 5]
    assert dc_opf(grid) == pytest.approx(pandapower_optimum(net), rel=1e-6)


def test_dcline(net):
    without = dc_opf(load_quietly(net))
    limits = {"min_q_from_mvar": 0, "min_q_to_mvar": 0, "max_q_from_mvar": 0, "max_q_to_mvar": 0}
    pp.create_dcline(net, 4, 2, 1, 0, 0, 1, 1, max_p_mw=20, **limits)
    optimum = dc_opf(load_quietly(net))
    assert optimum == pytest.approx(without - 20 * (40 - 10))
    assert optimum == pytest.approx(pandapower_optimum(net), rel=1e-6)


def test_piecewise_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 100, 5], [100, 900, 10]])
    pp.create_pwl_cost(net, 1, "gen", [[0, 500, 40]])
    assert dc_opf(load_quietly(net)) == pytest.approx(pandapower_optimum(net), rel=1e-6)
    pp.create_pwl_cost(net, 5, "load", [[0, 10, -50], [10, 30, -20]])
    grid = load_quietly(net)
    assert grid.generation_costs(grid.gen_min_mw)[-1] == pytest.approx(-900)


def test_notes(net):
    pp.create_bus_dc(net, 320)
    del net.line["max_loading_percent"]
    notes = " ".join(load_quietly(net).notes)
    assert "net.bus_dc is not modelled" in notes
    assert "3 branch(es) have no max_loading_percent" in notes
    assert "(bus 12)" in notes


def test_refusals(net):
    net.gen.loc[1, "min_p_mw"] = 600
    with pytest.raises(InputError, match=r"net\.gen 1: .*Pmin = 600"):
        load_case(net)
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(InputError, match="create_poly_cost"):
        load_case(net)
    with pytest.raises(InputError, match="cannot be converted"):
        load_case(pp.create_empty_network())
