"""PX4's rate and attitude controllers about hover, with their filters, as transfer functions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

AXES = ("roll", "pitch", "yaw")
_LOW_PASSES = ("IMU_GYRO_CUTOFF", "IMU_DGYRO_CUTOFF")
# Each is off where the firmware does not have it.
_OPTIONAL_FILTERS = (
    "MC_YAW_TQ_CUTOFF",
    *(f"IMU_GYRO_NF{index}_{part}" for index in "01" for part in ("FRQ", "BW")),
    *(f"IMU_GYRO_DNF_{part}" for part in ("EN", "BW", "HMC", "MIN")),
)
_NOTCH_BY_ESC, _NOTCH_BY_FFT = 1, 2  # bits of IMU_GYRO_DNF_EN
_FFT_PEAKS, _MAX_HARMONICS = 3, 7


class Gains(NamedTuple):
    """One axis's parameters. Each may be an array, to hold many controllers at once."""

    k: Any  # multiplies p, i and d
    p: Any
    i: Any
    d: Any
    ff: Any
    attitude_p: Any  # 1/s


# PX4 states no upper limit for I and FF, nor for D beyond roll.
LOWEST_GAINS = Gains(0.01, 0.01, 0.0, 0.0, 0.0, 0.0)
HIGHEST_GAINS = {
    "roll": Gains(5.0, 0.5, math.inf, 0.01, math.inf, 12.0),
    "pitch": Gains(5.0, 0.6, math.inf, 0.01, math.inf, 12.0),
    "yaw": Gains(5.0, 0.6, math.inf, 0.01, math.inf, 5.0),
}


def gain_names(axis: str) -> Gains:
    """The name of each gain among PX4's parameters."""
    stem = f"MC_{axis.upper()}"
    return Gains._make([*(f"{stem}RATE_{x}" for x in ("K", "P", "I", "D", "FF")), f"{stem}_P"])


NEEDED_PARAMETERS = (*(name for axis in AXES for name in gain_names(axis)), *_LOW_PASSES)
LOOP_PARAMETERS = (*NEEDED_PARAMETERS, *_OPTIONAL_FILTERS)


@dataclass(frozen=True)
class RateController:
    """torque setpoint = from_setpoint(s) rate setpoint - from_rate(s) body rate."""

    axis: str
    gains: Gains
    filters: Mapping[str, float]  # PX4's parameters
    delay_s: float  # of sampling, holding and the dynamic notches

    @classmethod
    def of(cls, axis: str, parameters: Mapping[str, float], delay_s: float) -> RateController:
        """From parameters that include the NEEDED_PARAMETERS."""
        gains = Gains._make(parameters[name] for name in gain_names(axis))
        return cls(axis, gains, parameters, delay_s)

    def from_setpoint(self, s: np.ndarray) -> np.ndarray:
        """The derivative does not act on the setpoint."""
        k, p, i, _, ff, _ = self.gains
        return (k * (p + i / s) + ff) * self._output(s)

    def from_rate(self, s: np.ndarray) -> np.ndarray:
        """Through the gyro's filters."""
        k, p, i, d, _, _ = self.gains
        derivative = s * _low_pass(s, self.filters["IMU_DGYRO_CUTOFF"])
        return k * (p + i / s + d * derivative) * (self._gyro_filters(s) * self._output(s))

    def _gyro_filters(self, s: np.ndarray) -> np.ndarray:
        response = np.ones_like(s)
        if (cutoff_rad_s := math.tau * self.filters["IMU_GYRO_CUTOFF"]) > 0:
            response = 1 / (1 + math.sqrt(2) * s / cutoff_rad_s + (s / cutoff_rad_s) ** 2)
        for index in "01":
            center_rad_s, width_rad_s = (
                math.tau * self.filters.get(f"IMU_GYRO_NF{index}_{part}", 0.0)
                for part in ("FRQ", "BW")
            )
            if center_rad_s > 0 and width_rad_s > 0:
                response = response * (1 - width_rad_s / (s + width_rad_s + center_rad_s**2 / s))
        return response

    def _output(self, s: np.ndarray) -> np.ndarray:
        cutoff_hz = self.filters.get("MC_YAW_TQ_CUTOFF", 0.0) if self.axis == "yaw" else 0.0
        return _low_pass(s, cutoff_hz) * np.exp(-s * self.delay_s)


def dynamic_notch_delay_s(parameters: Mapping[str, float], rotor_count: int) -> float:
    """What the notches that follow the rotors add, with those at twice their lowest frequency."""
    enabled, notches = int(parameters.get("IMU_GYRO_DNF_EN", 0)), 0.0
    if enabled & _NOTCH_BY_ESC:
        harmonics = min(int(parameters.get("IMU_GYRO_DNF_HMC", 3)), _MAX_HARMONICS)
        notches += rotor_count * sum(1 / order**2 for order in range(1, harmonics + 1))
    if enabled & _NOTCH_BY_FFT:
        notches += _FFT_PEAKS
    center_hz = 2 * max(parameters.get("IMU_GYRO_DNF_MIN", 25.0), 10.0)
    return notches * parameters.get("IMU_GYRO_DNF_BW", 15.0) / (math.tau * center_hz**2)


def _low_pass(s: np.ndarray, cutoff_hz: float) -> np.ndarray:
    return 1 / (1 + s / (math.tau * cutoff_hz)) if cutoff_hz > 0 else np.ones_like(s)
