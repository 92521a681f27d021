import pytest
from browser import CHROMIUM, chromium

from softsplit.cases import load_case
from softsplit.oracle import solve
from softsplit.oracle.ac import repair_ac


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright", reason="the tests of the page need the package playwright")
    if CHROMIUM is None:
        pytest.skip("the tests of the page need chromium on the PATH")
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def repaired():
    """A plan whose AC repair has other costs and steps than the DC plan, in another order."""
    return repair_ac(solve(load_case("case5", load_scale=1.2), "dcc", workers=1), workers=1)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens HTML from a file. The test fails if the page logs a problem, or asks for anything but itself."""
    context = browser.new_context(offline=True, permissions=["clipboard-read", "clipboard-write"])
    path = tmp_path / "page.html"
    problems = []

    def open_page(html, link="", width=1400, ready="body[data-shown]"):
        path.write_text(html, encoding="utf-8")
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 1400})
        page.on("console", lambda message: message.type in ("error", "warning") and problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: request.url.startswith(path.as_uri()) or problems.append(request.url))
        page.goto(path.as_uri() + link)
        page.wait_for_selector(ready)
        return page

    yield open_page
    context.close()
    assert problems == []
