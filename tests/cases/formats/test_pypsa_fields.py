"""Whatever a PyPSA network says is read as PyPSA reads it, named in a warning, or refused."""

import warnings

import gymnasium
import numpy as np
import pandas as pd
import pytest
from case_samples import ac_power_flow, dc_opf, load_quietly

from softsplit.cases import CaseWarning, InputError, load_case, read_timeseries
from softsplit.cases.formats.fields import Use, unclassed
from softsplit.cases.formats.pypsa.fields import FIELDS, table_of
from softsplit.cases.names import branch_names, generator_names
from softsplit.oracle import solve

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
QUIET = {"solver_name": "highs", "solver_options": {"output_flag": False, "threads": 1}}
LINE_TYPE = "Al/St 240/40 2-bundle 220.0"


def two_buses(n_snapshots=1):
    """200 MW of load at b, a cheap unit behind a line of 150 MW, and a dear one beside the load: $4,500."""
    n = pypsa.Network()
    n.set_snapshots(range(n_snapshots))
    n.add("Bus", ["a", "b"], v_nom=220)
    n.add("Line", "ab", bus0="a", bus1="b", x=20, s_nom=150)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=300, marginal_cost=[10, 60])
    n.add("Load", "town", bus="b", p_set=200)
    return n


@pytest.fixture
def n():
    return two_buses()


@pytest.fixture
def folder(tmp_path):
    """The same network as a user would type it."""
    files = {
        "buses": "name,v_nom\na,220\nb,220\n",
        "lines": "name,bus0,bus1,x,s_nom\nab,a,b,20,150\n",
        "generators": "name,bus,p_nom,marginal_cost\ncheap,a,300,10\ndear,b,300,60\n",
        "loads": "name,bus,p_set\ntown,b,200\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def change(table, name, **values):
    for attribute, value in values.items():
        table.loc[name, attribute] = value


def optimum(network):
    assert network.optimize(**QUIET) == ("ok", "optimal")
    return network.objective


def names(notes, *words):
    """Whether one note has all these words."""
    return any(all(word in note for word in words) for note in notes)


def linear_flows(grid):
    """The flows of the grid's own dispatch, which must balance."""
    leaving = np.eye(grid.n_bus)[grid.branch_from] - np.eye(grid.n_bus)[grid.branch_to]
    injected = np.bincount(grid.gen_bus, grid.ac.gen_mw, grid.n_bus) - grid.demand_mw
    injected += np.bincount(grid.converter_bus, grid.ac.converter_mw, grid.n_bus)
    assert injected.sum() == pytest.approx(0, abs=1e-6)
    shifted = grid.susceptance_mw * grid.shift_rad
    angles = np.linalg.pinv(leaving.T * grid.susceptance_mw @ leaving) @ (injected + leaving.T @ shifted)
    return grid.susceptance_mw * (leaving @ angles) - shifted


def series_and_notes(source, grid):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)
        series = read_timeseries(source, grid)
    return series, [str(warning.message) for warning in caught if warning.category is CaseWarning]


def test_every_attribute_of_the_installed_pypsa_has_a_class(n):
    tables = {table.name: table for table in FIELDS}
    for component in n.components.values():
        columns = {*component.defaults.index, *component.static.columns, *component.dynamic}
        assert unclassed(tables[component.name], sorted(columns)) == [], component.name
        listed = [name for name in tables[component.name].read.split() if "*" not in name]
        assert set(listed) <= columns
    assert unclassed(tables["snapshot_weightings"], n.snapshot_weightings.columns) == []
    assert table_of("Generator").class_of("new_in_the_next_version") is None
    assert not isinstance(table_of("NewComponent").whole, Use)


def test_an_ordinary_network_has_no_notes_even_when_solved(n, folder):
    assert load_quietly(n).notes == load_quietly(folder).notes == ()
    assert dc_opf(load_quietly(folder)) == optimum(n) == 4500
    assert load_quietly(n).notes == ()
    n.lpf()
    assert load_quietly(n).notes == ()


