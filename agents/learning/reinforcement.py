"""Reinforcement learning with stable-baselines3: PPO, MaskablePPO and SAC."""

from collections.abc import Callable

from stable_baselines3.common.callbacks import BaseCallback

from softsplit.agents.learning.checkpoints import Keeper

#: A resumed run is seeded anew, so that it meets new episodes. A prime step keeps clear of the neighbouring seeds.
_SEED_STEP = 7919
_SEEDS = 2**31
#: The learning rate falls linearly, to this share of its start.
_LAST_RATE_SHARE = 0.02


def reinforce(keeper: Keeper, done: int, stop: Callable[[], bool]) -> bool:
    """Train from step `done` to the last one. False if it was stopped, in which case it is saved."""
    model = keeper.model
    settings = keeper.run.settings
    curve = keeper.run.curve
    model.num_timesteps = done
    model.set_random_seed((settings.seed + _SEED_STEP * done) % _SEEDS)
    model.lr_schedule = lambda _: (
        settings.learning_rate * max(1 - model.num_timesteps / settings.steps, _LAST_RATE_SHARE)
    )
    if hasattr(model, "learning_starts"):  # SAC's replay buffer is not stored, so it fills again first
        model.learning_starts += done
    if not curve:
        keeper.validate(done)
    if done < settings.steps:
        try:
            model.learn(settings.steps - done, _Checkpoints(keeper, stop), reset_num_timesteps=False)
        except ValueError:  # torch's distributions raise it at a NaN
            keeper.require_sound_weights()
            raise
    if model.num_timesteps < settings.steps:
        keeper.save(model.num_timesteps)
        return False
    if curve[-1]["done"] < model.num_timesteps:
        keeper.validate(model.num_timesteps)
    return True


class _Checkpoints(BaseCallback):
    """Validates between updates, and ends the learning on request."""

    def __init__(self, keeper: Keeper, stop: Callable[[], bool]) -> None:
        super().__init__()
        self._keeper = keeper
        self._stop = stop

    def _on_rollout_start(self) -> None:
        run = self._keeper.run
        done = self.model.num_timesteps
        interval = run.settings.steps / run.settings.checkpoints
        if done // interval > run.curve[-1]["done"] // interval:
            self._keeper.validate(done)
        self._keeper.report("steps", done, run.settings.steps)

    def _on_step(self) -> bool:
        return not self._stop()
