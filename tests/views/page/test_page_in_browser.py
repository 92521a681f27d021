"""The pages in Chromium, used as a reader would use them, with their numbers held against the plan."""

import csv
import dataclasses
import re

import numpy as np
import pytest
from built_grids import grid_of, yard

from softsplit.cases import load_case
from softsplit.cases.names import branch_names
from softsplit.oracle import solve
from softsplit.oracle.ac import check_ac, repair_ac
from softsplit.oracle.auditing.physics import Audit
from softsplit.views import ShownEpisode, evaluation_page, plan_page, plan_scenes

HOSTILE = '=1+1</script><img src=x onerror="alert(1)"><b>'
#: Where the drawing has put the middle one of the points that stand for a thing, in the window.
PLACE = """([side, kind, index]) => {
    const map = document.querySelector(`#${side} .map`);
    const points = map.data.flatMap((trace) => (trace.customdata ?? []).flatMap((about, i) =>
        about?.[0] === kind && about[1] === index ? [[trace.x[i], trace.y[i]]] : []));
    const [x, y] = points[Math.floor(points.length / 2)];
    const {xaxis: {range: xs}, yaxis: {range: ys}} = map.layout;
    const box = map.getBoundingClientRect();
    const share = (value, [low, high]) => (value - low) / (high - low);
    return [box.left + box.width * share(x, xs), box.bottom - box.height * share(y, ys)];
}"""
VIEW = """() => {
    const texts = (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent);
    return {
        heading: texts("#explorer h2"),
        controls: ["filter", "search"].map((id) => document.getElementById(id).value),
        order: [...document.querySelectorAll("#rows thead th")].map((header) => header.ariaSort),
        table: texts("#rows tbody tr:not([hidden])"),
        row: texts("#title, #rows [aria-current] a"),
        variant: texts("#variants [aria-pressed=true]"),
        steps: texts("#steps li"),
        captions: texts("#maps figure:not([hidden]) figcaption"),
        substation: texts("#substation[open]"),
    };
}"""


def numbers(text):
    """The numbers that have decimals, which leaves out those in names."""
    return [float(found.replace("−", "-").replace(",", "")) for found in re.findall(r"−?[\d,]+\.\d+", text)]


def shown(page):
    return page.evaluate("document.body.dataset.shown")


def wait_for(page, name):
    page.wait_for_function("(name) => document.body.dataset.shown === name", arg=name)


def choose(page, name):
    page.get_by_role("link", name=name, exact=True).last.click()
    wait_for(page, name)


def hover(page, side, kind, index):
    page.mouse.move(0, 0)
    page.locator("#tooltip").wait_for(state="hidden")
    page.mouse.move(*page.evaluate(PLACE, [side, kind, int(index)]))
    page.locator("#tooltip").wait_for()
    return page.inner_text("#tooltip")


def drawn(page, side):
    """The number of points in each trace of a drawing, by its name."""
    code = "(map) => Object.fromEntries(map.data.map((trace) => [trace.name, trace.x.length]))"
    return page.locator(f"#{side} .map").evaluate(code)


def column(page, position):
    return page.locator(f"#rows tbody tr:visible > :nth-child({position})").all_inner_texts()


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def view_of(page):
    """All that a reader sees of the view, once the page has caught up with its address."""
    page.wait_for_function("document.body.dataset.shown === decodeURIComponent(location.hash.slice(1).split('?')[0])")
    return page.evaluate(VIEW)