def test_what_is_not_modelled_or_not_known_is_named(n):
    change(n.generators, "dear", must_run=1.0, start_up_cost=5.0, committable=True)
    change(n.generators, "cheap", shut_down_cost=5.0)  # without effect, as it is not committable
    change(n.lines, "ab", v_ang_max=30.0)
    n.lines_t["s_nom"] = pd.DataFrame({"ab": [90.0]})
    n.loads_t["flexible"] = pd.DataFrame({"town": [9.0]})
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=9, efficiency=0.97, marginal_cost=pd.Series([2.0]), delay=1)
    n.add("Link", "unused", bus0="a", bus1="gone", marginal_cost=3, efficiency=0.2, active=False)
    n.add("Process", "mill", bus0="a", bus1="b")
    n.add("GlobalConstraint", "co2", sense="<=", constant=10)
    n.add("StorageUnit", "pump", bus="b", p_nom=5, p_store_set=0.0, marginal_cost=-1)
    n.add("Bus", "tank", carrier="H2")
    n.snapshot_weightings["objective"] = 3.0
    notes = load_quietly(n).notes
    for words in [
        ("must_run", "dear"),
        ("start_up_cost", "dear"),
        ("v_ang_max", "ab"),
        ("s_nom", "ab"),
        ("flexible", "town"),
        ("marginal_cost", "cable"),
        ("delay", "cable"),
        ("efficiency", "cable"),
        ("Process", "mill"),
        ("GlobalConstraint", "co2"),
        ("p_store_set", "pump"),
        ("charging too", "pump"),
        ("carriers", "tank"),
        ("weighting of 3",),
    ]:
        assert names(notes, *words), words
    assert not names(notes, "cheap")
    assert not names(notes, "unused")


def with_booster(n, **transformer):
    n.add("TransformerType", "booster", s_nom=300, vsc=12, vscr=0.1, phase_shift=5, tap_step=1.0)
    n.add("Transformer", "t", bus0="a", bus1="b", type="booster", **transformer)
    n.generators["p_set"] = [200.0, 0.0]
    return n


def test_the_phase_shift_of_a_type(n):
    grid = load_quietly(with_booster(n), costs="redispatch")
    assert linear_flows(grid)[0] == pytest.approx(205.7, abs=0.05)
    assert dc_opf(grid) == pytest.approx(226.42, abs=0.005)
    assert names(grid.notes, "Phase shifts", "Transformer t")


@pytest.mark.parametrize("tap_side", [0, 1])
def test_types_circuits_shunts_slacks_and_controls_give_pypsas_power_flows(n, tap_side):
    with_booster(n, tap_position=3, num_parallel=2, phase_shift=-9)
    change(n.transformer_types, "booster", tap_side=tap_side, tap_neutral=1, pfe=60.0, i0=0.1)
    n.add("Bus", "c", v_nom=220)
    n.add("Line", ["ac", "cb"], bus0=["a", "c"], bus1=["c", "b"], type=LINE_TYPE, length=40, num_parallel=[3, 1.5])
    n.add("ShuntImpedance", "filter", bus="c", g=1e-4, b=2e-4)
    n.add("Link", "cable", bus0="c", bus1="b", p_nom=50, p_set=20)
    n.add("Generator", "fixed", bus="c", p_nom=50, p_set=30, control="PQ")
    n.generators.loc[["cheap", "dear"], "control"] = "Slack"
    grid = load_quietly(n, costs="redispatch")
    assert branch_names(grid) == [f"line:{name}" for name in ("ab", "ac", "cb", "t", "ac#2", "ac#3", "t#2")]
    for words in [("first slack", "dear"), ("fails as a whole", "cb"), ("take the place", "t"), ("balance", "cheap")]:
        assert names(grid.notes, *words), words

    def per_circuit():
        return np.r_[n.lines_t.p0.loc[0] / [1, 3, 1], n.transformers_t.p0.loc[0] / 2][[0, 1, 2, 3, 1, 1, 3]]

    n.lpf()
    assert linear_flows(grid) == pytest.approx(per_circuit())
    assert grid.ac.gen_mw == pytest.approx(n.generators_t.p.loc[0].to_numpy())
    n.pf()
    voltage, flow_mva = ac_power_flow(grid, grid.ac.gen_mw, grid.ac.converter_mw)
    assert abs(voltage) == pytest.approx(n.buses_t.v_mag_pu.loc[0].to_numpy(), abs=1e-6)
    assert flow_mva.real == pytest.approx(per_circuit(), abs=1e-4)


