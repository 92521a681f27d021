"""The size of a large plan's page, and how long it takes to change contingency in it.

    python benchmarks/page_size.py [PLAN.json] [--ac]

Without a plan it solves pglib_opf_case1354_pegase in mode dcc under the operator's preset. Each change is timed in the
browser, from the click until the new drawing is painted, beside the same on the page of case39.
"""

import argparse
import statistics
import tempfile
import time
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from browser import chromium

from softsplit.cases import load_case
from softsplit.oracle import Solution, load_solution, solve
from softsplit.oracle.ac import check_ac
from softsplit.views import plan_page

if TYPE_CHECKING:
    from playwright.sync_api import Browser

LIMIT_MB = 25
LIMIT_MS = 1000
#: The dearest rows, which have the most to draw, and as many from all over the table.
_ROWS = 10
_TIMED_CHANGE = """async (row) => {
    const shown = new Promise((done) => new MutationObserver(done).observe(document.body, {attributes: true}));
    const start = performance.now();
    document.querySelectorAll("#rows a")[row].click();
    await shown;
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""


def measure(browser: "Browser", solution: Solution, with_ac: bool, folder: Path) -> tuple[float, list[float]]:
    """Print a page's figures. Return its size in MB, and the time of each change in ms."""
    check = check_ac(solution) if with_ac else None
    path = folder / "page.html"
    start = time.perf_counter()
    path.write_text(plan_page(solution, ac=check), encoding="utf-8")
    making_seconds = time.perf_counter() - start

    page = browser.new_page(viewport={"width": 1440, "height": 900})
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-shown]")
    opening_seconds = time.perf_counter() - start
    page.locator("#maps").scroll_into_view_if_needed()
    count = solution.n_contingencies
    rows = [*range(min(_ROWS, count))[::-1], *range(_ROWS, count, max(count // _ROWS, 1))]
    times_ms = [page.evaluate(_TIMED_CHANGE, row) for row in rows]
    notes = page.locator("main > .note").all_inner_texts()
    page.close()

    size_mb = path.stat().st_size / 1e6
    print(
        f"{solution.problem.grid.name}, {count} contingencies: {size_mb:.1f} MB, made in {making_seconds:.1f} s, "
        f"opens in {opening_seconds:.1f} s; {len(times_ms)} changes take {statistics.median(times_ms):.0f} ms "
        f"at the median and {max(times_ms):.0f} ms at most",
        *notes,
    )
    return size_mb, times_ms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plan", nargs="?", help="a plan file, instead of solving")
    parser.add_argument("--ac", action="store_true", help="with the results of an AC check")
    arguments = parser.parse_args()
    if arguments.plan:
        large = load_solution(arguments.plan)
    else:
        large = solve(load_case("pglib_opf_case1354_pegase"), "dcc", preset="operator", workers=1)
    small = load_solution(str(files("softsplit.envs") / "shipped" / "case39-stressed.json"))
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        _, small_ms = measure(browser, small, arguments.ac, Path(folder))
        size_mb, large_ms = measure(browser, large, arguments.ac, Path(folder))
    print(
        f"The large page takes {size_mb / LIMIT_MB:.2f} of {LIMIT_MB} MB, and its slowest change "
        f"{max(large_ms) / LIMIT_MS:.2f} of a second. Its median change takes "
        f"{statistics.median(large_ms) / statistics.median(small_ms):.1f} times that of case39."
    )


if __name__ == "__main__":
    main()