def test_a_contingency_and_its_substation_show_the_numbers_of_the_plan(visit, solved):
    problem = solved.problem
    grid = problem.grid
    page = visit(plan_page(solved))
    assert shown(page) == solved.worst_contingency
    # Of the branch outages that open a coupler, the one in which most passes between a converter's modules.
    name, substation, converter = max(
        (
            (name, substation, problem.soft_converters[substation][0])
            for name, action in solved.actions.items()
            for substation in np.flatnonzero(action.open)
            if name.startswith("line:") and len(problem.soft_converters[substation])
        ),
        key=lambda found: -solved.actions[found[0]].module_mw[found[2]].prod(),
    )
    action = solved.actions[name]
    outage = problem.contingencies[problem.contingency_index(name)]
    flow_mw = Audit(solved).power_flow(outage, action)[0]
    choose(page, name)
    assert page.url.endswith(f"#{name}")
    assert "line over" in drawn(page, "before") and "sections" not in drawn(page, "before")
    assert "line over" not in drawn(page, "after") and drawn(page, "after")["sections"] == 2 * action.open.sum()
    assert drawn(page, "after")["lost"] == 1

    before = plan_scenes(solved, name)[0]
    worst = before.loading.argmax()
    for side, flows_mw in (("before", before.flow_mw), ("after", flow_mw)):
        tooltip = hover(page, side, "line", worst)
        expected = [abs(flows_mw[worst]), 100 * abs(flows_mw[worst]) / grid.rating_mw[worst], grid.rating_mw[worst]]
        assert tooltip.startswith(branch_names(grid)[worst]) and numbers(tooltip) == pytest.approx(expected, abs=0.06)
    tooltip = hover(page, "after", "dcbus", grid.converter_dc_bus[converter])
    assert numbers(tooltip)[0] == pytest.approx(action.setpoint_mw[converter], abs=0.06)

    bus = problem.substations[substation]
    page.mouse.click(*page.evaluate(PLACE, ["after", "bus", int(bus)]))
    page.locator("#substation").wait_for()
    closed, opened = page.locator("#substation svg").all()
    assert "coupler closed" in closed.text_content() and "coupler open" in opened.text_content()
    feeders = opened.locator(".feeder").all()
    sections = {feeder.get_attribute("data-name"): int(feeder.get_attribute("data-section")) for feeder in feeders}
    assert sections == solved.sections[grid.bus_id[bus]]
    module_mw = action.module_mw[converter]
    for module, share in enumerate([action.gamma[converter], 1 - action.gamma[converter]]):
        texts = opened.locator(".module").nth(module).locator("text").all_text_contents()
        assert numbers(texts[1]) == pytest.approx([module_mw[module]], abs=0.06)
        assert numbers(texts[2]) == pytest.approx([share], abs=0.006)
        powers = opened.locator(f".feeder[data-section='{module + 1}'] .power").all_text_contents()
        assert sum(numbers(" ".join(powers))) == pytest.approx(-module_mw[module], abs=0.3)  # the section balances
    assert module_mw.prod() < 0
    assert numbers(opened.locator(".passing").text_content()) == pytest.approx([np.abs(module_mw).min()], abs=0.06)
    page.keyboard.press("Escape")

    page.click("#copy-steps")
    copied = page.evaluate("navigator.clipboard.readText()")
    assert name in copied.splitlines()[0] and f". Open the coupler at bus {grid.bus_id[bus]}:" in copied


def test_the_table_sorts_filters_and_saves_and_works_by_keyboard(visit, solved):
    page = visit(plan_page(solved), "#converter:2/1")
    assert shown(page) == "converter:2/1"
    records = downloaded(page)
    costs = {name: action.cost for name, action in solved.actions.items()}
    assert {record["contingency"]: float(record["cost"]) for record in records} == pytest.approx(costs, abs=1e-4)

    page.locator("#rows thead button").nth(1).press("Enter")
    page.keyboard.press("Enter")
    assert [costs[name] for name in column(page, 1)] == pytest.approx(sorted(costs.values()), abs=1e-3)
    page.select_option("#filter", "Opens a coupler")
    assert set(column(page, 1)) == {name for name, action in solved.actions.items() if action.open.any()}
    page.select_option("#filter", "")
    page.fill("#search", "Converter:2/")
    found = column(page, 1)
    assert sorted(found) == ["converter:2/1", "converter:2/2"] and len(downloaded(page)) == 2

    page.locator("#rows thead button").last.focus()
    page.keyboard.press("Tab")
    for key, expected in (("End", 1), ("ArrowUp", 0), ("ArrowDown", 1)):
        page.keyboard.press(key)
        wait_for(page, found[expected])
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "intact"
    page.keyboard.press("Enter")
    wait_for(page, "base")
    assert page.is_hidden("#before") and f"Run gen:1 at {solved.plan.gen_mw[0]:.1f} MW" in page.inner_text("#steps")

    page.evaluate("location.hash = 'line:9-99'")
    page.get_by_text("which is not on this page").wait_for()


