import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from small_grids import random_grid, seeds

from softsplit.oracle import solve
from softsplit.oracle.auditing.physics import Audit
from softsplit.views import plan_scenes, plot_contingency
from softsplit.views.palette import BANDS
from softsplit.views.scene import PlanScenes

MULTIPLE = "line:2-5+gen:2+converter:2/1"


def surplus_mw(scene):
    """What enters each AC bus and does not leave it."""
    grid = scene.problem.grid
    surplus = -(scene.point.demand_mw - scene.shed_mw if scene.served_mw is None else scene.served_mw)
    np.add.at(surplus, grid.gen_bus, scene.gen_mw)
    np.add.at(surplus, grid.converter_bus, scene.module_mw.sum(axis=1))
    np.add.at(surplus, grid.branch_from, -scene.flow_mw)
    np.add.at(surplus, grid.branch_to, scene.flow_mw)
    return surplus


@settings(max_examples=8)
@given(seeds)
def test_every_scene_balances_and_each_action_keeps_the_emergency_ratings(seed):
    grid = random_grid(seed, odd=True)
    contingencies = "all,generators,line:10-20+line:10-30+gen:40"
    solution = solve(grid, substations=[10], contingencies=contingencies, emergency_rating=1.2, reserve=0.2, workers=1)
    assume(solution.plan is not None)
    scenes = PlanScenes(solution)
    assert surplus_mw(scenes.intact()) == pytest.approx(0, abs=1e-4)
    assert scenes.intact().loading.max() < 1 + 1e-6
    for outage in solution.problem.contingencies:
        before, after = scenes.around(outage)
        action = solution.actions[outage.name]
        for scene in (before, after):
            assert surplus_mw(scene) == pytest.approx(0, abs=1e-4)
            assert scene.flow_mw[list(outage.lost("line"))] == pytest.approx(0, abs=1e-6)
            assert scene.dc_flow_mw[list(outage.lost("dcline"))] == pytest.approx(0, abs=1e-6)
        assert after.loading == pytest.approx(np.abs(after.flow_mw) / (1.2 * grid.rating_mw))
        assert after.loading.max() < 1 + 1e-6
        assert after.lost_consumption_mw.sum() == pytest.approx(action.shed_mw, abs=1e-6)
        assert after.reserve_mw == pytest.approx(action.reserve_mw, abs=1e-6)
        assert not before.lost_consumption_mw.any() and not before.reserve_mw.any()


def test_the_text_names_lost_units_reserve_and_the_rating(operated):
    text = plan_scenes(operated, "gen:1")[1].text()
    assert f"lost with gen:1: {operated.plan.gen_mw[0]:.1f} MW" in text
    assert f"reserve at gen:2: {operated.actions['gen:1'].reserve_mw[1]:.1f} MW" in text
    assert "most loaded against 1.1 × rateA: " in text


def test_the_picture_crosses_out_each_part_of_a_multiple_outage(operated):
    before, after = plot_contingency(operated, MULTIPLE).axes[:2]
    for axes in (before, after):
        assert sum(line.get_marker() == "X" for line in axes.lines) == 3
        assert "gen:2 lost" in [text.get_text() for text in axes.texts]
    raised = operated.actions[MULTIPLE].reserve_mw > 0.05
    assert sum(line.get_marker() == "^" for line in after.lines) == raised.sum()
    assert not any(line.get_marker() == "^" for line in before.lines)


def test_scenes_need_neither_environments_nor_drawing_libraries():
    unwanted = "softsplit.envs", "matplotlib", "plotly", "jinja2"
    code = f"import sys; from softsplit.views import Scene; print([name for name in {unwanted} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
