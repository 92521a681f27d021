"""Keeping a run's score while it trains: validation, the best and last checkpoints, and TensorBoard."""

import time
from typing import Any

from stable_baselines3.common.logger import configure

from softsplit.agents.learning.guided import Forward
from softsplit.agents.learning.networks import actor_of, weights_of
from softsplit.agents.learning.runs import Run, TrainProgress
from softsplit.agents.measures import recovered
from softsplit.agents.rollouts import play, play_oracle
from softsplit.cases.grid import Floats


class Keeper:
    """The best checkpoint is the one with the least mean validation cost; the oracle only scales the curve."""

    def __init__(self, run: Run, model: Any, seconds: float, progress: TrainProgress | None) -> None:
        self.run, self.model, self._progress = run, model, progress
        self.policy = Forward(actor_of(model), run.family == "MaskablePPO")
        self._started = time.monotonic() - seconds
        self._env = run.task.make("validation")
        self._episodes = range(min(run.settings.validation_episodes, self._env.n_episodes))
        self._optimal: Floats | None = None
        self.logger = configure(str(run.folder / "tensorboard"), ["tensorboard"])
        model.set_logger(self.logger)

    def report(self, stage: str, done: int, total: int) -> None:
        if self._progress is not None:
            best = min(self.run.curve, key=lambda point: point["mean_cost"], default={"recovered": None})
            self._progress(stage, done, total, best["recovered"])

    def validate(self, done: int) -> None:
        """Score the model as it is, and save it."""
        if self._optimal is None:
            self._optimal = play_oracle(self._env, "branch-and-bound", self._episodes)[:, 0]
        cost, do_nothing = play(self._env, self.policy, self._episodes)[:, :2].T
        point = {"mean_cost": float(cost.mean()), "recovered": recovered(do_nothing, cost, self._optimal)}
        if all(point["mean_cost"] < earlier["mean_cost"] for earlier in self.run.curve):
            self.run.write_checkpoint("best", {"done": done}, weights_of(self.model))
        self.run.curve.append({"done": done, "seconds": time.monotonic() - self._started, **point})
        for name, value in point.items():
            self.logger.record(f"validation/{name}", value)
        self.logger.dump(done)
        self.save(done)

    def save(self, done: int) -> None:
        header = {"done": done, "seconds": time.monotonic() - self._started}
        self.run.write_checkpoint("last", header, weights_of(self.model, training_state=True))
        self.run.save()
