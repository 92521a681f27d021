"""Costs from a file of prices, or from the dispatch in the case."""

import numpy as np
import pytest
from case_samples import AC, dc_opf, edited, load_quietly

from softsplit.cases import InputError, load_case

NO_COSTS = AC[: AC.index("mpc.gencost")]


def load(folder, prices, case=NO_COSTS):
    (folder / "grid.m").write_text(case)
    (folder / "prices.csv").write_text(prices)
    return load_quietly(folder / "grid.m", costs=folder / "prices.csv")


def test_a_case_without_costs_names_the_flag(tmp_path):
    (tmp_path / "grid.m").write_text(NO_COSTS)
    with pytest.raises(InputError, match=r"--costs FILE\.csv or --costs redispatch"):
        load_case(tmp_path / "grid.m")


@pytest.mark.parametrize(
    "prices",
    [
        "generator,price\ngen:30,30.5\ngen:10,10\n",
        "Prices\nGEN;Cost;fuel\n1;10;coal\n2;30,5;gas\n",
        ",marginal_cost\nGEN:10,10\n2,30.5\n",
    ],
)
def test_prices_by_name_or_row(tmp_path, prices):
    grid = load(tmp_path, prices)
    assert (grid.segment_slope.tolist(), grid.notes) == ([10, 30.5], ())
    assert load(tmp_path, prices, edited("3 0 30 4", "3 -1 30 4", text=AC)) == grid  # its own are not even read


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ("generator,price\ngen:10,10\n", "line 2: there is no price for generator gen:30"),
        ("generator,price\ngen:10,10\ngen:31,5\n", "line 3: .*Did you mean 'gen:30'"),
        ("generator,price\n10,10\n30,5\n", "line 2: .*means the row"),
        ("generator,price\ngen:10,10\n1,5\n", "line 3: gen:10 has a price on line 2"),
        ("generator,price\n1,10\n2,\n", "line 3: price is empty"),
        ("generator,euros\n1,10\n2,5\n", "line 1: there is no column price"),
    ],
)
def test_refusals(tmp_path, prices, message):
    with pytest.raises(InputError, match=rf"prices\.csv, {message}"):
        load(tmp_path, prices)


def test_the_price_of_a_unit_out_of_service_is_passed_over(tmp_path):
    grid = load(tmp_path, "gen,price\n1,10\n2,30\n", edited("100 1 200", "100 0 200", text=NO_COSTS))
    assert grid.segment_slope.tolist() == [30]
    assert "line 2" in grid.notes[0]


def test_redispatch_costs_the_megawatts_moved(tmp_path):
    """Line 10-7 carries 90.5 × 9/11 MW, and 5/11 of what bus 30 draws; its rating is 70 MW here."""
    dispatched = edited("10 0 0 99", "10 100.5 0 99", "30 0 0 99", "30 50 0 99", " 80 ", " 70 ", text=NO_COSTS)
    (tmp_path / "grid.m").write_text(dispatched)
    grid = load_quietly(tmp_path / "grid.m", costs="redispatch")
    assert grid.generation_costs(grid.ac.gen_mw + np.array([3, -4])).tolist() == [3, 4]
    drawn_at_30_mw = (70 - 90.5 * 9 / 11) * 11 / 5
    assert dc_opf(grid) == pytest.approx(2 * (10 - drawn_at_30_mw))
    with pytest.raises(InputError, match="holds no dispatch"):
        load_case(grid.replace(ac=None), costs="redispatch")


def load_named(folder, prices, names=("Coal", "Gas, new")):
    (folder / "prices.csv").write_text(prices, encoding="utf-8")
    (folder / "grid.m").write_text(AC)
    grid = load_quietly(folder / "grid.m").replace(gen_name=np.array(names), notes=())
    return load_quietly(grid, costs=folder / "prices.csv")


@pytest.mark.parametrize(
    "prices",
    [
        '"","name","price"\n"1","Gas, new",30\n"2","Coal",10\n',
        '"","generator","price"\n"1","Gas, new",30\n"2","Coal",10\n',
        '"","X","plant","price"\n"1",1,"Gas, new",30\n"2",2,"Coal",10\n',
        ',unit,price\n0,"Gas, new",30\n1,Coal,10\n',
        'Unnamed: 0,id,name,price\n0,1,"Gas, new",30\n1,2,Coal,10\n',
        'unit,name,price\n1,"Gas, new",30\n2,Coal,10\n',
        'name,price,unit\n"Gas, new",30,$/MWh\nCoal,10,USD per MWh\n',
        ',price,unit\n"Gas, new",30,€/MWh\nCoal,10,€/MWh\n',
        'name;Price ($/MWh);startup;remark\nGas, new;30;0;"dear; and\nnew"\nCoal;10;0,0;\n',
    ],
)
def test_the_names_win_over_an_index_or_a_unit(tmp_path, prices):
    grid = load_named(tmp_path, prices)
    assert (grid.segment_slope.tolist(), grid.notes) == ([10, 30], ())


def test_names_that_are_numbers_win_over_an_index_and_over_rows(tmp_path):
    grid = load_named(tmp_path, '"","name","price"\n"1","1",30\n"2","2",10\n', names=("2", "1"))
    assert grid.segment_slope.tolist() == [10, 30]
    with pytest.raises(InputError, match="Unknown generator '2'"):
        load_named(tmp_path, "name,price\n1,30\n2,10\n", names=("0", "1"))


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (",name,price\n1,Gaz,30\n2,Cole,10\n", "line 2: Unknown generator 'Gaz'"),
        (",price\n0,10\n1,30\n", "line 2: there is no generator 0"),
        ("gen,name,price\n2,Coal,10\n1,Gas,30\n", "line 2: '2' and 'Coal' are different generators"),
        ("gen,price,unit\n1,10,$/MWh\n2,3,ct/kWh\n", "line 3: the price is in 'ct/kWh'"),
        ("gen,price,unit\n1,0.01,$/kWh\n2,0.03,$/kWh\n", "line 2: the price is in '.+/kWh'"),
        ("gen,price,currency\n1,10,EUR\n2,30,PLN\n", "line 3: the price is in 'PLN'"),
    ],
)
def test_doubtful_names_and_units_are_refused(tmp_path, prices, message):
    with pytest.raises(InputError, match=message):
        load_named(tmp_path, prices)


def test_columns_that_could_change_a_cost_are_named(tmp_path):
    (note,) = load(tmp_path, "gen,price,fuel,c2,Cost,must_run\n1,10,coal,0.1,5,yes\n2,30,gas,0,6,no\n").notes
    assert "'c2'" in note and "'Cost'" in note and "'must_run'" in note and "fuel" not in note


def test_an_index_that_stands_in_for_names_gets_a_note(tmp_path):
    (note,) = load_named(tmp_path, ",plant,price\n1,Gaz,30\n2,Cole,10\n").notes
    assert "is read as generator rows" in note
