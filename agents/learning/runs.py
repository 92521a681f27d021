"""A run folder: settings, plan, checkpoints and logs. Opening one executes nothing from it."""

import dataclasses
import importlib.metadata
import importlib.util
import platform
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from softsplit.agents.learning.settings import ALGORITHMS, TrainSettings
from softsplit.agents.policies import Policy
from softsplit.agents.task import Task
from softsplit.cases import InputError
from softsplit.common.archive import Arrays, read_archive, write_archive
from softsplit.common.errors import check_choice, check_count
from softsplit.common.storage import PathLike, read_json, reading, stamp, write_json
from softsplit.oracle import load_solution

FORMAT_VERSION = 1
_PACKAGES = ("softsplit", "numpy", "highspy", "gymnasium", "torch", "stable-baselines3", "sb3-contrib")
_CONTENTS = (
    "plan.json",
    "best.npz",
    "last.npz",
    "labels.npz*",
    "dagger-*.npz",
    "priced-*.npz",
    "tensorboard",
    "run.json",
)

#: Called with a stage's name, the work done in it, its total, and the best validation `recovered` so far.
TrainProgress = Callable[[str, int, int, float | None], None]


def require_torch() -> None:
    """Refuse to go on without the extra `agents`."""
    for module in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"Training, and loading a run, need {module}. Install the extra: pip install '.[agents]'.")


@dataclass
class Run:
    """A training run, finished or not.

    Attributes:
        family: The stable-baselines3 class that holds the policy: `PPO`, `MaskablePPO` or `SAC`.
        sources: The label file and the run that it started from, if any.
        curve: At each checkpoint: epochs or steps `done`, `seconds`, and validation `mean_cost` and `recovered`.
    """

    folder: Path
    task: Task
    settings: TrainSettings
    family: str
    sources: dict[str, str | None]
    versions: dict[str, str]
    finished: bool = False
    curve: list[dict[str, Any]] = dataclasses.field(default_factory=list)

    @classmethod
    def create(
        cls, folder: PathLike, task: Task, settings: TrainSettings, family: str, sources: dict[str, str | None]
    ) -> "Run":
        """Start a run, in the place of one that may be there. Other files in the folder are left alone."""
        for path in [path for pattern in _CONTENTS for path in Path(folder).glob(pattern)]:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        versions = {"python": platform.python_version()} | {
            name: importlib.metadata.version(name) for name in _PACKAGES
        }
        run = cls(Path(folder), task, settings, family, sources, versions)
        task.plan.save(run.folder / "plan.json")
        run.save()
        return run

    def save(self) -> None:
        content = {name: getattr(self, name) for name in ("finished", "family", "sources", "versions", "curve")}
        content |= {"settings": dataclasses.asdict(self.settings), "task": self.task.to_dict()}
        write_json(self.folder / "run.json", stamp("run", FORMAT_VERSION, content))

    def write_checkpoint(self, name: str, header: dict[str, Any], arrays: Arrays) -> None:
        write_archive(self.folder / f"{name}.npz", "checkpoint", FORMAT_VERSION, header, arrays)

    def read_checkpoint(self, name: str) -> tuple[dict[str, Any], Arrays]:
        check_choice("checkpoint", name, ("best", "last"))
        if not (self.finished or (self.folder / f"{name}.npz").exists()):
            raise InputError(f"{self.folder} has no {name} checkpoint yet. Finish it with `softsplit train --resume`.")
        return read_archive(self.folder / f"{name}.npz", "checkpoint", FORMAT_VERSION)

    def model(self, env: Any = None, checkpoint: str = "best") -> Any:
        """A stable-baselines3 model with these weights, on `env` or the training split, to fine-tune or save."""
        require_torch()
        from softsplit.agents.learning.networks import build_model, load_weights

        model = build_model(self.family, self.task, self.settings, env)
        load_weights(model, self.read_checkpoint(checkpoint)[1], self.folder)
        return model

    def policy(self, proposals: int = 0) -> Policy:
        """The best checkpoint as one forward pass, or as a search that checks so many proposals by LP."""
        require_torch()
        from softsplit.agents.learning.guided import Forward, GuidedSearch
        from softsplit.agents.learning.networks import actor_of

        actor = actor_of(self.model(self.task.make()))
        masked = self.family == "MaskablePPO"
        return GuidedSearch(actor, masked, proposals) if proposals else Forward(actor, masked)


def load_run(folder: PathLike) -> Run:
    """Open a folder that `train` wrote."""
    path = Path(folder, "run.json")
    if not path.exists():
        raise InputError(f"{folder} is not a run folder: there is no run.json in it. Check the path.")
    data = read_json(path, "run", FORMAT_VERSION)
    plan = load_solution(Path(folder, "plan.json"))
    with reading(path, "run"):
        check_choice("model family", data["family"], ("PPO", "MaskablePPO", "SAC"))
        task, stored = Task.from_dict(data["task"], plan), data["settings"]
        check_choice("algorithm", stored["algo"], ALGORITHMS)
        settings = TrainSettings(
            **stored | {"hidden": tuple(check_count("hidden", width) for width in stored["hidden"])}
        )
        task.make()  # its options are checked only there
        curve = [{key: point[key] for key in ("done", "seconds", "mean_cost", "recovered")} for point in data["curve"]]
        return Run(
            Path(folder),
            task,
            settings,
            data["family"],
            dict(data["sources"]),
            dict(data["versions"]),
            bool(data["finished"]),
            curve,
        )
