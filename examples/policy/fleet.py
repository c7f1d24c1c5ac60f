"""Many vehicles in l2f, each drawn from a result's values and standard deviations."""

from __future__ import annotations

import json
import math
from dataclasses import replace

import l2f
import numpy as np
from l2f import vector256 as vector

from examples.policy.policy import PERIOD_S
from quad_sysid.export import export_model
from quad_sysid.model import Model
from quad_sysid.physics.matched_set import SHRUNK_BY_SAG, without_battery
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT

SIZE = 256
STEP_S = 0.01
_MAX_DEVIATIONS = 2.5
# Steady pushes, drawn for each episode, stand for wind and for a path's acceleration.
_PUSH_M_S2, _TWIST_RAD_S2 = 1.2, 0.5
_START = {"max_position": 0.5, "max_angle": 0.6, "max_linear_velocity": 1.0, "guidance": 0.1}


def drawn(model: Model, random: np.random.Generator) -> Model:
    """Another vehicle that the flight could have been of."""
    model = without_battery(model)
    parameters = dict(model.parameters)

    def factor(name: str) -> float:
        entry = model.parameters[name]
        # Sag moves the curve's slope and the inertias together, and so changes no acceleration.
        shared = model.details.get("sag_std", 0.0) * (name in SHRUNK_BY_SAG)
        share = math.sqrt(max(((entry.std or 0.0) / entry.value) ** 2 - shared**2, 0.0))
        return math.exp(share * np.clip(random.normal(), -_MAX_DEVIATIONS, _MAX_DEVIATIONS))

    lag, yaw, ratio = factor("motor_lag"), factor("inertia_zz"), factor("yaw_ratio")
    factors = {name: lag for name in parameters if name.startswith(("motor_lag", "motor_time"))}
    factors |= {name: factor(name) for name in ("inertia_xx", "inertia_yy")}
    factors |= {"inertia_zz": yaw, "torque_coefficient": yaw / ratio}
    factors["thrust_curve"] = factor("hover_command") ** TYPICAL_THRUST_EXPONENT
    parameters |= {name: parameters[name].scaled(value) for name, value in factors.items()}
    if (center := parameters["center_of_mass"]).usable:
        offset_m = random.normal(center.value, center.std or 0.0).tolist()
        parameters["center_of_mass"] = replace(center, value=offset_m)
    return replace(model, parameters=parameters)


class Fleet:
    """The world has z up, and the bodies are FLU."""

    def __init__(self, model: Model, seed: int, pushed: bool = True) -> None:
        """Raises ResultError if the model can't be exported to l2f."""
        self.hover_signal = _dynamics(model)["hovering_throttle_relative"]
        self._device, self._world = l2f.Device(), vector.VectorEnvironment()
        self._random, self._vehicles = vector.VectorRng(), vector.VectorParameters()
        self._state, self._next = vector.VectorState(), vector.VectorState()
        self._shared = (self._device, self._world, self._vehicles)
        vector.initialize_rng(self._device, self._random, seed)
        vector.initialize_environment(self._device, self._world)
        vector.initial_parameters(*self._shared)
        single, random = l2f.Environment(), np.random.default_rng(seed)
        l2f.initialize_environment(self._device, single)
        for vehicle in self._vehicles.parameters:
            settings = json.loads(l2f.parameters_to_json(self._device, single, vehicle))
            settings["dynamics"] = dynamics = _dynamics(drawn(model, random))
            settings["integration"]["dt"] = STEP_S
            spin = {
                "relative_rpm": False,
                "min_rpm": self.hover_signal,
                "max_rpm": self.hover_signal,
            }
            settings["mdp"]["init"] |= _START | spin
            pushes = settings["disturbances"]
            pushes["random_force"]["std"] = pushed * _PUSH_M_S2 * dynamics["mass"]
            pushes["random_torque"]["std"] = pushed * _TWIST_RAD_S2 * dynamics["J"][0][0]
            l2f.parameters_from_json(self._device, single, json.dumps(settings), vehicle)
        self._observed = np.zeros((SIZE, self._world.OBSERVATION_DIM), np.float32)
        self.restart(np.ones(SIZE, dtype=bool))

    def restart(self, chosen: np.ndarray) -> None:
        """Throw these vehicles in anew, near the origin."""
        vector.sample_initial_state_if_truncated(*self._shared, self._state, chosen, self._random)

    def step(self, signals: np.ndarray) -> None:
        """Hold these motor signals (SIZE, 4) for one period of the policy."""
        actions = (2 * signals - 1).astype(np.float32)
        for _ in range(round(PERIOD_S / STEP_S)):
            vector.step(*self._shared, self._state, actions, self._next, self._random)
            self._state, self._next = self._next, self._state

    def state(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Positions, velocities, rotations from body to world, and body rates."""
        vector.observe(*self._shared, self._state, self._observed, self._random)
        position, rotation, velocity, rate = np.split(self._observed[:, :18].copy(), [3, 12, 15], 1)
        return position, velocity, rotation.reshape(-1, 3, 3), rate


def _dynamics(model: Model) -> dict:
    return json.loads(export_model(model, "l2f").text)["dynamics"]
