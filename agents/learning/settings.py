"""What a training run can be told, and each algorithm's tuned defaults."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from softsplit.agents.data.labels import MOST_EPISODES
from softsplit.agents.task import STORM, Task, in_version_of
from softsplit.cases import InputError
from softsplit.common.errors import check_choice, check_count, check_number

BOX = "SoftSplit-v0"
TOPOLOGY = "SoftSplitTopology-v0"
TOGGLE = "SoftSplitToggle-v0"
#: The one algorithm without a network, and the `family` of its runs.
VALUE_ITERATION = "value-iteration"

#: The environments that each algorithm runs on, in any version; the first is its default.
ALGORITHMS = {
    "bc": (TOPOLOGY, BOX, TOGGLE, STORM),
    "dagger": (TOGGLE, TOPOLOGY, BOX, STORM),
    "ppo": (TOPOLOGY, BOX, TOGGLE, STORM),
    "sac": (BOX,),
    "maskable-ppo": (TOGGLE, TOPOLOGY, STORM),
    VALUE_ITERATION: (STORM,),
}
_FLIPPING = (TOGGLE, STORM)
_IMITATING = ("bc", "dagger")

_CLONING: dict[str, Any] = {"dropout": 0.1, "menu": 256, "learning_rate": 3e-3, "batch_size": 256}
#: Chosen on validation episodes. An algorithm has a setting of `_NOT_FOR_ALL` only if it has a default here.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bc": {"episodes": 60_000, "epochs": 20, "priced": 24_000, **_CLONING},
    "dagger": {"episodes": 40_000, "epochs": 20, "rounds": 3, **_CLONING},
    "ppo": {"steps": 200_000, "learning_rate": 1e-3, "batch_size": 512},
    "maskable-ppo": {"steps": 500_000, "learning_rate": 1e-3, "batch_size": 512},
    "sac": {"steps": 100_000, "learning_rate": 3e-3, "batch_size": 256},
    VALUE_ITERATION: {"episodes": 600, "epochs": 3},
}
_NOT_FOR_ALL = ("learning_rate", "batch_size", "episodes", "epochs", "rounds", "steps", "dropout", "menu", "priced")
#: Value iteration has no layers, and saves after each epoch.
_OF_NETWORKS = ("hidden", "checkpoints")
#: A storm's optimum takes a hundred times the LPs of one outage's, and its eight outages all cost something.
_VALIDATION_STORMS = 100
#: Set-points take longer to fit than couplers do, dropout blurs them, and they take more LPs to price.
_REGRESSION: dict[str, Any] = {"epochs": 40, "dropout": 0.05, "priced": 12_000}
#: A cloned policy is fine-tuned more gently than one that starts from nothing.
_FINE_TUNING: dict[str, Any] = {"steps": 100_000, "learning_rate": 3e-5}

#: The least and the most of each count. The most is far above any use, and stops a slip from filling the memory.
_COUNT_RANGES = {
    "seed": (0, 2**32 - 1),  # what stable-baselines3 can seed NumPy with
    "batch_size": (2, 65_536),
    "episodes": (1, MOST_EPISODES),
    "priced": (0, MOST_EPISODES),
    "epochs": (1, 1_000_000),
    "rounds": (1, 1_000_000),
    "steps": (1, 10**12),
    "menu": (0, 16_384),
    "validation_episodes": (1, 10**12),
    "checkpoints": (1, 1_000_000),
}
_WIDEST_LAYER = 8192
_MOST_LAYERS = 32
#: Between the hidden layers. With its gradients and the optimiser's moments, such a network takes 0.6 GB.
_MOST_WEIGHTS = 40_000_000


def family_of(algo: str, task: Task) -> str:
    """The stable-baselines3 class that holds an algorithm's policy. Cloning uses the one that would fine-tune it."""
    if algo == VALUE_ITERATION:
        return VALUE_ITERATION
    if algo == "sac":
        return "SAC"
    masked = algo == "maskable-ppo" or (algo in _IMITATING and task.kind in _FLIPPING)
    return "MaskablePPO" if masked else "PPO"