def test_both_drawings_pan_and_zoom_together_and_fit_a_phone(visit, operated):
    page = visit(plan_page(operated), "#line:2-5+gen:2+converter:2/1")
    assert drawn(page, "after")["lost"] == 3 and "1.1 × rateA" in page.inner_text("#legend")
    assert "gen:2: lost" in hover(page, "after", "bus", operated.problem.grid.bus_index(2))

    def ranges():
        return page.locator(".map").evaluate_all("(maps) => maps.map((map) => map.layout.xaxis.range)")

    def after_moving(move):
        earlier = ranges()[0]
        move()
        page.wait_for_function(
            "(x) => document.querySelector('#before .map').layout.xaxis.range[0] != x", arg=earlier[0]
        )
        assert ranges()[0] == pytest.approx(ranges()[1])
        return earlier, ranges()[0]

    def drag():
        x, y = page.evaluate(PLACE, ["after", "bus", 0])
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 80, y, steps=2)
        page.mouse.up()

    earlier, now = after_moving(drag)
    assert now[0] < earlier[0] and np.ptp(now) == pytest.approx(np.ptp(earlier)) and page.is_hidden("#substation")
    for zoom in (lambda: page.mouse.wheel(0, -100), lambda: page.click("#zoom-in")):
        earlier, now = after_moving(zoom)
        assert np.ptp(now) < np.ptp(earlier)

    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("document.querySelector('#after .map').layout.width < 360")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_ac_results_and_a_repair_show_their_own_voltages_and_actions(visit):
    plan = solve(load_case("case5"), "dcc", contingencies="line:1-2,line:2-5", workers=1)
    repaired = repair_ac(plan, workers=1)
    for solution, ac in ((plan, check_ac(plan)), (repaired, None)):
        check = check_ac(solution)
        state = check.state("line:1-2")
        page = visit(plan_page(solution, ac=ac), "#line:1-2")
        assert ("does not hold" in page.inner_text("#verdict-ac")) != check.holds
        assert numbers(hover(page, "after", "bus", 4))[0] == pytest.approx(state.voltage_pu[4, 0], abs=6e-4)
        flow_mw, percent, _ = numbers(hover(page, "after", "line", 1))
        assert [flow_mw, percent] == pytest.approx([abs(state.flow_mw[1]), 100 * state.loading[1]], abs=0.06)
        records = {record["contingency"]: record for record in downloaded(page)}
        assert (records["line:1-2"]["ac"] == "clean") == state.clean
    assert float(records["line:1-2"]["ac_cost"]) == pytest.approx(repaired.ac.actions["line:1-2"].cost, abs=1e-3)
    page.click("#intact")
    wait_for(page, "base")
    assert f"gen:1 from 1.0600 to {repaired.ac.voltages['base'].gen_pu[0]:.4f} p.u." in page.inner_text("#steps")
    page.get_by_role("button", name="DC plan").click()
    page.locator("#steps-of", has_text="DC plan").wait_for(state="attached")
    assert "p.u." not in page.inner_text("#steps") + hover(page, "after", "bus", 4)


def test_back_forward_and_a_copied_link_restore_the_whole_view(visit, repaired):
    dearest, second = sorted(repaired.actions, key=lambda name: -repaired.ac.actions[name].cost)[:2]
    page = visit(plan_page(repaired), f"#{dearest}")
    views = [view_of(page)]
    for step in (
        lambda: page.select_option("#filter", "Needs an action in DC"),
        lambda: page.locator("#search").press_sequentially("line :"),  # one step, however many keys
        lambda: page.get_by_role("button", name="Loading before %").click(),
        lambda: choose(page, second),
        lambda: page.get_by_role("button", name="DC plan").click(),
        lambda: (page.fill("#bus", "2"), page.press("#bus", "Enter")),
        lambda: page.evaluate("([a, b]) => (location.hash = location.hash.replace(a, b))", [second, dearest]),
        lambda: (page.keyboard.press("Escape"), page.wait_for_function("!location.hash.includes('bus=')")),
    ):
        step()
        views.append(view_of(page))
        assert views[-1] != views[-2]
    flows = [numbers(view["substation"][0]) for view in views[-3:-1]]
    assert flows[0] != flows[1] and dearest in views[-2]["substation"][0]
    records = downloaded(page)
    assert 0 < len(records) == len(views[-1]["table"]) < len(views[0]["table"])

    page.click("#copy-link")
    link = page.evaluate("navigator.clipboard.readText()")
    for walk, expected in ((page.go_back, views[-2::-1]), (page.go_forward, views[1:])):
        for view in expected:
            walk()
            assert view_of(page) == view
    page.goto("about:blank")
    page.go_back()
    assert view_of(page) == views[-1] and downloaded(page) == records
    page.goto("about:blank")
    page.goto(link + "&bus=2")
    assert view_of(page) == views[-2]

    page.goto(link.split("#")[0] + f"#{second}?plan=best&filter=Odd&order=ac&bus=99")
    assert view_of(page)["table"] != [] and page.inner_text("#notice").count("which is not on this page") == 3


