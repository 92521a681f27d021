"""What a training run can be told, and each algorithm's tuned defaults."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from softsplit.agents.task import Task
from softsplit.cases import InputError
from softsplit.common.errors import check_choice, check_count, check_number

BOX, TOPOLOGY, TOGGLE = "SoftSplit-v0", "SoftSplitTopology-v0", "SoftSplitToggle-v0"

#: The environments that each algorithm runs on; the first is its default.
ALGORITHMS = {
    "bc": (TOPOLOGY, BOX, TOGGLE),
    "dagger": (TOGGLE, TOPOLOGY, BOX),
    "ppo": (TOPOLOGY, BOX, TOGGLE),
    "sac": (BOX,),
    "maskable-ppo": (TOGGLE, TOPOLOGY),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bc": {
        "episodes": 60_000,
        "epochs": 20,
        "priced": 24_000,
        "dropout": 0.1,
        "menu": 256,
        "learning_rate": 3e-3,
        "batch_size": 256,
    },
    "dagger": {
        "episodes": 40_000,
        "epochs": 20,
        "rounds": 3,
        "dropout": 0.1,
        "menu": 256,
        "learning_rate": 3e-3,
        "batch_size": 256,
    },
    "ppo": {"steps": 200_000, "learning_rate": 1e-3, "batch_size": 512},
    "maskable-ppo": {"steps": 500_000, "learning_rate": 1e-3, "batch_size": 512},
    "sac": {"steps": 100_000, "learning_rate": 3e-3, "batch_size": 256},
}
#: Set-points take longer to fit than couplers do, dropout blurs them, and they take more LPs to price.
_REGRESSION: dict[str, Any] = {"epochs": 40, "dropout": 0.05, "priced": 12_000}
#: A cloned policy is fine-tuned more gently than one that starts from nothing.
_FINE_TUNING: dict[str, Any] = {"steps": 100_000, "learning_rate": 3e-5}


@dataclass(frozen=True)
class TrainSettings:
    """Build them with `TrainSettings.define`. Those that the algorithm does not use are 0.

    Attributes:
        algo: One of `ALGORITHMS`.
        seed: For the labels, the network and the episodes.
        episodes: Episodes to label before the first epoch; by default fewer where they are slow.
            Each DAgger round labels a quarter as many.
        epochs: Passes over the labels.
        rounds: How often DAgger lets the policy play and labels the states that it meets.
        steps: Environment steps of reinforcement learning.
        dropout: The share of hidden units dropped while cloning.
        menu: How many of the labels' sets of couplers a cloned policy chooses among; 0 for one output per coupler.
        hidden: The widths of the hidden layers.
        validation_episodes: How many validation episodes choose the best checkpoint.
        checkpoints: How often in a run to validate and save.
        priced: Episodes in which the LP prices a cloned policy's proposals, for as many `epochs` again on their costs.
            By default at most four times `episodes`.
    """

    algo: str
    learning_rate: float
    batch_size: int
    seed: int = 0
    episodes: int = 0
    epochs: int = 0
    rounds: int = 0
    steps: int = 0
    dropout: float = 0.0
    menu: int = 0
    hidden: tuple[int, ...] = (256, 256)
    validation_episodes: int = 2000
    checkpoints: int = 10
    priced: int = 0

    @property
    def imitates(self) -> bool:
        return self.algo in ("bc", "dagger")

    @property
    def total_epochs(self) -> int:
        """Those on the labels, and those on priced episodes."""
        return self.epochs * (2 if self.priced else 1)

    @classmethod
    def define(cls, task: Task, algo: str, given: Mapping[str, Any], fine_tuning: bool = False) -> "TrainSettings":
        """The algorithm's defaults, with the given settings checked and put in."""
        check_choice("algorithm", algo, ALGORITHMS)
        if task.env_id not in ALGORITHMS[algo]:
            raise InputError(f"{algo} does not run on {task.env_id}. Choose {' or '.join(ALGORITHMS[algo])}.")
        if algo == "dagger" and task.options["horizon"] == 1:
            raise InputError("DAgger needs episodes of several steps. Set a horizon above 1, or use bc.")
        if task.options["observation"] != "flat":
            raise InputError(
                "The built-in algorithms take flat observations. Score your own graph policy with evaluate()."
            )
        values: dict[str, Any] = dict(_DEFAULTS[algo]) | (
            _FINE_TUNING if fine_tuning and "steps" in _DEFAULTS[algo] else {}
        )
        if "dropout" in values and task.env_id == BOX:
            values |= {name: value for name, value in _REGRESSION.items() if name in values}
        for name, value in given.items():
            check_choice("training setting", name, [item.name for item in dataclasses.fields(cls)[1:]])
            if name in ("episodes", "epochs", "rounds", "steps", "dropout", "menu", "priced") and name not in values:
                raise InputError(f"{algo} has no setting {name}. It has {', '.join(_DEFAULTS[algo])}.")
            if name == "hidden":
                if not isinstance(value, list | tuple) or not value:
                    raise InputError(f"hidden is a list of layer widths, such as [256, 256], not {value!r}.")
                values[name] = tuple(check_count(name, width) for width in value)
            elif name == "dropout":
                values[name] = check_number(name, value)
                if value >= 1:
                    raise InputError(f"dropout is a share below 1, not {value}.")
            elif name == "learning_rate":
                values[name] = check_number(name, value, positive=True)
            else:
                values[name] = check_count(
                    name, value, {"seed": 0, "menu": 0, "priced": 0, "batch_size": 2}.get(name, 1)
                )
        if task.env_id == TOGGLE or not task.options["substations"]:
            values["menu"] = 0  # one flip after another is a joint choice already
        if not values.get("menu") or task.options["horizon"] > 1:
            if given.get("priced"):
                raise InputError("Only a menu of couplers in episodes of one step can be priced. Leave out priced.")
            values["priced"] = 0
        if values.get("seed", 0) >= 2**32:
            raise InputError(f"seed must be below 2³², not {values['seed']}.")
        return cls(algo, **values)
