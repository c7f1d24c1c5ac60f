"""Newtons to PX4's commands, and back. Needs no CasADi."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.model import Model
from quad_sysid.physics.battery import Battery
from quad_sysid.physics.rigid_body import Rotors
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.px4.allocation import PITCH, ROLL, THRUST_Z, YAW, normalised
from quad_sysid.usable import UsableModel
from quad_sysid.vehicle import Vehicle, command_from_signal, signal_from_command


class Conversions:
    """Torque is FRD about the centre of mass, and thrust is upward along the body's axis.

    A `voltage_v` is the battery's in hover, or filtered over seconds: the dip under load is in the
    curve already. It has no effect where the model has no `voltage_exponent`. Commands are
    clipped to 0 to 1.
    """

    def __init__(self, model: Model | UsableModel, vehicle: Vehicle | None = None) -> None:
        """A `vehicle` stands in for the geometry of a `UsableModel`.

        Raises:
            ResultError: the thrust curve is not usable.
        """
        if isinstance(model, Model):
            vehicle, model = model.vehicle, UsableModel.of(model)
        vehicle = vehicle or model.vehicle
        if model.thrust_curve is None:
            raise ResultError("the model has no usable thrust_curve. Fly the throttle manoeuvre.")
        self._model, self._vehicle, self._curve = model, vehicle, ThrustCurve(*model.thrust_curve)
        self._strengths = np.array(model.motor_strength or [1.0] * len(vehicle.rotors))
        self._lift = float(-vehicle.axes_frd[:, 2] @ self._strengths)

    def rotor_thrust_n(self, command: Any, voltage_v: float | None = None) -> Any:
        """Of a mean rotor, for an actuator_motors.control."""
        signal = signal_from_command(np.clip(command, 0, 1), self._model.thrust_model_factor)
        return self._curve.thrust_n(signal) * self._supply(voltage_v)

    def rotor_command(self, thrust_n: float, voltage_v: float | None = None) -> float:
        """The actuator_motors.control for this thrust of a mean rotor."""
        thrust_n /= self._supply(voltage_v)
        if thrust_n <= self._curve.thrust_n(0.0) or thrust_n >= self._curve.thrust_n(1.0):
            return float(thrust_n > self._curve.thrust_n(0.0))
        return command_from_signal(
            self._curve.signal_for(thrust_n), self._model.thrust_model_factor
        )

    def collective_thrust_n(self, setpoint: float, voltage_v: float | None = None) -> float:
        """For a normalised thrust from 0 to 1, which is -thrust_body[2] of PX4's setpoints."""
        return float(self._lift * self.rotor_thrust_n(setpoint, voltage_v))

    def thrust_setpoint(self, thrust_n: float, voltage_v: float | None = None) -> float:
        """The normalised thrust, from 0 to 1, for this collective thrust."""
        return self.rotor_command(thrust_n / self._lift, voltage_v)

    def wrench(self, commands: Any, voltage_v: float | None = None) -> tuple[float, np.ndarray]:
        """The thrust in N and the torque in N m of each rotor's actuator_motors.control."""
        wrench = self._effects() @ self.rotor_thrust_n(np.asarray(commands), voltage_v)
        return float(wrench[0]), wrench[1:]

    def motor_commands(
        self, thrust_n: float, torque_n_m: Sequence[float], voltage_v: float | None = None
    ) -> np.ndarray:
        """Each rotor's actuator_motors.control, for this thrust and torque."""
        thrusts_n = np.linalg.pinv(self._effects()) @ [thrust_n, *torque_n_m]
        return np.array([self.rotor_command(entry, voltage_v) for entry in thrusts_n])

    def setpoints(
        self, thrust_n: float, torque_n_m: Sequence[float], voltage_v: float | None = None
    ) -> tuple[float, np.ndarray]:
        """The normalised thrust and vehicle_torque_setpoint.xyz, for this thrust and torque.

        It is exact for four rotors, and right to first order in the torque for more.
        """
        commands = self.motor_commands(thrust_n, torque_n_m, voltage_v)
        found = np.linalg.pinv(self._px4_mixer()) @ commands
        return float(found[0]), found[1:]

    def setpoint_wrench(
        self, thrust: float, torque: Sequence[float], voltage_v: float | None = None
    ) -> tuple[float, np.ndarray]:
        """The thrust in N and the torque in N m of PX4's normalised setpoints."""
        return self.wrench(self._px4_mixer() @ [thrust, *torque], voltage_v)

    def _supply(self, voltage_v: float | None) -> float:
        reference_v, exponent = self._model.battery_voltage, self._model.voltage_exponent
        if voltage_v is None or not (reference_v and exponent and 0 < voltage_v < math.inf):
            return 1.0
        return float(Battery(reference_v, exponent, 0.0).thrust_factor(voltage_v))

    def _torque_coefficient_m(self) -> float:
        if self._model.torque_coefficient is None:
            raise ResultError("the model has no usable torque_coefficient. Fly all manoeuvres.")
        return self._model.torque_coefficient

    def _effects(self) -> np.ndarray:
        offset_m = self._model.center_of_mass or (0.0, 0.0)
        rotors = Rotors(self._vehicle, self._torque_coefficient_m(), offset_m)
        return _thrust_and_torque(rotors) * self._strengths

    def _px4_mixer(self) -> np.ndarray:
        """PX4's allocation, if its CA_ROTOR geometry has the vehicle's proportions; (rotors, 4)."""
        rotors = Rotors(self._vehicle, self._torque_coefficient_m())
        columns = [THRUST_Z, ROLL, PITCH, YAW]
        mix = np.zeros((len(self._strengths), THRUST_Z + 1))
        mix[:, columns] = np.linalg.pinv(_thrust_and_torque(rotors))
        return normalised(mix)[:, columns]


def _thrust_and_torque(rotors: Rotors) -> np.ndarray:
    return np.vstack([-rotors.vehicle.axes_frd[:, 2], rotors.torques_per_newton_m.T])
