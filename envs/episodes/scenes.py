"""What an episode's pictures show."""

import numpy as np

from softsplit.envs.episodes.episode import Episode, StepResult
from softsplit.views.scene import Scene, cost_caption


def episode_scene(episode: Episode, result: StepResult) -> Scene:
    """One dispatch of an episode, ready to draw."""
    dispatcher = episode.dispatcher
    grid = dispatcher.problem.grid
    point = episode.point
    action = episode.corrective_action(result)  # None in a blackout, where nothing flows
    module_mw, gamma = episode.converter_state(result)
    assert dispatcher.section is not None
    return Scene(
        problem=dispatcher.problem,
        section=dispatcher.section,
        outage=episode.outage,
        caption=cost_caption(result.cost, result.shed_mw),
        opened=result.opened,
        flow_mw=result.flow_mw,
        dc_flow_mw=np.zeros(grid.n_dc_branch) if action is None else action.dc_flow_mw,
        module_mw=module_mw,
        gamma=gamma,
        shed_mw=result.load_cut_mw,
        point=point,
        gen_mw=np.zeros(grid.n_gen) if action is None else action.gen_output_mw(point.gen_mw, episode.spelt_out),
        dc_shed_mw=point.dc_load_mw if action is None else action.dc_load_cut_mw,
    )
