"""The map of an assessment, in a browser."""

from softsplit.agents import assess
from softsplit.views.page import assessment


def test_a_cell_shows_its_action_and_a_long_series_keeps_its_dearest_points(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(assessment, "MOST_CELLS", 4)
    (tmp_path / "day.csv").write_text("label,load_scale\nnight,0.5\nnoon,1.1\n<b>dusk</b>,1.15\n")
    found = assess("case5", tmp_path / "day.csv", layout=1, contingencies="line:1-2,line:3-4", workers=1)
    cost = found.table().set_index(["point", "contingency"])["cost"]
    page = visit(found.page.read_text(encoding="utf-8"), ready="#chosen h2")
    assert "the 2 dearest of 3 points" in page.inner_text("#summary")
    shown = page.inner_text("#chosen")
    assert "At point <b>dusk</b>" in shown and f"${cost['<b>dusk</b>', 'line:1-2']:,.0f}" in shown and "shed" in shown

    page.click("#cells", position={"x": 100, "y": 30})
    page.wait_for_selector("#chosen :text('At point noon')")
    assert f"${cost['noon', 'line:1-2']:,.0f}" in page.inner_text("#chosen")
    page.keyboard.press("ArrowDown")
    page.wait_for_selector("#chosen h2:text('line:3-4')")
    page.fill("#search", "1-2")
    assert page.inner_text("#count") == "1 of 2 contingencies"