@dataclass(frozen=True)
class TrainSettings:
    """The settings of a run. Build them with `TrainSettings.define`. Those that the algorithm does not use are 0.

    Attributes:
        algo: One of `ALGORITHMS`.
        learning_rate: The highest learning rate. It falls to nearly 0 over the run.
        batch_size: Labels or steps in each gradient step.
        seed: For the labels, the network and the episodes.
        episodes: Episodes to label before the first epoch; by default fewer where they are slow.
            Each DAgger round labels a quarter as many. For value iteration, the storms to play in all.
        epochs: Passes over the labels. For value iteration, how often it plays further storms and fits again.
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
    learning_rate: float = 0.0
    batch_size: int = 0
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
        """Whether the algorithm learns from labels, and not from rewards."""
        return self.algo in _IMITATING

    @property
    def total_epochs(self) -> int:
        """Those on the labels, and those on priced episodes."""
        return self.epochs * (2 if self.priced else 1)

    @property
    def length(self) -> int:
        """The epochs or steps after which the run is finished."""
        return self.steps or self.total_epochs

    @classmethod
    def define(cls, task: Task, algo: str, given: Mapping[str, Any], fine_tuning: bool = False) -> "TrainSettings":
        """The algorithm's defaults, with the given settings checked and put in.

        Args:
            task: What is to be learnt. Some defaults depend on its environment.
            algo: One of `ALGORITHMS`.
            given: Values for some of the other attributes.
            fine_tuning: Whether the run starts from another's weights.

        Returns:
            The settings.
        """
        _check_algorithm(algo, task)
        values = _defaults(algo, task, fine_tuning)
        for name, value in given.items():
            check_choice("training setting", name, [field.name for field in dataclasses.fields(cls)[1:]])
            if (name in _NOT_FOR_ALL and name not in values) or (algo == VALUE_ITERATION and name in _OF_NETWORKS):
                raise InputError(f"{algo} has no setting {name}. It has {', '.join(_DEFAULTS[algo])}.")
            values[name] = _checked(name, value)
        if not _can_have_menu(task):
            values["menu"] = 0
        if not values.get("menu") or task.options["horizon"] > 1:
            if given.get("priced"):
                raise InputError("Only a menu of couplers in episodes of one step can be priced. Leave out priced.")
            values["priced"] = 0
        return cls(algo, **values)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], task: Task) -> "TrainSettings":
        """The settings in a run's file, checked as if they were given now.

        Args:
            stored: Every attribute, by name. The earliest runs have no `priced`.
            task: The run's task.

        Returns:
            The settings.
        """
        stored = {"priced": 0, **stored}
        algo = stored["algo"]
        check_choice("algorithm", algo, ALGORITHMS)
        unused = [name for name in _NOT_FOR_ALL if name not in _DEFAULTS[algo] and stored[name] == 0]
        given = {field.name: stored[field.name] for field in dataclasses.fields(cls)} | stored
        # Reinforcement learning has a menu only from the run that it starts from.
        menu = _checked("menu", given["menu"])
        if menu and (algo == "sac" or not _can_have_menu(task)):
            raise InputError(f"{algo} on {task.env_id} can have no menu.")
        left_out = {"algo", *unused} if algo in _IMITATING else {"algo", "menu", *unused}
        left_out |= set(_OF_NETWORKS if algo == VALUE_ITERATION else ())
        settings = cls.define(task, algo, {name: value for name, value in given.items() if name not in left_out})
        return dataclasses.replace(settings, menu=menu)


def _can_have_menu(task: Task) -> bool:
    """In the toggle environment, one flip after another is a joint choice already."""
    return task.kind not in _FLIPPING and task.problem.n_switches > 0


def _check_algorithm(algo: str, task: Task) -> None:
    check_choice("algorithm", algo, ALGORITHMS)
    if task.kind not in ALGORITHMS[algo]:
        choices = " or ".join(in_version_of(task.env_id, kind) for kind in ALGORITHMS[algo])
        raise InputError(f"{algo} does not run on {task.env_id}. Choose {choices}.")
    if algo == "dagger" and task.options["horizon"] == 1:
        raise InputError("DAgger needs episodes of several steps. Set a horizon above 1, or use bc.")
    if task.options["observation"] != "flat" and algo != VALUE_ITERATION:
        raise InputError(f"{algo} takes flat observations. Score your own graph policy with evaluate().")


def _defaults(algo: str, task: Task, fine_tuning: bool) -> dict[str, Any]:
    values = dict(_DEFAULTS[algo])
    if task.is_storm:
        values["validation_episodes"] = _VALIDATION_STORMS
    if algo == VALUE_ITERATION:
        values |= {"hidden": (), "checkpoints": 0}
    if algo in _IMITATING and task.kind == BOX:
        values |= {name: value for name, value in _REGRESSION.items() if name in values}
    if algo not in _IMITATING and fine_tuning:
        values |= _FINE_TUNING
    return values


def _checked(name: str, value: Any) -> Any:
    if name == "hidden":
        return _checked_layers(value)
    if name == "learning_rate":
        return check_number(name, value, positive=True)
    if name == "dropout":
        if (share := check_number(name, value)) >= 1:
            raise InputError(f"dropout is a share below 1, not {value}.")
        return share
    return check_count(name, value, *_COUNT_RANGES[name])


def _checked_layers(value: Any) -> tuple[int, ...]:
    if not isinstance(value, list | tuple) or not 0 < len(value) <= _MOST_LAYERS:
        raise InputError(f"hidden is a list of 1 to {_MOST_LAYERS} layer widths, such as [256, 256], not {value!r}.")
    widths = tuple(check_count("hidden", width, maximum=_WIDEST_LAYER) for width in value)
    weights = sum(inputs * outputs for inputs, outputs in itertools.pairwise(widths))
    if weights > _MOST_WEIGHTS:
        raise InputError(f"hidden asks for {weights:,} weights, and the limit is {_MOST_WEIGHTS:,}. Narrow the layers.")
    return widths
