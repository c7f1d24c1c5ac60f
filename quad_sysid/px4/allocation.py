"""PX4's control allocation for multirotors: torque and thrust setpoints in, motor commands out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

ROLL, PITCH, YAW, THRUST_X, THRUST_Y, THRUST_Z = range(6)  # the mix's columns, in FRD

# What the firmware holds for each CA_ROTORn_ parameter until it is set.
ROTOR_DEFAULTS = {
    **dict.fromkeys(("PX", "PY", "PZ", "AX", "AY"), 0.0),
    "AZ": -1.0,
    "CT": 6.5,
    "KM": 0.05,
}
MAX_ROTORS = 12

# The firmware's own thresholds.
_MIN_AUTHORITY = 0.05  # an axis on which no rotor is this effective is not controlled
_MIN_MIX_ENTRY = 1e-3
_MIN_DESATURATING_ENTRY = 0.2
_YAW_MARGIN = 0.15  # of full thrust, which may be given up for yaw
_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Allocator:
    """A multirotor's allocator, without slew limits, reversible motors or failed ones."""

    mix: np.ndarray  # (rotors, 6): command per unit of normalised torque and thrust
    airmode: int = 0  # MC_AIRMODE: thrust may rise for roll and pitch (1), and for yaw too (2)
    desaturates: bool = True  # False for CA_METHOD 0, which only clips

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Allocator | None:
        """The allocator that these PX4 parameters set up, or None if they describe no rotors."""
        count = parameters.get("CA_ROTOR_COUNT", 0)
        if not 1 <= count <= MAX_ROTORS or parameters.get("SYS_CTRL_ALLOC") == 0:
            return None
        table = np.array(
            [
                [
                    parameters.get(f"CA_ROTOR{n}_{key}", unset)
                    for key, unset in ROTOR_DEFAULTS.items()
                ]
                for n in range(int(count))
            ]
        )
        if not np.isfinite(table).all():
            return None
        return cls(
            normalised_mix(table[:, 0:3], table[:, 3:6], table[:, 7], table[:, 6]),
            airmode={1.0: 1, 2.0: 2}.get(parameters.get("MC_AIRMODE", 0), 0),
            desaturates=parameters.get("CA_METHOD") != 0,
        )

    def allocate(self, torque: np.ndarray, thrust: np.ndarray) -> np.ndarray:
        """`actuator_motors.control`, (..., rotors), for setpoints of shape (..., 3).

        The setpoints are those of vehicle_torque_setpoint and vehicle_thrust_setpoint, so the
        thrust's z is negative in flight.
        """
        roll, pitch, yaw, _, _, lift = self.mix.T
        commands = torque[..., :YAW] @ self.mix[:, :YAW].T + thrust @ self.mix[:, THRUST_X:].T
        for_yaw = torque[..., YAW, None] * yaw
        if not self.desaturates:
            return np.clip(commands + for_yaw, 0.0, 1.0)
        if self.airmode == 2:
            return np.clip(_desaturate(_desaturate(commands + for_yaw, lift), yaw), 0.0, 1.0)
        if self.airmode == 1:
            commands = _desaturate(commands, lift)
        else:
            commands = _desaturate(commands, lift, only_forward=True)
            commands = _desaturate(_desaturate(commands, roll), pitch)
        commands = _desaturate(commands + for_yaw, yaw, ceiling=1.0 + _YAW_MARGIN)
        return np.clip(_desaturate(commands, lift, only_forward=True), 0.0, 1.0)


def normalised_mix(
    positions_frd_m: np.ndarray,
    axes_frd: np.ndarray,
    moment_ratios: np.ndarray | Sequence[float],
    thrust_coefficients: np.ndarray | float = ROTOR_DEFAULTS["CT"],
) -> np.ndarray:
    """The mix, (rotors, 6), for these CA_ROTOR values. A ratio (KM) is positive for ccw.

    A square quadrotor gets -thrust_z ± 0.707 roll ± 0.707 pitch ± yaw.
    """
    lengths = np.linalg.norm(axes_frd, axis=1, keepdims=True)
    axes = axes_frd / np.where(lengths > _FLOAT32_EPSILON, lengths, np.inf)
    moments = np.cross(positions_frd_m, axes) - np.asarray(moment_ratios)[:, None] * axes
    effectiveness = np.hstack([moments, axes]).T * thrust_coefficients
    effectiveness[np.abs(effectiveness).max(axis=1) <= _MIN_AUTHORITY] = 0.0
    return normalised(np.linalg.pinv(effectiveness, rcond=_FLOAT32_EPSILON))


def normalised(mix: np.ndarray) -> np.ndarray:
    """An inverse of the rotors' effects, (rotors, 6), with its columns scaled as in PX4."""

    def tilt_scale(column: np.ndarray) -> float:
        used = np.count_nonzero(np.abs(column) > _MIN_MIX_ENTRY)
        return float(np.sqrt(2.0 * column @ column / used)) if used else 1.0

    def thrust_scale(column: np.ndarray) -> float:
        used = np.count_nonzero(np.abs(column) > _FLOAT32_EPSILON)
        return float(np.abs(column).sum() / used) if used else 1.0

    tilt = max(tilt_scale(mix[:, ROLL]), tilt_scale(mix[:, PITCH]))
    scales = np.array([tilt, tilt, mix[:, YAW].max(), *map(thrust_scale, mix[:, THRUST_X:].T)])
    mix = mix / np.where(scales > _FLOAT32_EPSILON, scales, 1.0)
    return np.where(np.abs(mix) < _MIN_MIX_ENTRY, 0.0, mix)


def _desaturate(
    commands: np.ndarray, direction: np.ndarray, ceiling: float = 1.0, only_forward: bool = False
) -> np.ndarray:
    """Move the commands along `direction`, to where they exceed their range least."""
    strong = np.abs(direction) >= _MIN_DESATURATING_ENTRY

    def gain(values: np.ndarray) -> np.ndarray:
        steps = (np.clip(values, 0.0, ceiling) - values)[..., strong] / direction[strong]
        return steps.min(-1, keepdims=True, initial=0.0) + steps.max(-1, keepdims=True, initial=0.0)

    first = gain(commands)
    moved = commands + first * direction
    moved += 0.5 * gain(moved) * direction
    return np.where(first < 0.0, commands, moved) if only_forward else moved
