import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softsplit.cases import CaseWarning, InputError, contingencies, load_case, select_contingencies
from softsplit.cases.grid import components
from softsplit.oracle import Problem


def names(choice, case="case5", **options):
    grid = load_case(case) if isinstance(case, str) else case
    return [outage.name for outage in select_contingencies(grid, choice, **options)]


@pytest.mark.parametrize("case", ["case5", "case24", "case39", "case67"])
def test_islanding_is_every_branch_whose_loss_adds_an_island(case):
    grid = load_case(case)
    splitting = [
        branch
        for branch in range(grid.n_branch)
        if components(grid.n_bus, np.delete(grid.branch_from, branch), np.delete(grid.branch_to, branch)).max()
        > grid.island.max()
    ]
    assert [outage.index for outage in select_contingencies(grid, "islanding")] == splitting


WORDS = ["n-1", "all", "lines", "islanding", "converters", "generators", "converter:2", "line:1-2", "line:1-2+gen:1"]
WORDS += ["lines+lines", "line:1-2+line:2-3", "converters+generators"]


def as_sets(outages):
    return {frozenset(name.split("+")) for name in outages}


@given(st.lists(st.tuples(st.booleans(), st.sampled_from(WORDS)), max_size=5), st.booleans())
def test_an_exclusion_takes_out_all_that_holds_it_or_warns(steps, modular):
    expected = as_sets(names("lines"))
    idle = []
    for excluded, word in steps:
        members = as_sets(names(word, modular=modular))
        holding = {outage for outage in expected if any(member <= outage for member in members)}
        expected = expected - holding if excluded else expected | members
        idle += [f"case5: -{word}"] * (excluded and not holding)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaseWarning)
        chosen = names(",".join(["lines", *("-" * excluded + word for excluded, word in steps)]), modular=modular)
    messages = [str(warning.message).split(" takes nothing out") for warning in caught]
    assert [message[0] for message in messages if len(message) == 2] == idle
    assert (as_sets(chosen), len(chosen)) == (expected, len(expected))
    assert names(chosen or "none", modular=modular) == chosen


def test_the_presets_own_list_gives_no_warning():
    grid = load_case("case5")
    with pytest.warns(CaseWarning, match="-islanding takes nothing out, as the grid has none"):
        Problem.define(grid, contingencies="n-1,-islanding")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Problem.define(grid, preset="operator")


@pytest.mark.parametrize("size", [2, 3])
def test_the_limit_counts_each_combination_once(monkeypatch, size):
    expected = ["+".join(lines) for lines in itertools.combinations(names("lines"), size)]
    word = "+".join(["lines"] * size)
    monkeypatch.setattr(contingencies, "MAX_COMBINATIONS", len(expected))
    assert names(word) == expected
    monkeypatch.setattr(contingencies, "MAX_COMBINATIONS", len(expected) - 1)
    with pytest.raises(InputError, match=f"over {len(expected) - 1} contingencies"):
        names(word)


def test_several_outages_at_once():
    assert names("LINE:2-3 + line:1-2,line:1-2+line:2-3") == ["line:2-3+line:1-2"]
    assert names("converter:2+gen:1", modular=True) == ["converter:2/1+gen:1", "converter:2/2+gen:1"]
    assert len(names("generators+generators")) == 6
    problem = Problem.define(load_case("case5"), contingencies="line:2-3+line:1-2,converter:2/1+converter:2/2")
    assert problem.contingency_index("line:1-2+line:2-3") == 0
    assert problem.converter_shares(problem.contingencies[1]).tolist() == [0, 1]


def test_generators_are_the_units_that_can_produce():
    grid = load_case("case5").replace(gen_min_mw=np.zeros(4), gen_max_mw=[100, 0, 50, 50], gen_bus=[0, 1, 5, 5])
    assert names("generators", grid) == ["gen:1", "gen:6", "gen:6#2"]
    assert not set(names("generators")) & set(names("all"))


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("-islanding", "Put a group first"),
        ("n-1,-ilanding", "Did you mean 'islanding'"),
        ("line:1-2+line:1-2", "twice"),
        ("line:1-2+", "Unknown contingency ''"),
    ],
)
def test_a_bad_list_says_why(choice, message):
    with pytest.raises(InputError, match=message):
        names(choice)
