"""The stable-baselines3 models behind every algorithm, and their weights as plain arrays."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecMonitor
from torch import nn

from softsplit.agents.learning.features import GridFeatures, MenuFeatures
from softsplit.agents.learning.settings import TOPOLOGY, TrainSettings
from softsplit.agents.learning.vector import TaskVecEnv
from softsplit.agents.task import Task, shared_env
from softsplit.cases import InputError
from softsplit.common.archive import Arrays
from softsplit.envs import ContingencyEnv

#: Environments that step together, so that one forward pass serves so many steps.
_ENVS = 16
#: A softened reward is asinh of this times the reward: linear up to about a quarter, and logarithmic beyond.
_SOFTENING = 4

_PPO_STEPS_PER_UPDATE = 2048
#: The critic only centres the rewards of a step or a few, so it can be smaller than the actor.
_PPO_CRITIC_LAYERS = [128, 64]
#: A step's reward is its own saving, and the exploration in later steps mostly adds noise to it. Hence the low λ.
_PPO_SETTINGS: dict[str, Any] = {"n_epochs": 4, "ent_coef": 0.01, "gae_lambda": 0.5}
#: Noise of 0.14 on γ and set-points, most of which stays inside the dead band.
_PPO_LOG_STD = -2.0

_SAC_BUFFER_STEPS = 100_000
_SAC_RANDOM_STEPS = 1000
#: A gradient step takes far longer than an environment's step.
_SAC_STEPS_PER_GRADIENT = 8
#: SAC's weight on entropy is learnt from this start. Its usual 1 would dwarf most episodes' rewards.
_SAC_ENTROPY_WEIGHT = "auto_0.01"
#: The entropy that it aims at is -1 for every so many actions: more than usual, so that couplers are still tried.
_SAC_ACTIONS_PER_NAT = 3

#: The standardisation is fitted to so many observations.
_SAMPLED_OBSERVATIONS = 2000
#: An entry that hardly varies is not blown up as if it did.
_LEAST_DEVIATION = 0.1
#: The one-hot outage gets the largest size that a standardised entry can have, however many outages there are.
_OUTAGE_SCALE = 4.0
#: The flows after the outage say most of these again, so they are made smaller.
_REDUNDANT_GROUPS = ("loading_before", "generation", "demand")
_REDUNDANT_SCALE = 0.25

#: A new policy mostly leaves a coupler closed, since opening many at random sheds load and teaches nothing.
#: This logit gives 88 % against one other choice.
_CLOSED_LOGIT = 2.0
#: The same for a continuous action, where above 0 opens: a mean of about one standard deviation below 0 for PPO,
#: and half of one for SAC.
_PPO_COUPLER_MEAN = -0.15
_SAC_COUPLER_MEAN = -0.3
_SAC_COUPLER_LOG_STD = -0.5
#: SAC starts with converters that hardly move, and with outputs that hardly depend on the observation.
_SAC_CONVERTER_LOG_STD = -3.0
_SAC_HEAD_SHRINK = 0.01
#: Each coupler follows the set from the menu with this logit, which is 98 %. The rest lets PPO explore.
_MENU_LOGIT = 4

_WEIGHTS = "weights/"
#: So many characters of torch's error say what does not fit.
_LONGEST_CAUSE = 200


def training_envs(task: Task, soften: bool, count: int = _ENVS, workers: int | None = 1) -> VecMonitor:
    """Environments of the training split, which share their LPs and operating points. Close them if they have workers.

    A wild action loses a hundred times what a good one saves, and a critic would learn little else. `soften`
    compresses large rewards, which keeps the order of one step's actions.
    """
    change = (lambda reward: math.asinh(_SOFTENING * reward)) if soften else float
    return VecMonitor(TaskVecEnv(task, count, workers, change))


def build_model(family: str, task: Task, settings: TrainSettings, env: Any = None, workers: int | None = 1) -> Any:
    """A model with fresh weights.

    Args:
        family: `PPO`, `MaskablePPO` or `SAC`.
        task: Gives the sizes of the observation and the action.
        settings: Give the layers, the menu and the seed.
        env: Where the model learns. The default is `training_envs`.
        workers: How many processes may step those.
    """
    if env is None:
        env = training_envs(task, soften=family == "SAC" and task.options["horizon"] == 1, workers=workers)
    n_envs = getattr(env, "num_envs", 1)
    network = _feature_arguments(task, settings) | {"activation_fn": nn.SiLU}
    menu_is_the_action = settings.menu and task.kind == TOPOLOGY
    layers = [] if menu_is_the_action else list(settings.hidden)
    common: dict[str, Any] = {
        "learning_rate": settings.learning_rate,
        "batch_size": settings.batch_size,
        "seed": settings.seed,
        "gamma": 1.0,  # the return is the saving, whichever step makes it
        "device": "cpu",
    }
    if family == "SAC":
        return SAC(
            "MlpPolicy",
            env,
            buffer_size=min(settings.steps, _SAC_BUFFER_STEPS),
            learning_starts=_SAC_RANDOM_STEPS,
            gradient_steps=max(n_envs // _SAC_STEPS_PER_GRADIENT, 1),
            ent_coef=_SAC_ENTROPY_WEIGHT,
            target_entropy=-env.action_space.shape[0] / _SAC_ACTIONS_PER_NAT,
            policy_kwargs=network | {"net_arch": layers},
            **common,
        )
    network["net_arch"] = {"pi": layers, "vf": list(_PPO_CRITIC_LAYERS)}
    # Cloning uses this optimiser too, and sets a weight decay of its own.
    network["optimizer_class"] = torch.optim.AdamW
    network["optimizer_kwargs"] = {"weight_decay": 0.0, "fused": True}
    whole = math.lcm(settings.batch_size, n_envs)  # an update takes whole batches from all environments
    steps_per_update = math.ceil(_PPO_STEPS_PER_UPDATE / whole) * whole
    common |= {"n_steps": steps_per_update // n_envs, **_PPO_SETTINGS}
    if family == "MaskablePPO":
        return MaskablePPO("MlpPolicy", env, policy_kwargs=network, **common)
    return PPO("MlpPolicy", env, policy_kwargs=network | {"log_std_init": _PPO_LOG_STD}, **common)


def _feature_arguments(task: Task, settings: TrainSettings) -> dict[str, Any]:
    slices = shared_env(task, "train").observation_slices
    arguments: dict[str, Any] = {
        "after": (slices["loading_after"].start, slices["loading_after"].stop),
        "now": (slices["loading_now"].start, slices["loading_now"].stop),
    }
    if settings.menu:
        arguments |= {"shape": (settings.menu, task.problem.n_switches), "hidden": settings.hidden}
    extractor = MenuFeatures if settings.menu else GridFeatures
    return {"features_extractor_class": extractor, "features_extractor_kwargs": arguments}


def initialise(model: Any, env: ContingencyEnv, seed: int) -> None:
    """Fit the standardisation to training episodes, and start from a policy that mostly leaves couplers closed."""
    with torch.no_grad():
        _fit_standardisation(model, env, seed)
        _start_closed(model, env)


def _fit_standardisation(model: Any, env: ContingencyEnv, seed: int) -> None:
    env.reset(seed=seed)
    sample = torch.from_numpy(np.array([env.reset()[0] for _ in range(_SAMPLED_OBSERVATIONS)]))
    scale = 1 / sample.std(dim=0).clamp(min=_LEAST_DEVIATION)
    scale[env.observation_slices["outage"]] = _OUTAGE_SCALE
    for group in _REDUNDANT_GROUPS:
        scale[env.observation_slices[group]] *= _REDUNDANT_SCALE
    for module in model.policy.modules():  # SAC's actor and critics have one each
        if isinstance(module, GridFeatures):
            module.mean.copy_(sample.mean(dim=0))
            module.scale.copy_(scale)


def _start_closed(model: Any, env: ContingencyEnv) -> None:
    n_switches = env.problem.n_switches
    couplers = slice(0, n_switches)  # the first outputs of a continuous action
    head = [layer for layer in actor_of(model) if isinstance(layer, nn.Linear)][-1]
    if isinstance(model, SAC):
        head.weight.mul_(_SAC_HEAD_SHRINK)
        head.bias.zero_()
        head.bias[couplers] = _SAC_COUPLER_MEAN
        model.policy.get_parameter("actor.log_std.weight").mul_(_SAC_HEAD_SHRINK)
        log_std = model.policy.get_parameter("actor.log_std.bias")
        log_std.fill_(_SAC_CONVERTER_LOG_STD)
        log_std[couplers] = _SAC_COUPLER_LOG_STD
    elif isinstance(env.action_space, spaces.Box):
        head.bias[couplers] = _PPO_COUPLER_MEAN
    elif isinstance(env.action_space, spaces.Discrete):
        head.bias[0] = _CLOSED_LOGIT  # the action that stops
    elif isinstance(model, MaskablePPO):
        head.bias[::2] = _CLOSED_LOGIT  # each coupler has a logit for closed, then one for open
    elif isinstance(model.policy.features_extractor, MenuFeatures):
        head.weight.zero_()
        head.weight[:, -n_switches:] = _MENU_LOGIT * torch.eye(n_switches)  # the last features are the set, as ±1
    else:
        head.bias[:] = -_CLOSED_LOGIT  # each coupler has one logit, for open


def actor_of(model: Any) -> nn.Sequential:
    """The part of a model that maps observations to logits, or to the mean action. It shares the weights.

    Its stages are the feature extractor, the hidden layers and the output layer, and for SAC a tanh.
    """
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
    """The policy's weights, and on request all else that training needs in order to go on.

    The names are `weights/NAME`, `optimiser/OWNER/NUMBER OF THE PARAMETER/NAME`, and SAC's `log_ent_coef`.
    """
    tensors = {_WEIGHTS + name: tensor for name, tensor in model.policy.state_dict().items()}
    if training_state:
        for owner, optimiser in _optimisers(model).items():
            for number, state in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser/{owner}/{number}/{name}": tensor for name, tensor in state.items()}
        if isinstance(model, SAC):
            tensors["log_ent_coef"] = model.log_ent_coef
    return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def load_weights(model: Any, arrays: Arrays, source: object) -> None:
    """The inverse of `weights_of`. `source` names where the arrays come from, for an error."""
    try:
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("some are NaN or infinite")
        tensors = {name: torch.from_numpy(array) for name, array in arrays.items()}
        model.policy.load_state_dict(_under(_WEIGHTS, tensors))
        for module in model.policy.modules():
            if isinstance(module, MenuFeatures):
                _check_menu(module)
        for owner, optimiser in _optimisers(model).items():
            _load_optimiser(optimiser, _under(f"optimiser/{owner}/", tensors))
        if "log_ent_coef" in tensors:
            model.log_ent_coef.data.copy_(tensors["log_ent_coef"])
    except (RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE]
        raise InputError(
            f"The weights of {source} are corrupt or do not fit the network: {cause}. Restore them, or train again."
        ) from error


def _under(prefix: str, tensors: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    return {name.removeprefix(prefix): tensor for name, tensor in tensors.items() if name.startswith(prefix)}


def _check_menu(extractor: MenuFeatures) -> None:
    only_flags = ((extractor.menu == 0) | (extractor.menu == 1)).all()
    if not only_flags or not extractor.n_sets or extractor.unused[: extractor.n_sets].any():
        raise ValueError("the menu holds no sets of couplers")


def _load_optimiser(optimiser: torch.optim.Optimizer, tensors: dict[str, torch.Tensor]) -> None:
    states: dict[int, dict[str, torch.Tensor]] = {}
    for key, tensor in tensors.items():
        number, name = key.split("/")
        states.setdefault(int(number), {})[name] = tensor
    # torch takes any state, and its fused Adam would write past the end of one that is too small.
    parameters = dict(enumerate(weights for group in optimiser.param_groups for weights in group["params"]))
    for position, state in states.items():
        shape = parameters[position].shape
        wanted = {"step": (), "exp_avg": shape, "exp_avg_sq": shape}
        if {name: tensor.shape for name, tensor in state.items()} != wanted:
            raise ValueError("the optimiser's state has other shapes than the weights")
        if state["step"] < 0 or (state["exp_avg_sq"] < 0).any():
            raise ValueError("the optimiser's state has a negative count or square")
    optimiser.load_state_dict(optimiser.state_dict() | {"state": states})
