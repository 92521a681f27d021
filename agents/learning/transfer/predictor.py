"""Using trained weights. The network per coupler runs in NumPy, so that it needs no torch and starts at once."""

from typing import Any

import numpy as np
from scipy.special import expit

from softsplit.agents.learning.folders import require_modules
from softsplit.agents.learning.transfer.settings import INPUT_SCALE
from softsplit.cases.columns import Floats
from softsplit.common.archive import Arrays
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES

#: The linear layers of `CouplerNetwork`, in order.
_LAYERS = ("head.0", "head.2", "head.4", "head.6")


def require_packages(network: str) -> None:
    """Refuse to go on without what it takes to train this network, or to run a graph network."""
    modules = ("torch", "torch_geometric") if network == "graph" else ("torch",)
    require_modules(f"The {network} network needs", *modules)


class Predictor:
    """Predicts from a `couplers` observation what share of the present cost switching each coupler saves.

    Args:
        weights: Those of a `CouplerNetwork` or a `GraphNetwork`.

    Raises:
        ValueError: They are the weights of neither.
    """

    def __init__(self, weights: Arrays) -> None:
        for name, array in weights.items():
            if array.dtype != np.float32 or not np.isfinite(array).all():
                raise ValueError(f"{name} does not hold finite 32-bit numbers")
        self._weights = weights
        self._graph: Any = None
        width = len(weights["head.0.bias"])
        if "read_node.weight" in weights:
            require_packages("graph")
            from softsplit.agents.learning.transfer.networks import network_with

            try:
                self._graph = network_with(weights)
            except RuntimeError as error:
                raise ValueError("its weights do not fit the graph network") from error
            return
        sizes = (len(COUPLER_FEATURES), width, width, width, 1)
        for layer, inputs, outputs in zip(_LAYERS, sizes, sizes[1:], strict=False):
            if weights[f"{layer}.weight"].shape != (outputs, inputs) or weights[f"{layer}.bias"].shape != (outputs,):
                raise ValueError(f"layer {layer} has the wrong shape")

    def __reduce__(self) -> tuple[Any, ...]:
        return Predictor, (self._weights,)

    def __call__(self, observation: Arrays) -> Floats:
        logits = self._coupler_logits(observation) if self._graph is None else self._graph.logits(observation)
        return np.asarray(expit(logits), dtype=float)

    def _coupler_logits(self, observation: Arrays) -> Any:
        values = INPUT_SCALE * observation["couplers"]
        for layer in _LAYERS:
            if layer != _LAYERS[0]:
                values = np.maximum(values, 0)
            values = values @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]
        return values[:, 0]
