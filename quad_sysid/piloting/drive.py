"""The two ways in which the example MPC drives a vehicle: by its motors, or by thrust and rates.

Either way, each input is the setpoint of one state, which follows it with a first-order lag.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quad_sysid.control.conversions import Conversions
from quad_sysid.control.ode import BODY, BODY_RATE, THRUST
from quad_sysid.control.values import RATES, Values
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.usable import UsableModel
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle, command_from_signal

_MAX_RATES_RAD_S = np.array([3.5, 3.5, 1.5])
_MIN_THRUST = 0.08  # normalised; PX4 needs some to turn the vehicle with
# An input's lead over its state counts as 1 at this size. Any stiffer, and a real link rings.
_SIGNAL_LEAD, _THRUST_LEAD_G, _RATE_LEAD_RAD_S = 0.1, 0.25, 0.8


def led_states(vehicle: Vehicle, level: str) -> list[int]:
    """For each input, the index of the state that follows it."""
    if level == RATES:
        return [THRUST, *range(BODY_RATE.start, BODY_RATE.stop)]
    return list(range(BODY.stop, BODY.stop + len(vehicle.rotors)))


@dataclass(frozen=True)
class Drive:
    """The inputs for one set of values. Each array has an entry for each input."""

    lowest: np.ndarray
    highest: np.ndarray
    usual_lead: np.ndarray
    hover: np.ndarray  # the state beyond the body's, which is not measured
    _values: Values
    _conversions: Conversions | None = None

    @classmethod
    def of(cls, vehicle: Vehicle, values: Values, level: str) -> Drive:
        if level == RATES:
            curve = tuple(values["thrust_curve"])
            usable = UsableModel(values["mass"], values["thrust_model_factor"], thrust_curve=curve)
            convert, weight_n = Conversions(usable, vehicle), values["mass"] * GRAVITY_M_S2
            return cls(
                np.append(convert.collective_thrust_n(_MIN_THRUST), -_MAX_RATES_RAD_S),
                np.append(convert.collective_thrust_n(1.0), _MAX_RATES_RAD_S),
                np.array([_THRUST_LEAD_G * weight_n, *3 * [_RATE_LEAD_RAD_S]]),
                np.array([weight_n]),
                values,
                convert,
            )
        ones = np.ones(len(vehicle.rotors))
        hover = ThrustCurve(*values["thrust_curve"]).hover_signal(
            replace(vehicle, mass=values["mass"])
        )
        hover = np.clip(np.nan_to_num(hover, nan=1.0), 0, 1)  # a curve may never carry the weight
        return cls(0 * ones, ones, _SIGNAL_LEAD * ones, hover * ones, values)

    def for_px4(self, inputs: np.ndarray) -> Any:
        """Each rotor's actuator_motors.control; or the normalised thrust, and then the rates."""
        if self._conversions:
            return np.append(self._conversions.thrust_setpoint(inputs[0]), inputs[1:])
        return command_from_signal(inputs, self._values["thrust_model_factor"])
