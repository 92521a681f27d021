"""Weights, the price of redispatch and the other settings of the preset `strict`, as people give them."""

import warnings

import numpy as np
import pytest

from softsplit.cases import CaseWarning, InputError, load_case
from softsplit.cases.formats.prices import redispatch_price_of
from softsplit.cli.tasks import TASK_KEYS, read_config
from softsplit.oracle import Problem, load_solution, solve

pytestmark = pytest.mark.filterwarnings("ignore:.*counts as redispatch", "error:.*(no effect|Moving a|are ignored)")

STUDY = {"objective": "sum", "contingencies": "line:1-2,converter:2,gen:1,line:2-5+gen:2"}
ROWS = "line:1-2,0.5\nconverter:2,0.25\ngen:1,0\nline:2-5+gen:2,2\n"
WEIGHTS = [0.5, 0.25, 0.25, 0, 2]


def weighted(tmp_path, text, **settings):
    path = tmp_path / "weights.csv"
    path.write_bytes(text.encode())
    return Problem.define(load_case("case5"), weight=path, **STUDY | settings)


@pytest.mark.parametrize(
    "text",
    [
        "contingency,weight\n" + ROWS,
        ",weight\n" + ROWS,
        "\ufeffOutage rates\r\n\r\nProbability (1/a);Remark;Outage\r\n2;;GEN:2 + Line:2-5\r\n0,5;old;line:1\u22122\r\n"
        "2,5E-1;;converter:2/2\r\n0;;gen:1\r\n0,25;;Converter:2/1\r\n",
    ],
)
def test_weights_are_read_as_people_save_them(tmp_path, text):
    assert weighted(tmp_path, text).weights.tolist() == WEIGHTS


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS + "line:1-22,1\n", r"line 6: Unknown contingency 'line:1-22'. Did you mean 'line:1-2'"),
        (ROWS + "converter:2/2,1\n", r"line 6: converter:2/2 has a weight already, from 'converter:2' in line 3"),
        (ROWS + "gen:2+line:2-5,2\n", r"line 6: .* has a weight already, .* in line 5"),
        (ROWS.replace("gen:1,0\n", ""), r"line 4: the table ends without a weight for gen:1\."),
        (ROWS.replace("0.25", "-0.25"), r"line 3: The weight of converter:2 must be a finite number of 0 or more"),
        (ROWS.replace("0.25", "1e9"), r"line 3: The weight of converter:2 can be at most"),
        (ROWS.replace("0.25", "25 %"), r"line 3: weight holds '25 %'"),
        (ROWS.replace("0.25", ""), r"line 3: weight is empty"),
        (ROWS + ",1\n", r"line 6: the row names no contingency"),
    ],
)
def test_a_bad_weight_is_refused_with_its_line(tmp_path, rows, message):
    with pytest.raises(InputError, match=r"weights\.csv, " + message):
        weighted(tmp_path, "contingency,weight\n" + rows)


def test_weights_in_percent_are_not_taken_for_shares(tmp_path):
    with pytest.raises(InputError, match="there is no column weight"):
        weighted(tmp_path, "contingency,probability (%)\n" + ROWS)


def test_rows_for_outages_that_the_study_lacks_are_named(tmp_path):
    text = f"contingency,weight\n{ROWS}line:1-3,1\nbusbar:3/1,1\nconverter:7/1,1\n"
    with pytest.warns(CaseWarning, match=r"line:1-3 \(line 6\), busbar:3/1 \(line 7\), converter:7/1 \(line 8\)"):
        assert weighted(tmp_path, text, mode="dcc").weights.tolist() == [0.5, 0.25, 0, 2]


def test_weights_follow_their_names_in_any_order():
    grid = load_case("case39")
    names = [outage.name for outage in Problem.define(grid, preset="strict").contingencies]
    random = np.random.default_rng(0)
    weights = random.random(len(names))
    table = {names[i].upper(): weights[i] for i in random.permutation(len(names))}
    problem = Problem.define(grid, preset="strict", weight=table)
    assert problem.weights.tolist() == weights.tolist()
    assert Problem.define(grid, **problem.settings()) == problem