COLOUR_BLINDNESS = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("kind", COLOUR_BLINDNESS)
def test_colour_blind_readers_can_tell_the_bands_apart(kind):
    rgb = np.array([list(bytes.fromhex(band.colour[1:])) for band in BANDS]) / 255
    seen = (rgb**2.2 @ np.transpose(COLOUR_BLINDNESS[kind])).clip(0, 1) ** (1 / 2.2)
    distance = np.linalg.norm(seen[:, None] - seen, axis=2)
    assert distance[np.triu_indices(len(BANDS), 1)].min() > 0.2


def test_a_bus_bar_fault_takes_out_what_is_on_it_and_balances_every_bus(strict):
    grid = strict.problem.grid
    for side in (1, 2):
        for scene in plan_scenes(strict, f"busbar:2/{side}"):
            assert f"lost with section {side} of bus 2: " in scene.text() and f"converter:2/{side}" in scene.text()
            assert scene.lost_modules(0) == (side - 1,) and scene.module_mw[0, side - 1] == pytest.approx(0)
            assert scene.flow_mw[list(scene.lost("line"))] == pytest.approx(0)
            served_mw = grid.demand_mw - scene.shed_mw if scene.served_mw is None else scene.served_mw
            buses = np.concatenate([grid.gen_bus, grid.converter_bus, grid.branch_to, grid.branch_from])
            into_mw = np.concatenate([scene.gen_mw, scene.module_mw.sum(axis=1), scene.flow_mw, -scene.flow_mw])
            assert np.bincount(buses, into_mw, grid.n_bus) == pytest.approx(served_mw, abs=1e-5)
    labels = [text.get_text() for text in plot_contingency(strict, "busbar:2/1").axes[1].texts]
    assert "busbar:2/1 lost" in labels


def test_flows_before_an_action_are_at_the_planned_shifts(shifted):
    assert np.abs(shifted.plan.shift_deg).max() > 0.1
    audit = Audit(shifted)
    scenes = PlanScenes(shifted)
    assert scenes.intact().flow_mw == pytest.approx(audit.power_flow(None, audit.base_state())[0])
    for outage in shifted.problem.contingencies:
        before, _ = scenes.around(outage)
        assert before.flow_mw == pytest.approx(audit.power_flow(outage, audit.base_state())[0])
        assert not before.open_lines and not before.moved_shifters.any()


def test_a_scene_without_its_action_tells_the_same_lines_and_shifts(shifted):
    _, after = plan_scenes(shifted, "line:7-8")
    rendered = dataclasses.replace(after, action=None, shift_deg=after.action.shift_deg)
    assert rendered.operations == after.operations
    assert [operation.verb for operation in rendered.operations] == ["open", "shift"]
    planned, moved = shifted.plan.shift_deg[1], after.action.shift_deg[1]
    assert "open line:8-9\n" in rendered.text() and "split bus" not in rendered.text()
    assert f"phase shift of line:7-10: from {planned:.2f}° to {moved:.2f}°" in rendered.text()


def test_a_line_that_is_lost_is_neither_opened_nor_shifted(shifted):
    _, after = plan_scenes(shifted, "line:1-2")
    assert dataclasses.replace(after, opened=np.arange(5) == 2).open_lines == []
    _, after = plan_scenes(shifted, "line:2-5")
    scene = dataclasses.replace(after, action=None, shift_deg=shifted.plan.shift_deg + np.array([1, 0]))
    assert not scene.moved_shifters.any() and "shift" not in [operation.verb for operation in scene.operations]


def test_the_picture_tells_an_opened_line_from_a_lost_one_and_fills_a_moved_shifter(shifted):
    for axes, n_acted_on in zip(plot_contingency(shifted, "line:7-8").axes, (0, 1), strict=False):
        markers = [line.get_marker() for line in axes.lines]
        assert (markers.count("X"), markers.count("o"), markers.count("h")) == (1, n_acted_on, 2)
        assert sum(line.get_marker() == "h" and line.get_mfc() != "white" for line in axes.lines) == n_acted_on
        assert [text.get_text() for text in axes.texts].count("line:8-9 open") == n_acted_on
