"""Nonlinear MPC by real-time iteration: one Gauss-Newton step of multiple shooting per period."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from quad_sysid.control.ode import ATTITUDE, BODY_RATE, POSITION, VELOCITY
from quad_sysid.control.values import MOTORS, Values, parameter_vector
from quad_sysid.piloting.drive import Drive, led_states
from quad_sysid.piloting.prediction import stage_function
from quad_sysid.vehicle import Vehicle

_STAGE_DURATIONS_S = np.array([0.02, 0.03, 0.04] + [0.06] * 11)
HORIZON_S = np.cumsum(_STAGE_DURATIONS_S)  # the times at which the reference is needed

# Each error counts as 1 at this size. Any stiffer, and the 30 ms of a real link make it ring.
_POSITION_M, _VELOCITY_M_S, _HEADING_RAD, _RATE_RAD_S = 0.1, 0.4, 0.15, 1.5
_FINAL_WEIGHT = 3.0
_DAMPING = 0.005  # Levenberg-Marquardt, on the change of the plan in usual leads


@dataclass(frozen=True)
class Reference:
    """Where to be at each time of `HORIZON_S`, in NED."""

    position_m: np.ndarray  # (stages, 3)
    velocity_m_s: np.ndarray  # (stages, 3)
    heading_rad: np.ndarray  # (stages,)


class Mpc:
    """Plans the inputs of one level. The solver is built once; `set_values` changes numbers."""

    def __init__(self, vehicle: Vehicle, values: Values, level: str = MOTORS) -> None:
        self._vehicle, self._level, self._led = vehicle, level, led_states(vehicle, level)
        self._count = len(self._led)
        self._stage = stage_function(vehicle, level)
        self._stages = self._stage.map(len(HORIZON_S))
        size = self._count * len(HORIZON_S)
        shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity(0, size)}
        self._solver = ca.conic("plan", "daqp", shapes, {"error_on_fail": False})
        self._states = self._commands = np.zeros(0)
        self.set_values(values)

    def set_values(self, values: Values) -> None:
        """Predict with another model from the next step on."""
        self._parameters = parameter_vector(self._vehicle, values, self._level)
        self.drive = Drive.of(self._vehicle, values, self._level)

    def restart(self, state: np.ndarray) -> None:
        """Begin from the plan to keep this state's motors, or its thrust and rates."""
        self._states = np.tile(state, (len(HORIZON_S) + 1, 1))
        self._commands = np.tile(state[self._led], (len(HORIZON_S), 1))

    def predicted(self, state: np.ndarray, inputs: np.ndarray, duration_s: float) -> np.ndarray:
        """The state after these inputs have been held for a short time."""
        return self._stage(state, inputs, duration_s, self._parameters)[0].full().ravel()

    def step(self, state: np.ndarray, reference: Reference) -> np.ndarray:
        """Improve the plan, and return the inputs to command now."""
        state = state.copy()
        state[ATTITUDE] *= np.copysign(1, state[ATTITUDE] @ self._states[0, ATTITUDE])
        states, slopes = self._condense(state)
        residuals, jacobian = self._errors(states, slopes, reference)
        commands = self._commands.ravel()
        ends = (self.drive.lowest, self.drive.highest, self.drive.usual_lead)
        lowest, highest, leads = (np.tile(each, len(HORIZON_S)) for each in ends)
        hessian = jacobian.T @ jacobian + np.diag(_DAMPING / leads**2)
        bounds = {"lbx": lowest - commands, "ubx": highest - commands}
        answer = self._solver(h=hessian, g=jacobian.T @ residuals, **bounds)
        change = answer["x"].full().ravel()
        if not (self._solver.stats()["success"] and np.isfinite(change).all()):
            self.restart(state)
            return state[self._led]
        self._commands = np.clip(commands + change, lowest, highest).reshape(-1, self._count)
        self._states = states + slopes @ change
        attitudes = self._states[:, ATTITUDE]
        attitudes /= np.linalg.norm(attitudes, axis=1, keepdims=True)
        return self._commands[0]

    def _condense(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linearised states under the present plan, and their derivatives by the plan."""
        arguments = (self._states[:-1].T, self._commands.T, _STAGE_DURATIONS_S[None])
        following, jacobians = (part.full() for part in self._stages(*arguments, self._parameters))
        size, count = len(state), self._count
        jacobians = jacobians.reshape(size, len(HORIZON_S), size + count).swapaxes(0, 1)
        states = np.tile(state, (len(self._states), 1))
        slopes = np.zeros((*states.shape, self._commands.size))
        for stage, jacobian in enumerate(jacobians):
            by_state = jacobian[:, :size]
            states[stage + 1] = following[:, stage] + by_state @ (
                states[stage] - self._states[stage]
            )
            slopes[stage + 1] = by_state @ slopes[stage]
            slopes[stage + 1, :, stage * count : (stage + 1) * count] = jacobian[:, size:]
        return states, slopes

    def _errors(
        self, states: np.ndarray, slopes: np.ndarray, reference: Reference
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weighted errors, all linear in the states and the plan, and their Jacobian."""
        both = np.concatenate([states[..., None], slopes], axis=2)
        plan = np.column_stack([self._commands.ravel(), np.eye(self._commands.size)])
        ahead = both[1:].copy()
        ahead[:, POSITION, 0] -= reference.position_m
        ahead[:, VELOCITY, 0] -= reference.velocity_m_s
        half_rad = reference.heading_rad[:, None] / 2
        attitudes = ahead[:, ATTITUDE]
        twist_rad = 2 * (np.cos(half_rad) * attitudes[:, 3] - np.sin(half_rad) * attitudes[:, 0])
        # Effort is the input's lead over its state, so holding any thrust costs nothing.
        gaps = plan.reshape(len(HORIZON_S), self._count, -1) - both[:-1, self._led]
        errors = [
            ahead[:, POSITION] / _POSITION_M,
            ahead[:, VELOCITY] / _VELOCITY_M_S,
            twist_rad[:, None] / _HEADING_RAD,
            ahead[:, BODY_RATE] / _RATE_RAD_S,
            gaps / self.drive.usual_lead[:, None],
        ]
        weights = _STAGE_DURATIONS_S / _STAGE_DURATIONS_S.max()
        weights[-1] *= _FINAL_WEIGHT
        rows = np.concatenate(errors, axis=1) * np.sqrt(weights)[:, None, None]
        rows = rows.reshape(-1, rows.shape[2])
        return rows[:, 0], rows[:, 1:]
