"""The notes that follow from the classes of fields, and the manual's table of them."""

import numpy as np
import pandas as pd
import pytest
from field_table import PAGE, with_current_table

from softsplit.cases.formats.fields import NotModelled, Table, Use, left_out, unclassed
from softsplit.cases.formats.tables import naming_up_to

UNITS = Table(
    "unit",
    read="p mu_set",
    no_effect="mu_*",
    not_modelled={"mode": NotModelled("steer it", ("off", 1)), "up down": NotModelled("slow it")},
)


@pytest.mark.parametrize(
    "values",
    [
        ["off", "on"],
        [None, "on"],
        ["", 0],
        np.array([np.nan, 2]),
        np.array([1, 0]),
        pd.array([None, False], "boolean"),
        pd.Series([None, "on"], dtype="string"),
        [[], [1]],
    ],
)
def test_only_an_element_that_differs_from_the_default_is_named(values):
    notes = left_out(UNITS, ["A", "B"], {"p": [1, 2], "mu_p": [1, 2], "mode": values})
    assert notes == ["Not modelled: mode of unit, which would steer it (B)."]


def test_columns_of_one_effect_share_a_note_and_unknown_ones_get_their_own():
    columns = pd.DataFrame({"up": [1, 0, 0], "down": [0, 0, 1], "new": [0, 5, 0], "blank": [0, None, 0]})
    assert left_out(UNITS, [7, 8, 9], columns, "unit") == [
        "Not modelled: up, down of unit, which would slow it (unit 7, 9).",
        "Not known, and so ignored: new of unit (unit 8).",
    ]
    assert unclassed(UNITS, columns) == ["new", "blank"]
    assert UNITS.class_of("mu_set") is Use.READ


def test_a_whole_table_can_have_one_class():
    valves = Table("valve", whole=NotModelled("throttle"))
    assert left_out(valves, ["V"], {}) == ["Not modelled: valve, which would throttle (V)."]
    assert left_out(valves, [], {}) == left_out(Table("label", whole=Use.NO_EFFECT), ["L"], {"x": [1]}) == []


def test_a_note_names_five_elements_unless_more_are_asked_for():
    with naming_up_to(9):
        assert left_out(UNITS, "ABCDEFG", {"up": [1] * 7})[0].endswith("(A, B, C, D, E, F, G).")
    assert left_out(UNITS, "ABCDEFG", {"up": [1] * 7})[0].endswith("(A, B, C, D, E and 2 more).")


def test_the_manual_has_the_current_classes():
    text = PAGE.read_text()
    assert text == with_current_table(text), "Run python tests/field_table.py"
