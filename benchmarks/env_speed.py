"""Steps per second beside Grid2Op with lightsim2grid, each in a process of its own, one after the other.

    pip install '.[benchmarks]'; python benchmarks/env_speed.py

The oracle's actions are found beforehand in another environment, and replayed. The peer does nothing, its
cheapest action, and its resets are not counted.
"""

import argparse
import json
import sys
import time
import warnings
from typing import Any

from release import last_json

PEERS = {"case39": "l2rpn_neurips_2020_track1", "case67": "l2rpn_wcci_2022_dev"}  # 36 and 118 substations
IDS = ("SoftSplitTopology-v1", "SoftSplitToggle-v1", "SoftSplit-v1")


def time_peer(name: str, steps: int = 3000) -> dict[str, float]:
    import grid2op
    from lightsim2grid import LightSimBackend

    env = grid2op.make(name, test=True, backend=LightSimBackend())
    nothing = env.action_space({})
    seconds = 0.0
    done = True
    for _ in range(steps):
        if done:
            env.reset()
        start = time.perf_counter()
        done = env.step(nothing)[2]
        seconds += time.perf_counter() - start
    return {"substations": int(env.n_sub), "steps": steps / seconds}


def play(env: Any, actions: list[list[Any]]) -> tuple[float, float]:
    """Steps per second in `step` alone, and with the resets."""
    env.reset(seed=0)
    stepping = 0.0
    started = time.perf_counter()
    for episode in actions:
        env.reset()
        start = time.perf_counter()
        for action in episode:
            env.step(action)
        stepping += time.perf_counter() - start
    steps = sum(map(len, actions))
    return steps / stepping, steps / (time.perf_counter() - started)


def time_ours(env_id: str, case: str, episodes: int) -> dict[str, Any]:
    import gymnasium

    start = time.perf_counter()
    guide = gymnasium.make(f"softsplit.envs:{env_id}", case=case).unwrapped
    result: dict[str, Any] = {"make": time.perf_counter() - start}
    for policy, act in (("oracle", guide.oracle_action), ("random", guide.action_space.sample)):
        guide.action_space.seed(0)
        guide.reset(seed=0)
        actions: list[list[Any]] = []
        for _ in range(episodes if policy == "oracle" else episodes // 4):
            guide.reset()
            actions.append([act()])
            while not guide.step(actions[-1][-1])[2]:
                actions[-1].append(act())
        # The first pass dispatches each operating point; in a long run, as in the second, they are cached.
        env = gymnasium.make(f"softsplit.envs:{env_id}", case=case)
        _, first_visit = play(env, actions)
        step, with_reset = play(env, actions)
        result[policy] = {"step": step, "episode": with_reset, "first": first_visit}
    return result


def in_process(python: str, *arguments: object) -> Any:
    return last_json([python, __file__, "--one", *arguments])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--peer-python", default=sys.executable, help="an interpreter that has Grid2Op")
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if one := arguments.one:
        warnings.simplefilter("ignore")
        print(json.dumps(time_peer(one[0]) if len(one) == 1 else time_ours(one[0], one[1], int(one[2]))))
        return
    for case, name in PEERS.items():
        peer = in_process(arguments.peer_python, name)
        print(f"{case} against {peer['substations']} substations at {peer['steps']:,.0f} steps/s, as multiples of that")
        print("| environment | policy | step | with reset | with reset and dispatch | make, s |")
        for env_id in IDS:
            ours = in_process(sys.executable, env_id, case, arguments.episodes)
            for policy in ("oracle", "random"):
                ratios = " | ".join(f"{ours[policy][key] / peer['steps']:.2f}" for key in ("step", "episode", "first"))
                print(f"| {env_id} | {policy} | {ratios} | {ours['make']:.2f} |", flush=True)


if __name__ == "__main__":
    main()
