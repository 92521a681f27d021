"""Reinforcement learning with stable-baselines3: PPO, MaskablePPO and SAC."""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from softsplit.agents.learning.checkpoints import Keeper


def reinforce(keeper: Keeper, done: int, stop: Callable[[], bool]) -> bool:
    """Train from step `done` to the last one. False if it was stopped, in which case it is saved."""
    model, settings = keeper.model, keeper.run.settings
    model.num_timesteps = done
    model.set_random_seed((settings.seed + 7919 * done) % 2**31)  # a resumed run meets new episodes
    model.lr_schedule = lambda _: settings.learning_rate * max(1 - model.num_timesteps / settings.steps, 0.02)
    if hasattr(model, "learning_starts"):  # SAC's replay buffer is not stored, so it fills again first
        model.learning_starts += done
    if not keeper.run.curve:
        keeper.validate(done)
    model.learn(settings.steps - done, _Checkpoints(keeper, stop), reset_num_timesteps=False)
    if stop() and model.num_timesteps < settings.steps:
        keeper.save(model.num_timesteps)
        return False
    keeper.validate(model.num_timesteps)
    return True


class _Checkpoints(BaseCallback):
    def __init__(self, keeper: Keeper, stop: Callable[[], bool]) -> None:
        super().__init__()
        self._keeper, self._stop = keeper, stop

    def _on_rollout_start(self) -> None:
        run, done = self._keeper.run, self.model.num_timesteps
        interval = run.settings.steps / run.settings.checkpoints
        if done // interval > run.curve[-1]["done"] // interval:
            self._keeper.validate(done)
        self._keeper.report("steps", done, run.settings.steps)

    def _on_step(self) -> bool:
        return not self._stop()
