"""The stable-baselines3 models behind every algorithm, and their weights as plain arrays."""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.wrappers import TransformReward
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor
from torch import nn

from softsplit.agents.learning.features import GridFeatures, MenuFeatures
from softsplit.agents.learning.settings import TOGGLE, TOPOLOGY, TrainSettings
from softsplit.agents.task import Task
from softsplit.cases import InputError
from softsplit.common.archive import Arrays
from softsplit.envs import ContingencyEnv

_ENVS = 16
_STEPS_PER_UPDATE = 2048
_SAMPLED_OBSERVATIONS = 2000


def family_of(algo: str, task: Task) -> str:
    """The class that holds an algorithm's policy. Cloning uses the one that would fine-tune it."""
    masked = algo == "maskable-ppo" or (algo in ("bc", "dagger") and task.env_id == TOGGLE)
    return "SAC" if algo == "sac" else "MaskablePPO" if masked else "PPO"


def training_envs(task: Task, soften: bool, count: int = _ENVS) -> VecMonitor:
    """Environments in this process, which share their cache of operating points.

    A wild action loses a hundred times what a good one saves, and a critic would learn little else. `soften`
    compresses large rewards, which keeps the order of one step's actions.
    """
    envs = [task.make() for _ in range(count)]
    for env in envs:
        env.points = envs[0].points
    change = (lambda reward: math.asinh(4 * reward)) if soften else float
    return VecMonitor(DummyVecEnv([partial(TransformReward, env, change) for env in envs]))


