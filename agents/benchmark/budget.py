"""Holding a policy to a number of LPs in each episode, whether it spends them on deciding or on its steps.

A topology costs one LP the first time that it is priced, previewed or stepped to. The LP of `reset` is free. A policy
that asks for one LP too many does not get its answer: the episode ends where the last step within the budget left it.
"""

import time
from collections.abc import Callable, Iterable
from typing import Any

import gymnasium

from softsplit.agents.policies import EpisodeView, Policy
from softsplit.agents.rollouts import Rollout, outcomes_of_step
from softsplit.cases import InputError
from softsplit.common.errors import check_count
from softsplit.envs import ContingencyEnv

#: What a policy can ask that may take an LP.
_QUESTIONS = ("simulate", "topology_cost", "action_for", "preview", "coupler_duals")


def checked_budgets(given: int | str | Iterable[int] | None) -> tuple[int, ...]:
    """The argument `lp_budget` as rising numbers: none, one, or several, perhaps as text joined by commas."""
    if given is None:
        return ()
    budgets: list[Any]
    if isinstance(given, str):
        if not all(word.strip().isdecimal() for word in given.split(",")):
            raise InputError(f"--lp-budget takes whole numbers of LPs, such as 8 or 1,4,16, not {given!r}.")
        budgets = [int(word) for word in given.split(",")]
    else:
        budgets = list(given) if isinstance(given, Iterable) else [given]
    return tuple(sorted({check_count("lp_budget", budget) for budget in budgets}))


def name_at(name: str, budget: int, budgets: tuple[int, ...]) -> str:
    """What a policy is called at one of a scoring's budgets: `dual@4` if there are several."""
    return f"{name}@{budget}" if len(budgets) > 1 else name


class _Overdrawn(BaseException):
    """Ends an episode. It is no `Exception`, so that a policy's own handlers let it pass."""


class _Meter(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Counts an episode's LPs, and remembers where the last step within the budget left it."""

    def __init__(self, outer: gymnasium.Env[Any, Any], env: ContingencyEnv, budget: int) -> None:
        super().__init__(outer)
        self._inner = env
        self.budget = budget

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        returned = self.env.reset(seed=seed, options=options)
        self._last_lp = self._inner.lp_solves + self.budget
        self.result = self._inner.result
        self.step_lps = 0
        self.step_seconds = 0.0
        return returned

    @property
    def lps_left(self) -> int:
        return self._last_lp - self._inner.lp_solves

    def check(self) -> None:
        if self.lps_left < 0:
            raise _Overdrawn

    def step(self, action: Any) -> Any:
        self.check()
        left_before = self.lps_left
        started = time.perf_counter()
        returned = self.env.step(action)
        self.step_seconds += time.perf_counter() - started
        self.step_lps += left_before - max(self.lps_left, 0)
        self.check()
        self.result = self._inner.result
        return returned


class _MeteredView(EpisodeView):
    def __init__(self, env: ContingencyEnv, meter: _Meter) -> None:
        super().__init__(env)
        self._meter = meter
        for name in _QUESTIONS:
            setattr(self, name, self._metered(getattr(self, name)))

    def _metered(self, question: Callable[..., Any]) -> Callable[..., Any]:
        def ask(*arguments: Any, **keywords: Any) -> Any:
            answer = question(*arguments, **keywords)
            self._meter.check()
            return answer

        return ask

    @property
    def lps_left(self) -> float:
        return self._meter.lps_left


class BudgetedRollout(Rollout):
    """A `Rollout` that cuts its policy off once it overdraws. Its rows also say whether it was `cut_off`."""

    def __init__(self, env: ContingencyEnv, policy: Policy, wrapped: gymnasium.Env[Any, Any], budget: int) -> None:
        self._meter = _Meter(wrapped, env, budget)
        super().__init__(env, policy, self._meter)
        action_masks = self._console.action_masks
        self._console = _MeteredView(env, self._meter)
        self._console.action_masks = action_masks

    def _act_to_the_end(self, observation: Any) -> dict[str, float]:
        meter = self._meter
        started = time.perf_counter()
        try:
            return super()._act_to_the_end(observation) | {"cut_off": False}
        except _Overdrawn:
            self.env.result = meter.result
            return outcomes_of_step(self._console.info) | {
                "lp_solves": meter.budget - meter.step_lps,
                "latency_ms": 1000 * (time.perf_counter() - started - meter.step_seconds),
                "step_lp_solves": meter.step_lps,
                "step_ms": 1000 * meter.step_seconds,
                "cut_off": True,
            }
