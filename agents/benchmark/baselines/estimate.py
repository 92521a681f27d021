"""What the coupler features achieve without a network. A learned policy that reads them has to beat this."""

from collections.abc import Iterator

import numpy as np

from softsplit.agents.benchmark.baselines.searches import DUAL_LPS, CouplerSearch, all_closed, flipped, spare_lps
from softsplit.agents.policies import EpisodeView
from softsplit.cases.columns import Floats
from softsplit.common.errors import check_count
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES, feature_ratio
from softsplit.oracle.corrective.switching import CouplerChoice

_CAN_SWITCH = COUPLER_FEATURES.index("can_switch")
#: A coupler that did not save will mostly not save after the next switching either. Each failure halves its promise.
_AFTER_A_FAILURE = 0.5


class Estimate(CouplerSearch):
    """Tries couplers in the order of their estimated saving, keeps the first that saves, and ranks again.

    It also closes couplers that others have made needless. It needs `observation="couplers"`.

    Args:
        budget: The most LPs that it solves in an episode.
    """

    def __init__(self, budget: int = DUAL_LPS) -> None:
        self.budget = check_count("The estimate baseline's budget of LPs", budget)

    def search(self, console: EpisodeView) -> CouplerChoice:
        best = all_closed(console)
        tried = {best.opened.tobytes()}
        confidence = np.ones(len(best.opened))
        start = None
        while best is not start and best.cost > 0:
            start = best
            for coupler in _ranked(start, confidence, console):
                if len(tried) > self.budget or spare_lps(console) < 1:
                    return best
                trial = flipped(start, coupler, console)
                tried.add(trial.opened.tobytes())
                if trial.beats(best):
                    best = trial
                    break
                confidence[coupler] *= _AFTER_A_FAILURE
        return best


def _ranked(choice: CouplerChoice, confidence: Floats, console: EpisodeView) -> Iterator[int]:
    """The couplers that can be switched, the most promising first.

    The features bracket a saving: with the overloads that it causes taken as cheap to remove, and as dear. The middle
    ranks best on the training grids. Where that promises nothing, the hopeful end does.
    """
    features = console.preview(choice.opened)["couplers"]
    hopeful = feature_ratio(features, "saving_if_cheap")
    middle = (hopeful + feature_ratio(features, "saving_if_dear")) / 2
    order = np.lexsort((-hopeful * confidence, -np.maximum(middle, 0.0) * confidence))
    allowed = (features[:, _CAN_SWITCH] > 0) & (choice.opened | (choice.opened.sum() < console.max_open))
    yield from order[allowed[order]].tolist()
