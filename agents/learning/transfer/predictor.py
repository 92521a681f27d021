"""Using trained weights. The network per coupler runs in NumPy, so that it needs no torch and starts at once."""

from typing import Any

import numpy as np
from scipy.special import expit

from softsplit.agents.learning.folders import require_modules
from softsplit.agents.learning.transfer.frontier import MOVE_INPUTS, Table
from softsplit.agents.learning.transfer.settings import INPUT_SCALE
from softsplit.cases.columns import Floats
from softsplit.common.archive import Arrays
from softsplit.common.errors import InputError
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES

#: The linear layers of `CouplerNetwork`, in order.
_LAYERS = ("head.0", "head.2", "head.4", "head.6")


def require_packages(network: str) -> None:
    """Refuse to go on without what it takes to train this network, or to run a graph network."""
    modules = ("torch", "torch_geometric") if network == "graph" else ("torch",)
    require_modules(f"The {network} network needs", *modules)


def inputs_of(network: str) -> tuple[str, ...]:
    """The names of the columns that a network reads."""
    return MOVE_INPUTS if network == "frontier" else COUPLER_FEATURES


class Predictor:
    """Predicts from a `couplers` observation what share of the present cost switching each coupler saves.

    Args:
        weights: Those of a `CouplerNetwork` or a `GraphNetwork`.
        inputs: The columns that they read.

    Raises:
        ValueError: They are the weights of neither.
    """

    def __init__(self, weights: Arrays, inputs: tuple[str, ...] = COUPLER_FEATURES) -> None:
        for name, array in weights.items():
            if array.dtype != np.float32 or not np.isfinite(array).all():
                raise ValueError(f"{name} does not hold finite 32-bit numbers")
        self._weights = weights
        self._inputs = inputs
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
        sizes = (len(inputs), width, width, width, 1)
        for layer, n_in, n_out in zip(_LAYERS, sizes, sizes[1:], strict=False):
            if weights[f"{layer}.weight"].shape != (n_out, n_in) or weights[f"{layer}.bias"].shape != (n_out,):
                raise ValueError(f"layer {layer} has the wrong shape")

    def __reduce__(self) -> tuple[Any, ...]:
        return Predictor, (self._weights, self._inputs)

    def __call__(self, observation: Arrays) -> Floats:
        if self._graph is not None:
            return np.asarray(expit(self._graph.logits(observation)), dtype=float)
        if self._inputs == MOVE_INPUTS:
            raise InputError("The frontier network judges the moves of a search. Use the run's policy().")
        return self.of_rows(observation["couplers"])

    def of_rows(self, inputs: Table) -> Floats:
        """The prediction for each row of inputs. The graph network has none without its graph."""
        values = INPUT_SCALE * inputs
        for layer in _LAYERS:
            if layer != _LAYERS[0]:
                values = np.maximum(values, 0)
            values = values @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]
        return np.asarray(expit(values[:, 0]), dtype=float)