@pytest.mark.parametrize("line", [{}, {"type": LINE_TYPE, "length": 50.0}])
def test_one_circuit_fails_at_a_time(n, line):
    change(n.lines, "ab", num_parallel=2.0, **line)
    grid = load_quietly(n)
    assert dc_opf(grid) == pytest.approx(4500)
    secure = solve(grid, mode="scopf", contingencies=["line:ab"], shed_price=1e6, gap=0, workers=1)
    assert secure.objective == pytest.approx(75 * 10 + 125 * 60)


def test_a_limit_of_0_and_a_line_without_circuits(n):
    n.add("Line", "planned", bus0="a", bus1="b", type=LINE_TYPE, length=9, num_parallel=0)
    change(n.lines, "ab", s_max_pu=0.0)
    grid = load_quietly(n)
    assert grid.rating_mw.tolist() == [0]
    assert dc_opf(grid) == pytest.approx(200 * 60)
    assert names(grid.notes, "carries nothing", "ab")
    assert names(grid.notes, "left out", "planned")


def test_a_default_control_is_no_choice_without_set_points(n):
    change(n.lines, "ab", r=2.0)
    change(n.buses, "a", v_mag_pu_min=0.97)
    grid = load_quietly(n)
    assert grid.ac.gen_max_mvar.tolist() == [np.inf, np.inf]
    assert names(grid.notes, "control PQ", "dear")
    assert grid.ac.vm_min_pu.tolist() == [0.97, 0.9]
    change(n.generators, "dear", q_set=15.0)
    assert load_quietly(n).ac.gen_max_mvar.tolist() == [np.inf, 15]


COMMITTED = {"committable": True, "p_min_pu": 0.5}
#: What to add at bus b, and the cost that PyPSA's optimisation finds.
BINDING = {
    "inactive": ("Generator", {"active": False}, 4500),
    "energy at most": ("Generator", {"e_sum_max": 20}, 3320),
    "energy at least": ("Generator", {"marginal_cost": 70, "e_sum_min": 20}, 4700),
    "ramp up": ("Generator", {"p_init": 10, "ramp_limit_up": 0.2}, 2730),
    "ramp down": ("Generator", {"marginal_cost": 70, "p_init": 50, "ramp_limit_down": 0.2}, 4800),
    "start": ("Generator", {"committable": True, "up_time_before": 0, "ramp_limit_start_up": 0.2}, 3320),
    "must stay off": ("Generator", {**COMMITTED, "up_time_before": 0, "down_time_before": 1, "min_down_time": 3}, 4500),
    "was off": ("Generator", {**COMMITTED, "up_time_before": 0, "marginal_cost": 70}, 4500),
    "stand-by": ("Generator", {**COMMITTED, "stand_by_cost": 33}, 1133),
    "set capacity": ("Generator", {"p_nom_extendable": True, "p_nom_set": 20}, 3320),
    "set charge": ("StorageUnit", {"state_of_charge_set": 9, "efficiency_store": 0.9}, 5100),
    "inflow": ("StorageUnit", {"cyclic_state_of_charge": True, "inflow": 25, "efficiency_dispatch": 0.8}, 3320),
    "set energy": ("Store", {"e_nom": 100, "e_initial": 50, "e_set": 30}, 3320),
}


def with_extra(n, name):
    kind, attributes, cost = BINDING[name]
    usual = {"marginal_cost": 1} | ({} if kind == "Store" else {"p_nom": 100})
    n.add(kind, "extra", bus="b", **usual | attributes)
    return cost


