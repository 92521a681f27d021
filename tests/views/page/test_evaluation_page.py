import pytest

from softsplit.views import evaluation_page

SCORE = {"recovered": 0.9, "recovered_interval": None, "latency_ms": 0.25}


@pytest.mark.parametrize(
    ("stored", "ms", "time_name", "has_interval"),
    [
        ({"total_ms": 10.25, "step_ms": 10.0, "recovered_interval": [0.8, 0.95]}, 10.25, "total time", True),
        ({"step_ms": 10.0}, 10.25, "total time", False),  # format version 2
        pytest.param({}, 0.25, "time to decide", False, marks=pytest.mark.slow),  # format version 1
    ],
)
def test_the_charts_say_what_they_show_and_warnings_stand_out(visit, stored, ms, time_name, has_interval):
    html = evaluation_page("case5", {}, ["policy"], [["mine"]], {"mine": SCORE | stored}, (), ["A remark"], ["<b>Mind"])
    page = visit(html, ready="#latency .point")
    assert page.locator("#latency").evaluate("(chart) => chart.data[0].x") == [ms]
    assert page.locator("#latency .xtitle").text_content() == f"{time_name} (ms per episode)"
    assert page.locator("#latency .xtick").count() >= 2
    assert ("95 % interval" in page.locator("main").inner_text()) == has_interval
    assert bool(page.locator("#intervals .errorbar path").count()) == has_interval
    warning, remark = (page.get_by_text(text) for text in ("<b>Mind", "A remark"))
    background = "(element) => getComputedStyle(element).backgroundColor"
    assert warning.evaluate(background) != remark.evaluate(background)
    assert warning.bounding_box()["y"] < page.locator("#scores table").bounding_box()["y"]