def test_the_table_and_its_file_follow_the_plan_and_name_it(visit, repaired):
    page = visit(plan_page(repaired))
    page.get_by_role("button", name="AC cost $").click()  # a column that the DC plan's table lacks
    for plan, actions, cost in (
        ("DC plan", repaired.actions, "cost"),
        ("AC-repaired plan", repaired.ac.actions, "ac_cost"),
    ):
        page.get_by_role("button", name=plan).click()
        assert page.inner_text("#explorer h2") == f"Contingencies: {plan}" and "order" not in page.url
        with page.expect_download() as download:
            records = downloaded(page)
        assert download.value.suggested_filename == f"contingencies-{plan.lower().replace(' ', '-')}.csv"
        assert {record["plan"] for record in records} == {plan}
        listed = [actions[name] for name in column(page, 1)]
        costs = [float(record[cost]) for record in records]
        assert costs == pytest.approx([action.cost for action in listed], abs=1e-3)
        assert costs == pytest.approx(sorted(costs, reverse=True), abs=0.01)
        assert [float(record["shed_mw"]) for record in records] == pytest.approx([a.shed_mw for a in listed], abs=1e-3)
        assert any("voltage" in record["action"] for record in records) == (cost == "ac_cost")


def test_paper_gets_all_rows_all_steps_and_the_whole_grid(visit, repaired):
    page = visit(plan_page(repaired), "#base?bus=2")
    page.evaluate("for (let i = 0; i < 4; i++) document.getElementById('zoom-in').click()")
    page.add_style_tag(content="@media screen { #steps { max-height: 40px } }")
    grid = repaired.problem.grid

    def buses_in_sight():
        return page.locator("#after .map").evaluate(
            """({layout: {xaxis: {range: xs}, yaxis: {range: ys}}}) => grid.bus.x.filter(
                (x, i) => xs[0] < x && x < xs[1] && ys[0] < grid.bus.y[i] && grid.bus.y[i] < ys[1]).length"""
        )

    on_screen = buses_in_sight()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
    assert on_screen < buses_in_sight() == grid.n_bus
    cut_short = """(nodes) => nodes.filter((node) =>
        node.scrollHeight > node.clientHeight + 1 || node.scrollWidth > node.clientWidth + 1).length"""
    assert page.locator(".rows, #rows td, #steps, #maps figure, main").evaluate_all(cut_short) == 0
    assert page.is_hidden("#substation") and page.is_visible("#substation-on-paper svg") and page.is_hidden("#download")
    assert page.inner_text("#steps-of") == "The intact grid (AC-repaired plan)"
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1400, "height": 1400})
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert buses_in_sight() == on_screen


def test_a_warning_looks_unlike_a_remark(visit):
    grid = load_case("case5").replace(notes=("The ramps are ignored.",))
    page = visit(plan_page(solve(grid, "dcc", contingencies="line:1-2", workers=1), drawings_mb=0))
    look = "(node) => [getComputedStyle(node).backgroundColor, getComputedStyle(node, '::before').content]"
    remark, of_case, of_row = (
        page.locator(part).last.evaluate(look) for part in ("main > .note", "#warnings", "#notice")
    )
    assert remark[0] != of_case[0] == of_row[0] and "Warning" in of_row[1] and "Warning" not in remark[1]


