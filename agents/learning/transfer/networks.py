"""The two networks. Each gives every coupler a logit: the share of the present cost that switching it will save."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from softsplit.agents.learning.transfer.settings import INPUT_SCALE
from softsplit.common.archive import Arrays
from softsplit.envs.observations.coupler_features import COUPLER_FEATURES
from softsplit.envs.observations.graph import EdgeColumn, NodeColumn

#: The graph's hidden size. Messages run over every bus, so this sets the time of training and of deciding.
_MESSAGE_WIDTH = 24
#: Rounds of messages: a coupler hears of everything within this many branches.
_ROUNDS = 3


class CouplerNetwork(nn.Module):
    """The same small network for every coupler, on that coupler's features alone.

    Args:
        width: Units in each of the three hidden layers.
        more_inputs: How many numbers follow the features: a subclass's, or the `SEARCH_INPUTS` of a move.
    """

    def __init__(self, width: int, more_inputs: int = 0) -> None:
        super().__init__()
        self.head = nn.Sequential(
            nn.Linear(len(COUPLER_FEATURES) + more_inputs, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
            nn.Linear(width, 1),
        )

    def forward(self, states: dict[str, Tensor], asked: Tensor) -> Tensor:
        """The logits of some couplers.

        Args:
            states: Observations joined into one, as `join_states` makes them.
            asked: The rows of `states["couplers"]` to score.
        """
        return self.head(self._inputs(states, asked)).squeeze(1)

    def logits(self, observation: Arrays) -> NDArray[np.float32]:
        """The logit of every coupler in one observation."""
        with torch.inference_mode():
            states = join_states([observation], graph=isinstance(self, GraphNetwork))
            return self.forward(states, torch.arange(len(observation["couplers"]))).numpy()

    def _inputs(self, states: dict[str, Tensor], asked: Tensor) -> Tensor:
        return INPUT_SCALE * states["couplers"][asked]


class GraphNetwork(CouplerNetwork):
    """Passes messages along the grid first, and adds what reaches a coupler's bus to its features.

    A bus starts with its own features and its coupler's, so that neighbouring couplers hear of each other.

    Args:
        width: As for `CouplerNetwork`.
    """

    def __init__(self, width: int) -> None:
        from torch_geometric.nn import GINEConv  # takes seconds to import, and only this network needs it

        super().__init__(width, _MESSAGE_WIDTH)
        self.read_node = nn.Linear(len(NodeColumn), _MESSAGE_WIDTH)
        self.read_coupler = nn.Linear(len(COUPLER_FEATURES), _MESSAGE_WIDTH)
        # An edge means something else against its direction, so it is read once for each.
        self.read_edge = nn.Linear(len(EdgeColumn), _MESSAGE_WIDTH)
        self.read_reversed_edge = nn.Linear(len(EdgeColumn), _MESSAGE_WIDTH)
        self.rounds = nn.ModuleList(
            GINEConv(nn.Sequential(nn.Linear(_MESSAGE_WIDTH, _MESSAGE_WIDTH), nn.ReLU()), aggr="mean")
            for _ in range(_ROUNDS)
        )

    def _inputs(self, states: dict[str, Tensor], asked: Tensor) -> Tensor:
        couplers = INPUT_SCALE * states["couplers"]
        nodes = self.read_node(states["nodes"]).index_add(0, states["coupler_bus"], self.read_coupler(couplers))
        edges = torch.cat([self.read_edge(states["edges"]), self.read_reversed_edge(states["edges"])])
        both_ways = torch.cat([states["edge_index"], states["edge_index"].flip(0)], dim=1)
        for layer in self.rounds:
            nodes = nodes + layer(nodes, both_ways, edges)
        return torch.cat([couplers[asked], nodes[states["coupler_bus"][asked]]], dim=1)


def join_states(states: list[Arrays], graph: bool) -> dict[str, Tensor]:
    """Several observations as one graph of separate grids. Without `graph`, only their coupler features."""

    def stacked(name: str, columns: int | None = None) -> Tensor:
        return torch.cat([torch.from_numpy(state[name][:, :columns]) for state in states]).float()

    joined = {"couplers": stacked("couplers")}
    if graph:
        sizes = torch.tensor([len(state["nodes"]) for state in states])
        first_nodes = (sizes.cumsum(0) - sizes).tolist()
        joined["nodes"] = stacked("nodes", len(NodeColumn))  # the columns that every study has
        joined["edges"] = stacked("edges", len(EdgeColumn))
        for name in ("edge_index", "coupler_bus"):
            shifted = [torch.from_numpy(state[name] + first) for state, first in zip(states, first_nodes, strict=True)]
            joined[name] = torch.cat(shifted, dim=-1)
    return joined


def weights_of(network: nn.Module) -> Arrays:
    """A copy of a network's weights, as plain arrays."""
    return {name: tensor.detach().numpy().copy() for name, tensor in network.state_dict().items()}


def network_with(weights: Arrays) -> CouplerNetwork:
    """The network that holds these weights. Their names and shapes say which it is."""
    width = len(weights["head.0.bias"])
    more_inputs = weights["head.0.weight"].shape[1] - len(COUPLER_FEATURES)
    network = GraphNetwork(width) if "read_node.weight" in weights else CouplerNetwork(width, more_inputs)
    network.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})
    return network