def build_model(family: str, task: Task, settings: TrainSettings, env: Any = None) -> Any:
    """A model with fresh weights."""
    env = training_envs(task, soften=family == "SAC" and task.options["horizon"] == 1) if env is None else env
    sample = task.make()
    slices, layers = sample.observation_slices, list(settings.hidden)
    places = {name: (slices[f"loading_{name}"].start, slices[f"loading_{name}"].stop) for name in ("after", "now")}
    network: dict[str, Any] = {
        "features_extractor_class": GridFeatures,
        "features_extractor_kwargs": places,
        "activation_fn": nn.SiLU,
    }
    if settings.menu:
        menu = {"shape": (settings.menu, sample.problem.n_couplers), "hidden": settings.hidden}
        network |= {"features_extractor_class": MenuFeatures, "features_extractor_kwargs": places | menu}
        layers = [] if task.env_id == TOPOLOGY else layers  # there, the choice from the menu is the whole action
    common: dict[str, Any] = {
        "learning_rate": settings.learning_rate,
        "batch_size": settings.batch_size,
        "seed": settings.seed,
    }
    common |= {"gamma": 1.0, "device": "cpu"}  # the return is the saving, whichever step makes it
    count = getattr(env, "num_envs", 1)
    if family == "SAC":
        network |= {"net_arch": layers}
        return SAC(
            "MlpPolicy",
            env,
            buffer_size=min(settings.steps, 100_000),
            learning_starts=1000,
            gradient_steps=max(count // 8, 1),
            ent_coef="auto_0.01",
            target_entropy=-env.action_space.shape[0] / 3,
            policy_kwargs=network,
            **common,
        )
    network |= {"optimizer_class": torch.optim.AdamW, "optimizer_kwargs": {"weight_decay": 0.0, "fused": True}}
    network |= {"net_arch": {"pi": layers, "vf": [128, 64]}}
    whole = math.lcm(settings.batch_size, count)  # an update takes whole batches from all environments
    steps = math.ceil(_STEPS_PER_UPDATE / whole) * whole // count
    # A step's reward is its own saving, and the exploration in later steps mostly adds noise to it.
    common |= {"n_steps": steps, "n_epochs": 4, "ent_coef": 0.01, "gae_lambda": 0.5}
    if family == "MaskablePPO":
        return MaskablePPO("MlpPolicy", env, policy_kwargs=network, **common)
    return PPO("MlpPolicy", env, policy_kwargs=network | {"log_std_init": -2.0}, **common)


def initialise(model: Any, env: ContingencyEnv, seed: int) -> None:
    """Fit the standardisation to training episodes, and start from a policy that mostly leaves couplers closed."""
    env.reset(seed=seed)
    sample = torch.from_numpy(np.array([env.reset()[0] for _ in range(_SAMPLED_OBSERVATIONS)]))
    scale = 1 / sample.std(dim=0).clamp(min=0.1)
    scale[env.observation_slices["outage"]] = 4.0
    for group in ("loading_before", "generation", "demand"):  # the flows after the outage say most of it again
        scale[env.observation_slices[group]] *= 0.25
    with torch.no_grad():
        for module in model.policy.modules():
            if isinstance(module, GridFeatures):
                module.mean.copy_(sample.mean(dim=0))
                module.scale.copy_(scale)
        count = env.problem.n_couplers
        head = [layer for layer in actor_of(model) if isinstance(layer, nn.Linear)][-1]
        if isinstance(model, SAC):
            head.weight.mul_(0.01)
            head.bias.zero_()[:count] = -0.3
            model.policy.get_parameter("actor.log_std.weight").mul_(0.01)
            model.policy.get_parameter("actor.log_std.bias").fill_(-3.0)[:count] = -0.5
        elif isinstance(env.action_space, spaces.Box):
            head.bias[:count] = -0.15
        elif isinstance(env.action_space, spaces.Discrete):
            head.bias[0] = 2.0
        elif isinstance(model, MaskablePPO):
            head.bias[::2] = 2.0
        elif isinstance(model.policy.features_extractor, MenuFeatures):
            head.weight.zero_()[:, -count:] = 4 * torch.eye(count)
        else:
            head.bias[:] = -2.0


def actor_of(model: Any) -> nn.Sequential:
    """The part of a model that maps observations to logits, or to the mean action. It shares the weights."""
    if isinstance(model, SAC):
        return nn.Sequential(model.actor.features_extractor, model.actor.latent_pi, model.actor.mu, nn.Tanh())
    policy = model.policy
    return nn.Sequential(policy.pi_features_extractor, policy.mlp_extractor.policy_net, policy.action_net)


def _optimisers(model: Any) -> dict[str, torch.optim.Optimizer]:
    if isinstance(model, SAC):
        assert model.ent_coef_optimizer is not None
        return {"actor": model.actor.optimizer, "critic": model.critic.optimizer, "entropy": model.ent_coef_optimizer}
    return {"policy": model.policy.optimizer}


def weights_of(model: Any, training_state: bool = False) -> Arrays:
    """The policy's weights, and on request all else that training needs in order to go on."""
    tensors = {f"weights/{name}": tensor for name, tensor in model.policy.state_dict().items()}
    if training_state:
        for owner, optimiser in _optimisers(model).items():
            for number, state in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser/{owner}/{number}/{name}": tensor for name, tensor in state.items()}
        if isinstance(model, SAC):
            tensors["log_ent_coef"] = model.log_ent_coef
    return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def load_weights(model: Any, arrays: Arrays, source: object) -> None:
    """The inverse of `weights_of`."""
    try:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("some are NaN or infinite")
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        model.policy.load_state_dict(
            {name[8:]: tensor for name, tensor in tensors.items() if name.startswith("weights/")}
        )
        for owner, optimiser in _optimisers(model).items():
            state: dict[int, dict[str, torch.Tensor]] = {}
            for name in [name for name in tensors if name.startswith(f"optimiser/{owner}/")]:
                state.setdefault(int(name.split("/")[2]), {})[name.split("/")[3]] = tensors[name]
            optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
        if "log_ent_coef" in tensors:
            model.log_ent_coef.data.copy_(tensors["log_ent_coef"])
    except (RuntimeError, ValueError, TypeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"The weights of {source} are corrupt or do not fit the network: {cause}") from error
