"""The forces and torques of the rotors, and Euler's equations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quad_sysid.vehicle import YAW_INERTIA_RATIO, Vehicle

_TYPICAL_GYRATION_SQUARED = 0.2  # roll or pitch inertia / (mass arm^2)
_TYPICAL_TORQUE_PER_ARM = 0.07  # torque coefficient / arm

Triple = tuple[Any, Any, Any]  # x, y and z: each a number, an array or a CasADi symbol


class Inertia(NamedTuple):
    """The diagonal of the inertia tensor, in kg m^2."""

    xx: Any
    yy: Any
    zz: Any

    @classmethod
    def with_assumed_yaw(cls, xx: float, yy: float) -> Inertia:
        """I_zz = 1.832 (I_xx + I_yy) / 2, as across the paper's vehicles."""
        return cls(xx, yy, YAW_INERTIA_RATIO * (xx + yy) / 2)

    @classmethod
    def typical(cls, vehicle: Vehicle) -> Inertia:
        """A guess from mass and size alone."""
        tilting = _TYPICAL_GYRATION_SQUARED * vehicle.mass * arm_length_m(vehicle) ** 2
        return cls.with_assumed_yaw(tilting, tilting)

    @property
    def gyroscopic_factors(self) -> Triple:
        """By Euler's equations, p', q' and r' gain these times q r, p r and p q."""
        xx, yy, zz = self
        return (yy - zz) / xx, (zz - xx) / yy, (xx - yy) / zz


@dataclass(frozen=True)
class Rotors:
    """Rotor i, with thrust f_i along the unit axis a_i at the position r_i, gives

        force  = f_i a_i
        torque = f_i ((r_i - center_of_mass) x a_i - spin_i torque_coefficient a_i)

    Thrusts have a row for each rotor, and may be CasADi symbols, as may the two values here.
    """

    vehicle: Vehicle
    torque_coefficient_m: Any
    center_of_mass_m: Any = (0.0, 0.0)  # forward and right

    @property
    def positions_m(self) -> np.ndarray:
        """From the centre of mass, (rotors, 3)."""
        return self.vehicle.positions_frd_m - [*self.center_of_mass_m, 0.0]

    def force_n(self, thrusts_n: Any) -> Any:
        """The summed force, with a row for each axis."""
        return self.vehicle.axes_frd.T @ thrusts_n

    def torque_n_m(self, thrusts_n: Any) -> Triple:
        """The summed torque about the centre of mass."""
        force = self.force_n(thrusts_n)
        reaction = self.vehicle.torque_directions_frd.T @ thrusts_n
        torque = self.vehicle.lever_arms_frd_m.T @ thrusts_n + self.torque_coefficient_m * reaction
        forward, right = self.center_of_mass_m[0], self.center_of_mass_m[1]
        return (
            torque[0] - right * force[2],
            torque[1] + forward * force[2],
            torque[2] - forward * force[1] + right * force[0],
        )

    @property
    def torques_per_newton_m(self) -> np.ndarray:
        """Each rotor's torque per newton of its thrust, (rotors, 3)."""
        return np.transpose(self.torque_n_m(np.eye(len(self.vehicle.rotors))))


def angular_acceleration_rad_s2(inertia: Inertia, torque_n_m: Triple, rate_rad_s: Any) -> Triple:
    """Euler's equations: J w' = torque - w x J w."""
    p, q, r = rate_rad_s[0], rate_rad_s[1], rate_rad_s[2]
    roll, pitch, yaw = inertia.gyroscopic_factors
    return (
        torque_n_m[0] / inertia.xx + roll * q * r,
        torque_n_m[1] / inertia.yy + pitch * p * r,
        torque_n_m[2] / inertia.zz + yaw * p * q,
    )


def arm_length_m(vehicle: Vehicle) -> float:
    """RMS distance of the rotors from their centre, in the rotor plane."""
    # Plain floats, as it is asked for often. Either frame gives the same.
    points = [complex(*rotor.position[:2]) for rotor in vehicle.rotors]
    center = sum(points) / len(points)
    return math.sqrt(sum(abs(point - center) ** 2 for point in points) / len(points))


def typical_torque_coefficient_m(vehicle: Vehicle) -> float:
    """A guess from size alone."""
    return _TYPICAL_TORQUE_PER_ARM * arm_length_m(vehicle)


def rotor_mix(vehicle: Vehicle) -> np.ndarray:
    """Per newton of each rotor: upward force, roll and pitch torque, signed thrust; (rotors, 4).

    Only tilted rotors turn reaction torque into roll or pitch, so a typical one will do there.
    """
    torque_m = Rotors(vehicle, typical_torque_coefficient_m(vehicle)).torques_per_newton_m
    signed = vehicle.torque_directions_frd[:, 2]
    return np.column_stack([-vehicle.axes_frd[:, 2], torque_m[:, :2], signed])


def yaw_lever_m(vehicle: Vehicle) -> float:
    """Yaw torque per signed thrust that canted rotors give through their lever arms."""
    reaction = vehicle.torque_directions_frd[:, 2]
    return float(vehicle.lever_arms_frd_m[:, 2] @ reaction / (reaction @ reaction))
