"""Trains the policy with Stable-Baselines3's PPO, to bring each vehicle of a fleet to rest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from examples.policy.fleet import SIZE, Fleet
from examples.policy.policy import (
    HISTORY,
    OBSERVATIONS,
    Policy,
    observation,
    remembered,
    signals_of,
)
from quad_sysid.model import Model

STEPS = 3_000_000
_EPISODE_STEPS, _ROLLOUT_STEPS, _REPORTS = 250, 32, 10
_LOST_M, _MIN_UPRIGHT = 2.5, 0.1  # beyond these an episode is a crash
_NEAR_M = 0.25  # the reward grows steeply within it
_COSTS = {"distance": 0.15, "speed": 0.04, "rate": 0.02, "yaw rate": 0.04, "change": 0.03}
_REWARD_SCALE = 0.05  # keeps the returns near 1


class Hovering(VecEnv):
    """The fleet as a task."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._history = fleet, np.zeros((SIZE, 4 * HISTORY))
        self._ages = np.arange(SIZE) % _EPISODE_STEPS  # so that they don't all end at once
        self.distances_m: list[float] = []
        self.crashes = 0
        super().__init__(SIZE, Box(-np.inf, np.inf, (OBSERVATIONS,)), Box(-1.0, 1.0, (4,)))

    def reset(self) -> np.ndarray:
        return observation(*self._fleet.state(), self._history)

    def step_async(self, actions: np.ndarray) -> None:
        self._fleet.step(signals_of(actions, self._fleet.hover_signal))
        self._history = remembered(self._history, actions)

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict]]:
        position, velocity, to_world, rate = state = self._fleet.state()
        distance_m = np.linalg.norm(position, axis=1)
        sizes = {
            "distance": distance_m,
            "speed": np.linalg.norm(velocity, axis=1),
            "rate": np.linalg.norm(rate[:, :2], axis=1),
            "yaw rate": np.abs(rate[:, 2]),
            "change": np.linalg.norm(self._history[:, :4] - self._history[:, 4:8], axis=1),
        }
        cost = sum(_COSTS[name] * size for name, size in sizes.items())
        crashed = ~((distance_m < _LOST_M) & (to_world[:, 2, 2] > _MIN_UPRIGHT))
        rewards = np.where(crashed, 0, np.maximum(0.7 - cost, 0) + np.exp(-distance_m / _NEAR_M))
        self._ages += 1
        self.crashes += int(crashed.sum())
        self.distances_m.append(float(np.median(distance_m)))
        seen, ended = observation(*state, self._history), crashed | (self._ages >= _EPISODE_STEPS)
        infos: list[dict] = [{}] * SIZE
        for index in np.flatnonzero(ended & ~crashed):
            infos[index] = {"TimeLimit.truncated": True, "terminal_observation": seen[index]}
        if ended.any():
            self._fleet.restart(ended)
            self._history[ended], self._ages[ended] = 0, 0
            seen = self.reset()
        return seen, _REWARD_SCALE * rewards.astype(np.float32), ended, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name, None)] * SIZE

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        return [getattr(self, method_name)(*args, **kwargs)] * SIZE

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False] * SIZE

    def close(self) -> None:
        """l2f holds nothing open."""


def learner(task: Hovering, seed: int) -> PPO:
    torch.set_num_threads(1)  # the network is too small for more
    return PPO(
        "MlpPolicy",
        task,
        learning_rate=lambda left: 2e-3 * max(left, 0.03),
        n_steps=_ROLLOUT_STEPS,
        batch_size=1024,
        n_epochs=4,
        gamma=0.985,
        policy_kwargs={"net_arch": [64, 64], "log_std_init": -1.3},
        seed=seed,
        device="cpu",
    )


def as_policy(trained: PPO, hover_signal: float, thrust_model_factor: float) -> Policy:
    """The learner's mean action, in NumPy."""
    network = [*trained.policy.mlp_extractor.policy_net[::2], trained.policy.action_net]
    layers = (torch.column_stack([each.weight, each.bias]).detach().numpy() for each in network)
    return Policy(tuple(layers), hover_signal, thrust_model_factor)


def train(
    model: Model, seed: int, steps: int = STEPS, say: Callable[[str], None] = print
) -> Policy:
    """Raises ResultError if the model can't be exported to l2f."""
    fleet = Fleet(model, seed)
    task = Hovering(fleet)
    ppo, every = learner(task, seed), max(steps // SIZE // _REPORTS, 1)

    def report(*_: object) -> bool:
        if len(task.distances_m) == every:
            say(
                f"{ppo.num_timesteps / steps:4.0%} trained: {np.mean(task.distances_m):.2f} m from "
                f"the goal, {task.crashes} crashes"
            )
            task.distances_m, task.crashes = [], 0
        return True

    ppo.learn(steps, report)
    return as_policy(ppo, fleet.hover_signal, model.vehicle.thrust_model_factor or 0.0)
