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