@pytest.mark.parametrize("name", BINDING)
def test_what_binds_in_one_snapshot(n, name):
    cost = with_extra(n, name)
    assert dc_opf(load_quietly(n)) == pytest.approx(cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", BINDING)
def test_pypsa_finds_the_same_costs(n, name):
    cost = with_extra(n, name)
    assert optimum(n) == pytest.approx(cost)
    solved = load_quietly(n)
    assert dc_opf(solved) == pytest.approx(cost)
    assert not names(solved.notes, "Not known")
    assert not names(solved.notes, "cheap")


def test_units_and_links_that_are_off_stay_off(n):
    n.add("Generator", "idle", bus="b", p_nom=300, p_min_pu=0.5, p_set=0)
    n.add("Generator", "cold", bus="b", p_nom=300, **COMMITTED)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=50, **COMMITTED)
    n.add("Bus", "offshore", carrier="DC")
    n.add("Generator", "planned", bus="offshore", p_nom=9, active=False)
    n.add("Link", ["near", "far"], bus0=["a", "offshore"], bus1=["offshore", "b"], p_nom=50, active=[True, False])
    n.generators_t.status["cold"] = n.links_t.status["cable"] = 0.0
    n.generators.loc[["cheap", "dear"], "p_set"] = [150.0, 50.0]
    grid = load_quietly(n, costs="redispatch")
    assert (generator_names(grid), grid.n_converter) == (["gen:cheap", "gen:dear"], 1)
    assert dc_opf(grid) == pytest.approx(0)
    assert names(grid.notes, "is off", "idle, cold")
    assert names(grid.notes, "is off", "cable")


@pytest.mark.parametrize("blank", ["", "n/a"])
def test_empty_cells_of_a_folder_take_the_default_and_are_named(folder, blank):
    (folder / "loads.csv").write_text(f"name,bus,p_set,active\ntown,b,200,{blank}\nmill,a,{blank},yes\nold,a,9,no\n")
    (folder / "generators.csv").write_text(
        f"name,bus,p_nom,marginal_cost,p_set\ncheap,a,300,10,\ndear,b,300,60,\nnew,b,{blank},{blank},\n"
    )
    (folder / "lines.csv").write_text(f"name,bus0,bus1,x,s_nom,type,length\nab,a,b,{blank},150,{LINE_TYPE},9\n")
    (folder / "generator-p_max_pu.csv").write_text(",cheap\nnow,0.1\n")
    grid = load_quietly(folder)
    assert (grid.load_mw.tolist(), grid.gen_max_mw.tolist()) == ([0, 200], [300, 300, 0])
    expected = [("p_set", "mill"), ("active", "town"), ("p_nom", "new"), ("marginal_cost", "new"), ("generator-p_max",)]
    assert all(names(grid.notes, *words) for words in expected)
    assert sum("An empty" in note for note in grid.notes) == 4  # not x, which the type gives, nor a unit's p_set