def test_a_plan_holds_its_weights_and_its_preset(tmp_path):
    path = tmp_path / "weights.csv"
    path.write_text("contingency,weight\nline:1-2,0.5\n")
    given = {"preset": "strict", "contingencies": "line:1-2", "weight": str(path)}
    solution = solve(load_case("case5", costs="redispatch"), "dcc", workers=1, out=tmp_path / "plan.json", **given)
    path.unlink()
    opened = load_solution(tmp_path / "plan.json").problem
    assert opened == solution.problem
    assert (opened.settings()["weight"], opened.short_term_rating, opened.max_open) == ({"line:1-2": 0.5}, 1.5, 3)
    moved_mw = np.abs(solution.plan.gen_mw - opened.grid.ac.gen_mw).sum()
    assert solution.generation_cost == pytest.approx(100 * moved_mw) and moved_mw > 1


def test_a_settings_file_takes_the_settings_of_strict(tmp_path):
    (tmp_path / "w.csv").write_text("contingency,weight\nline:1-2,0.5\n")

    def defined(text):
        (tmp_path / "study.toml").write_text(f'preset = "Strict"\ncontingencies = "line:1-2"\n{text}')
        return Problem.define(load_case("case5"), **read_config(tmp_path / "study.toml", TASK_KEYS))

    for weight in (
        'weight = "w.csv"',
        "weight = 0.5",
        'weight = "0.5"',
        'weight = "5.0e-1"',
        '[weight]\n"line:1-2" = 0.5',
    ):
        assert defined(weight).weights.tolist() == [0.5]
    taken_back = defined('objective = "Worst"\nshort_term_rating = "None"\ngamma = "Free"')
    assert (taken_back.objective, taken_back.short_term_rating, taken_back.fixed_gamma) == ("worst", None, None)
    for text in ("weight = [1, 2]", "weight = true", "gamma = 2", 'short_term_rating = "D"', 'weight = "0,5"'):
        with pytest.raises(InputError, match=text.split()[0]):
            defined(text)


@pytest.mark.parametrize(
    ("costs", "preset", "price"),
    [("redispatch", "paper", 1), ("redispatch", "strict", 100), (" Redispatch: 25.5", "strict", 25.5)],
)
def test_the_price_of_redispatch(costs, preset, price):
    grid = Problem.define(load_case("case5", "stressed", costs=costs), preset=preset).grid
    assert grid.generation_costs(np.add(grid.ac.gen_mw, [2, -3, 0, 0])) == pytest.approx([2 * price, 3 * price, 0, 0])


def test_strict_changes_no_price_that_was_named_or_that_a_study_has_settled():
    with pytest.warns(CaseWarning, match=r"\$1/MW before an outage, and \$100/MW .* --costs redispatch:100"):
        assert redispatch_price_of(Problem.define(load_case("case5", costs="redispatch:1"), preset="strict").grid) == 1
    with pytest.warns(CaseWarning, match="--costs redispatch:100"):
        settled = Problem.define(load_case("case5", costs="redispatch"), preset="operator").grid
    assert redispatch_price_of(Problem.define(settled, preset="strict").grid) == 1
    own_costs = load_case("case5", costs="redispatch").replace(segment_slope=np.arange(8.0))
    assert Problem.define(own_costs, preset="strict").grid == own_costs


@pytest.mark.parametrize("price", ["", "0", "-5", "$100", "nan", "1e9", "1,5"])
def test_a_bad_price_of_redispatch_is_refused(price):
    with pytest.raises(InputError, match=r"price of redispatch .* as in redispatch:100"):
        load_case("case5", costs=f"redispatch:{price}")


def test_a_setting_without_effect_is_named_if_it_was_given():
    grid = load_case("case5")
    with pytest.warns(CaseWarning, match="gamma has no effect in mode dcc"):
        Problem.define(grid, "dcc", gamma=0.5)
    with pytest.warns(CaseWarning, match="has no rateB above"):
        Problem.define(grid.replace(rating_b_mw=0 * grid.rating_mw), short_term_rating="b")
    with warnings.catch_warnings(action="error"):
        Problem.define(grid, **Problem.define(grid, "dcc", preset="strict").settings())
        Problem.define(grid.replace(rating_b_mw=2 * grid.rating_mw), short_term_rating="b")


@pytest.mark.parametrize("name", ["busbar:3/1", "Busbar:3", "line:1-2+busbar:3/2"])
def test_a_bus_that_cannot_split_has_no_bus_bar_fault(name):
    with pytest.raises(InputError, match=r"bus 3 is not switchable in this study. Add it to substations"):
        Problem.define(load_case("case5"), contingencies=name)