def test_names_stay_text_in_a_notebook_and_in_the_csv(visit):
    grid = load_case("case5")
    buses = np.array([HOSTILE, "<i>", *map(str, grid.bus_id[2:])])
    grid = grid.replace(name=HOSTILE, bus_name=buses)
    solution = solve(grid, "dcc", contingencies="lines", workers=1)
    notebook = visit(f"<!DOCTYPE html><meta charset='utf-8'>{solution._repr_html_()}", ready="iframe")
    frame = notebook.frames[1]
    frame.wait_for_selector("body[data-shown]")
    choose(frame, branch_names(grid)[1])
    assert frame.inner_text("h1") == f"Plan for {HOSTILE}" and HOSTILE in frame.inner_text("#title")
    assert "<i>" in frame.locator("#after .map text").all_text_contents()
    frame.fill("#bus", HOSTILE)
    frame.press("#bus", "Enter")
    assert frame.inner_text("#substation-title").endswith(HOSTILE)
    assert notebook.locator("img").count() == frame.locator("img").count() == 0
    frame.press("#substation button", "Enter")
    with notebook.expect_download() as download:
        frame.click("#download")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        assert {record["contingency"] for record in csv.DictReader(file)} == set(solution.actions)


def test_rows_beyond_the_size_limit_keep_their_steps(visit, solved):
    page = visit(plan_page(solved, drawings_mb=0))
    assert page.is_hidden("#maps") and "size limit" in page.inner_text("#notice")
    assert page.locator("#steps li").count() > 0
    page.click("#intact")
    wait_for(page, "base")
    assert drawn(page, "after")["buses"] > 0


def test_an_evaluation_shows_its_scores_and_its_worst_episodes(visit, solved):
    name = next(name for name, action in solved.actions.items() if action.open.any())
    best = plan_scenes(solved, name)[1]
    played = dataclasses.replace(best, opened=np.zeros_like(best.opened))
    episodes = [ShownEpisode("greedy", 3, 20, 10, 90, best), ShownEpisode(HOSTILE, 7, 90, 10, 90, played, best)]
    scores = {
        "greedy": {"recovered": 0.9, "recovered_interval": [0.8, 0.95], "latency_ms": 4.0},
        HOSTILE: {"recovered": -3.0, "recovered_interval": None, "latency_ms": 0.0},
    }
    page = visit(evaluation_page("case5", {}, ["policy"], [[name] for name in scores], scores, episodes))
    greedy = page.locator("#latency").evaluate("(chart) => chart.data[0]")
    assert (greedy["x"], greedy["y"]) == ([4.0], [0.9])
    assert greedy["error_y"]["arrayminus"] + greedy["error_y"]["array"] == pytest.approx([0.1, 0.05])
    assert f"{HOSTILE} (−3.0, off the scale)" in page.locator("#intervals text").all_text_contents()
    assert shown(page) == f"{HOSTILE}/7" and "sections" not in drawn(page, "after")
    page.get_by_role("button", name="Best known", exact=True).click()
    assert "sections" in drawn(page, "after")
    page.select_option("#filter", HOSTILE)
    sent = view_of(page)
    page.reload()
    wait_for(page, f"{HOSTILE}/7")
    assert view_of(page) == sent and sent["variant"] == ["Best known"] and len(sent["table"]) == 1
    page.go_back()
    page.wait_for_function("document.getElementById('filter').value === ''")
    assert [(record["policy"], record["regret"]) for record in downloaded(page)] == [
        (f"'{HOSTILE}", "80"),
        ("greedy", "10"),
    ]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_limits_on_current_and_of_zero_are_shown_as_what_they_are(visit):
    solution = solve(grid_of(yard()), "dcc", workers=1)
    check = check_ac(solution)
    page = visit(plan_page(solution, ac=check), "#transformer:T3")
    percent = 100 * check.state("transformer:T3").loading[3]
    assert f"{percent:.1f} % of its limit, 45.0 MVA at 1 p.u." in hover(page, "after", "line", 3)
    assert "0.0 % of 0.1 MW, which stands for its limit of 0" in hover(page, "before", "line", 6)