@pytest.mark.parametrize("saved", [None, "folder", pytest.param("net.nc", marks=pytest.mark.slow)])
def test_nan_in_a_network_is_named(tmp_path, saved):
    source = n = two_buses(2)
    change(n.loads, "town", p_set=np.nan)
    change(n.lines, "ab", s_max_pu=np.nan)
    n.generators_t.p_max_pu["dear"] = [np.nan, 0.5]
    if saved:
        source = tmp_path / saved
        (n.export_to_netcdf if "." in saved else n.export_to_csv_folder)(source)
    grid = load_quietly(source)
    assert (grid.rating_mw.tolist(), grid.gen_max_mw.tolist()) == ([150], [300, 300])
    for words in [("empty p_set", "town"), ("empty s_max_pu", "ab"), ("gap", "p_max_pu", "dear")]:
        assert names(grid.notes, *words), words


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("loads", "name,bus,p_set\ntown,b,200 MW\n", "line 2: p_set of town is '200 MW'"),
        ("loads", "name,bus,active\ntown,b,off\n", "line 2: active of town is 'off'"),
        ("loads", "name,bus\ntown,b\ntown,a\n", "line 3: 'town' occurs twice"),
        ("loads", "name,bus,p_set,P_set\ntown,b,1,2\n", "column 'p_set' occurs twice"),
        ("loads-p_set", ",town\n0,1\n", r"1 rows for 2 snapshot"),
        ("loads-p_set", ",town\n1,1\n0,2\n", "another order"),
        ("lines", "name,bus0,bus1,type\nab,a,b,Al/St 240/40 2-bundle 220\n", "Line 'ab'.*Did you mean"),
        ("transformers", "name,bus0,bus1,x\nt,a,b,0.1\n", "Transformer 't': its s_nom is 0"),
        ("generators", "name,bus,p_nom,p_min_pu,p_max_pu\ng,a,9,0.5,0.1\n", "Generator 'g': its limits"),
    ],
)
def test_a_folder_that_would_be_misread_is_refused(folder, name, text, message):
    (folder / "snapshots.csv").write_text(",snapshot\n0,0\n1,1\n")
    (folder / f"{name}.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(folder)


@pytest.mark.slow
def test_all_that_varies_in_time_is_read_or_named():
    """Each input that PyPSA lets vary either changes the series, or is named with its component."""
    n = two_buses(2)
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, s_nom=50)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=9)
    n.add("StorageUnit", "pump", bus="b", p_nom=9, state_of_charge_initial=5, marginal_cost=1)
    n.add("Store", "tank", bus="b", e_nom=9, e_initial=5, marginal_cost=1)
    n.generators["committable"] = True
    grid = load_quietly(n)
    plain, usual_notes = series_and_notes(n, grid)
    assert len(usual_notes) == 2  # on the initial charges
    n_tried = 0
    for kind in ("Bus", "Load", "Generator", "StorageUnit", "Store", "Line", "Transformer", "Link"):
        component = n.components[kind]
        name = component.static.index[0]
        for attribute in component.static.columns.intersection(list(component.dynamic)):
            if table_of(kind).class_of(attribute) == Use.NO_EFFECT:
                continue
            component.dynamic[attribute][name] = [component.static.loc[name, attribute], 0.3]
            series, notes = series_and_notes(n, grid)
            del component.dynamic[attribute][name]
            is_read = any(not np.array_equal(getattr(series, table), array) for table, array in vars(plain).items())
            assert is_read or names(set(notes) - set(usual_notes), attribute, name), (kind, attribute)
            n_tried += 1
    assert n_tried > 40


def test_the_series_follows_status_and_set_points():
    n = two_buses(3)
    n.add("Generator", ["late", "early"], bus="b", p_nom=40, marginal_cost=5, **COMMITTED)
    n.generators_t.status["late"] = [0.0, 1, 1]
    n.generators_t.status["early"] = [1.0, 1, 0]
    n.generators_t.p_set["cheap"] = [np.nan, 70, np.nan]
    n.generators_t.marginal_cost["dear"] = [60.0, 90, 30]
    series, notes = series_and_notes(n, load_quietly(n))
    assert series.gen_max_mw.tolist() == [[300, 300, 0, 40], [70, 300, 40, 40], [300, 300, 40, 40]]
    assert series.cost_scale[:, 1].tolist() == [1, 1.5, 0.5]
    assert names(notes, "stay on", "early")
    assert names(notes, "Lower limits", "cheap, late")

    series, notes = series_and_notes(n, load_quietly(n, costs="redispatch"))
    assert (series.cost_scale == 1).all()
    assert (series.gen_max_mw[:, 0] == 300).all()
    assert names(notes, "marginal_cost is ignored", "dear")
    assert names(notes, "p_set of units is ignored", "cheap")
    n.generators_t.p_set["cheap"] = [90.0, 70, 80]
    with pytest.raises(InputError, match="'cheap', snapshot 1: its p_set is below"):
        read_timeseries(n, load_quietly(n))


@pytest.mark.filterwarnings("ignore::softsplit.cases.CaseWarning", "ignore:No plan is shipped")
@pytest.mark.parametrize("saved", [None, "folder", pytest.param("net.nc", marks=pytest.mark.slow)])
def test_the_network_is_an_environments_time_series(tmp_path, saved):
    source = n = two_buses(10)
    change(n.lines, "ab", num_parallel=3.0)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=20)
    n.loads_t.p_set["town"] = np.linspace(160, 250, 10)
    if saved:
        source = tmp_path / saved
        (n.export_to_netcdf if "." in saved else n.export_to_csv_folder)(source)
    env = gymnasium.make("softsplit.envs:SoftSplit-v0", case=source, timeseries=source)
    env.reset(seed=0)
    assert env.unwrapped.timeseries.load_mw[:, 1] == pytest.approx(np.linspace(160, 250, 10))
