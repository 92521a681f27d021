"""Keeping a run's score while it trains: the curve, the best and last checkpoints, and TensorBoard."""

import time
from typing import Any

from stable_baselines3.common.logger import configure

from softsplit.agents.learning.folders import TrainProgress
from softsplit.agents.learning.guided import Forward
from softsplit.agents.learning.networks import actor_of, weights_of
from softsplit.agents.learning.runs import Run
from softsplit.agents.learning.validation import Validation
from softsplit.cases import InputError

#: Far above any trained weight. Beyond this, or at NaN, the training has diverged.
_LARGEST_WEIGHT = 1e9


class Keeper:
    """Validates and saves a model. The best checkpoint is the one with the least mean validation cost.

    Args:
        run: The run to keep.
        model: Its stable-baselines3 model.
        seconds: The time that the run has taken so far.
        progress: Told of the work done.
        validation: The episodes to score on. By default they are solved when first needed.
    """

    def __init__(
        self, run: Run, model: Any, seconds: float, progress: TrainProgress | None, validation: Validation | None = None
    ) -> None:
        self.run = run
        self.model = model
        self.policy = Forward(actor_of(model), run.family == "MaskablePPO")
        self.logger = configure(str(run.folder / "tensorboard"), ["tensorboard"])
        model.set_logger(self.logger)
        self._progress = progress
        self._validation = validation
        self._started = time.monotonic() - seconds

    def report(self, stage: str, done: int, total: int) -> None:
        """Pass on the progress, with the best score so far."""
        self.run.tell(self._progress, stage, done, total)

    def validate(self, done: int) -> None:
        """Score the model as it is after so many epochs or steps, and save it."""
        self.require_sound_weights()
        self._validation = self._validation or Validation(self.run)
        score = self._validation.score(self.policy)
        self.run.curve.append({"done": done, "seconds": time.monotonic() - self._started, **score})
        for name, value in score.items():
            self.logger.record(f"validation/{name}", value)
        self.logger.dump(done)
        self._write_last(done)
        self.catch_up(done)

    def save(self, done: int) -> None:
        """Save the model without a score, to go on from here."""
        self.require_sound_weights()
        self._write_last(done)
        self.run.save()

    def catch_up(self, done: int) -> None:
        """Bring `best.npz` and `run.json` level with `last.npz`, whose weights the model has."""
        self.run.catch_up(done, weights_of(self.model))

    def require_sound_weights(self) -> None:
        """Stop a run that has diverged, before its weights replace good ones."""
        if not all(weights.detach().abs().le(_LARGEST_WEIGHT).all() for weights in self.model.policy.parameters()):
            raise InputError(
                f"{self.run.folder}: the training diverged, and its weights are NaN or huge. Start again with "
                f"--overwrite and a --learning-rate below {self.run.settings.learning_rate:g}."
            )

    def _write_last(self, done: int) -> None:
        self.run.write_last(done, time.monotonic() - self._started, weights_of(self.model, training_state=True))
