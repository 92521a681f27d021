"""A PyPSA network gives PyPSA's own optimum."""

import numpy as np
import pytest
from case_samples import ac_power_flow, dc_opf, load_quietly

from softsplit.cases import InputError, load_case, read_timeseries
from softsplit.cases.names import branch_names, bus_names, converter_names, dc_branch_names, generator_names
from softsplit.common import text
from softsplit.oracle import solve

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
QUIET = {"solver_name": "highs", "solver_options": {"output_flag": False, "threads": 1}}


@pytest.fixture
def network():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", ["North", "East", "South", "Town"], v_nom=[380, 380, 380, 110], x=[1, 2, 1, 3], y=[5, 4, 3, 3])
    ends = {"bus0": ["North", "North", "East", "North"], "bus1": ["East", "South", "South", "South"]}
    n.add("Line", ["N-E", "N-S", "E-S", "Old"], **ends, x=[40, 50, 30, 9], r=4, b=1e-4, s_nom=200, s_max_pu=0.7)
    n.lines.loc["Old", "active"] = False
    for name, bus, tap in (("T1", "East", 1.05), ("T2", "South", 1)):
        n.add("Transformer", name, bus0=bus, bus1="Town", x=0.1, r=0.002, b=-0.01, s_nom=100, tap_ratio=tap)
    n.add("Generator", "Wind", bus="North", p_nom=500, p_max_pu=[0.9, 0.2], marginal_cost=5, control="Slack")
    n.add("Generator", "Gas", bus="South", p_nom=400, p_min_pu=0.05, marginal_cost=[50, 60], control="PV")
    n.add("Load", "City", bus="South", p_set=[250, 200], q_set=30)
    n.add("Load", "Homes", bus="Town", p_set=60)
    n.add("Link", "Cable", bus0="North", bus1="South", p_nom=25, p_min_pu=-1)
    return n


def pypsa_optimum(network, snapshot=0):
    assert network.optimize(snapshots=[snapshot], **QUIET) == ("ok", "optimal")
    return network.objective


def test_names_and_the_plain_optimum(network):
    network.add("StorageUnit", "Battery", bus="South", p_nom=30, state_of_charge_initial=10, marginal_cost=1)
    grid = load_quietly(network)
    assert bus_names(grid) == ["North", "East", "South", "Town"]
    assert branch_names(grid) == ["line:N-E", "line:N-S", "line:E-S", "line:T1", "line:T2"]
    assert (grid.branch_id.tolist(), grid.coordinates[3].tolist()) == ([1, 2, 3, 5, 6], [3, 3])
    assert generator_names(grid) == ["gen:Wind", "gen:Gas", "gen:Battery"]
    assert (converter_names(grid), dc_branch_names(grid)) == (
        ["converter:Cable:0", "converter:Cable:1"],
        ["dcline:Cable"],
    )
    assert not network.lines.x_pu.any()  # the network is as it was
    network.remove("Line", "Old")  # PyPSA 1.2 holds the angle across an inactive line at zero
    assert dc_opf(grid) == pytest.approx(pypsa_optimum(network), rel=1e-7)


@pytest.mark.slow
def test_the_security_constrained_optimum(network):
    """PyPSA allows no action after an outage, which a prohibitive price on shedding does here."""
    network.remove("Line", "Old")
    grid = load_quietly(network)
    lines = ["N-E", "N-S", "E-S"]
    ours = solve(grid, mode="scopf", contingencies=[f"line:{line}" for line in lines], shed_price=1e6, gap=0, workers=1)
    network.optimize.optimize_security_constrained(snapshots=[0], branch_outages=lines, **QUIET)
    assert ours.objective == pytest.approx(network.objective, rel=1e-7)
    assert ours.objective > 1.2 * dc_opf(grid)


@pytest.mark.slow
def test_a_dc_grid_with_a_generator_on_it(network):
    network.remove("Line", "Old")
    network.add("Bus", ["D1", "D2", "D3"], carrier="DC", v_nom=320)
    network.add("Line", ["a", "b", "c"], bus0=["D1", "D2", "D1"], bus1=["D2", "D3", "D3"], r=[1, 2, 1], s_nom=15)
    network.add("Link", ["In", "Out"], bus0=["North", "D3"], bus1=["D1", "South"], p_nom=50)
    network.add("Generator", "Offshore", bus="D2", p_nom=4, marginal_cost=1)
    ours = solve(load_quietly(network), mode="scopf", contingencies="none", dc_grid="resistive", workers=1)
    assert ours.objective == pytest.approx(pypsa_optimum(network), rel=1e-7)


@pytest.mark.parametrize("tap_side", [0, 1])
def test_ac_data_give_pypsas_own_power_flow(network, tap_side):
    network.remove("Line", "Old")
    network.transformers["tap_side"] = tap_side
    network.transformers.loc["T2", "phase_shift"] = 2.0
    network.generators.loc["Gas", "p_set"] = 100.0
    network.links["p_set"] = 10.0
    grid = load_quietly(network, costs="redispatch")
    network.pf(0)
    voltage, flow_mva = ac_power_flow(grid, grid.ac.gen_mw, grid.ac.converter_mw)
    assert abs(voltage) == pytest.approx(network.buses_t.v_mag_pu.loc[0].to_numpy(), abs=1e-6)
    assert flow_mva.real == pytest.approx(np.r_[network.lines_t.p0.loc[0], network.transformers_t.p0.loc[0]], abs=1e-4)


@pytest.mark.parametrize("name", [pytest.param("net.nc", marks=pytest.mark.slow), "folder"])
def test_files_give_the_grid_and_its_snapshots(network, tmp_path, monkeypatch, name):
    (network.export_to_netcdf if "." in name else network.export_to_csv_folder)(tmp_path / name)
    grid = load_quietly(tmp_path / name)
    assert grid == load_quietly(network)
    series = read_timeseries(tmp_path / name, grid)
    assert series.load_mw.tolist() == [[0, 0, 250, 60], [0, 0, 200, 60]]
    assert series.gen_max_mw.tolist() == [[450, 400], [100, 400]]
    assert series.cost_scale.tolist() == [[1, 1], [1, 1.2]]
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more"):
        load_case(tmp_path / name)


def test_refusals(network, tmp_path):
    with pytest.raises(InputError, match="another grid"):
        read_timeseries(network, load_case("case5"))
    network.export_to_csv_folder(tmp_path / "folder")
    for content, message in [(",CITY\n0,1\n1,1\n", "Did you mean 'City'"), (",City\n0,1\n1,n/a\n", "line 3: the load")]:
        (tmp_path / "folder" / "loads-p_set.csv").write_text(content)
        with pytest.raises(InputError, match=message):
            load_case(tmp_path / "folder")
    network.links["efficiency"] = 0.4
    with pytest.raises(InputError, match=r"Link 'Cable': its efficiency is 0\.4"):
        load_case(network)
    (tmp_path / "buses.csv").write_text("name;v_nom\na;380\n")
    with pytest.raises(InputError, match=r"buses\.csv, line 1: .*commas"):
        load_case(tmp_path)
    (tmp_path / "net.nc").write_text("not netCDF")
    with pytest.raises(InputError, match="PyPSA cannot read it"):
        load_case(tmp_path / "net.nc")