def test_a_strict_plan_leads_with_its_verdict_and_draws_a_bus_bar_fault(visit, strict):
    problem, verdict = strict.problem, strict.verdict
    page = visit(plan_page(strict))
    assert page.locator("#verdict .card").first.get_attribute("id") == "verdict-shed_mw"
    assert numbers(page.inner_text("#verdict-shed_mw")) == [round(verdict.shed_mw, 1)]
    assert numbers(page.inner_text("#verdict-peak_loading")) == [round(100 * verdict.peak_loading, 1)]
    parts = [int(part.replace(",", "")) for part in re.findall(r"\$([\d,]*\d)", page.inner_text("#verdict-cost"))]
    assert len(parts) == 4 and sum(parts) == pytest.approx(strict.objective, abs=2)
    assert "a short-term rating of 1" in page.inner_text("main") and "MW shed" in page.text_content("#parts")
    assert "Move gen:" in page.text_content("#schedule")
    assert page.locator("#rows tr", has_text="gen:1").filter(has=page.locator("td:text-is('0.25')")).count() == 1

    page.select_option("#filter", "Above a short-term limit")
    listed = page.locator("#rows tbody tr:not([hidden]) a").all_inner_texts()
    assert 0 < len(listed) < strict.n_contingencies and set(listed) == set(verdict.above_short_term)
    page.click("#verdict-above_short_term a")
    wait_for(page, verdict.above_short_term[0])
    before = plan_scenes(strict, verdict.above_short_term[0])[0]
    above_mw = np.abs(before.flow_mw) - problem.short_term_rating_mw
    assert f"by {above_mw.max():.1f} MW" in page.inner_text("#findings")
    assert "above its short-term limit" in hover(page, "before", "line", above_mw.argmax())

    for side in (0, 1):
        choose(page, f"busbar:2/{side + 1}")
        assert f"busbar:2/{side + 1} lost" in page.text_content("#after .map")
        page.fill("#bus", "2")
        page.keyboard.press("Enter")
        sketch = page.locator("#substation figure").last
        assert f"section {side + 1} lost" in sketch.text_content() and "coupler tripped" in sketch.text_content()
        for section in (0, 1):
            powers = sketch.locator(f".feeder[data-section='{section + 1}'] .power").all_text_contents()
            on_it = strict.plan.section[problem.members[0]] == section
            assert [power == "lost" for power in powers] == [section == side] * on_it.sum()
        page.keyboard.press("Escape")


def test_opened_lines_and_moved_shifts_show_the_flows_of_the_verifier(visit, shifted):
    page = visit(plan_page(shifted), "#line:7-8")
    audit = Audit(shifted)
    flows = """async (id) => {
        const [variant] = await unpack([...data.rows, data.intact].find((row) => row.id === id).packed);
        return [variant.before?.flow, variant.after.flow];
    }"""
    intact_mw = audit.power_flow(None, audit.base_state())[0]
    assert page.evaluate(flows, "base")[1] == pytest.approx(intact_mw, abs=0.01)
    for outage in shifted.problem.contingencies:
        states = (audit.base_state(), shifted.actions[outage.name])
        for on_page, state in zip(page.evaluate(flows, outage.name), states, strict=True):
            assert on_page == pytest.approx(audit.power_flow(outage, state)[0], abs=0.01)

    before, after = drawn(page, "before"), drawn(page, "after")
    assert (before["shifters"], before["lost"]) == (2, 1) and not {"open", "shifters moved"} & before.keys()
    assert [after[name] for name in ("shifters", "shifters moved", "open", "lost")] == [1, 1, 1, 1]
    names = branch_names(shifted.problem.grid)
    assert "opened by the action" in hover(page, "after", "line", names.index("line:8-9"))
    shifts_deg = [shifted.plan.shift_deg[1], shifted.actions["line:7-8"].shift_deg[1]]
    assert numbers(hover(page, "after", "line", names.index("line:7-10")))[-2:] == pytest.approx(shifts_deg, abs=0.005)
    assert "Open line:8-9." in page.inner_text("#steps") and "the nearest tap is" in page.inner_text("#steps")
    assert "line:1-2, line:3-4 and line:8-9" in page.inner_text("#facts")
    assert "without splitting" in page.text_content("#comparison")
    assert f"{shifted.verdict.loading_at_taps:.1%}" in page.inner_text("#verdict-loading_at_taps")

    page.select_option("#filter", "Moves a phase shifter")
    actions = {row["contingency"]: row["action"] for row in downloaded(page)}
    assert actions["line:7-8"] == "open line:8-9; move 1 phase shifter" and "line:1-2" not in actions
    page.get_by_role("button", name="Show bus 8").click()
    assert page.locator('#substation .feeder[data-name="line:8-9"] .power').last.text_content() == "open"
