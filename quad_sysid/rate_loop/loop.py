"""One axis of a vehicle under PX4's controller: its responses and its margins."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quad_sysid.px4.rate_controller import RateController

FREQUENCIES_HZ = np.geomspace(0.02, 100.0, 220)
AXIS_LINE = 1j * math.tau * FREQUENCIES_HZ  # the imaginary axis

# A step comes from the transfer function along a line to the right of the imaginary axis. That
# keeps the delays exact, and the end of the response from wrapping round to its start.
_STEP_S, _SAMPLES, _DECAY_1_S = 0.004, 1024, 1.5
STEP_TIMES_S = np.arange(_SAMPLES // 2) * _STEP_S
STEP_LINE = _DECAY_1_S + 1j * math.tau * np.fft.rfftfreq(_SAMPLES, _STEP_S)
_LAGS_S = np.geomspace(0.005, 3.0, 161)
# A lag is matched over the first second, which is as far as a predictive controller looks.
_LAG_STEPS = -np.expm1(-STEP_TIMES_S[STEP_TIMES_S < 1.0] / _LAGS_S[:, None])


class Plant(NamedTuple):
    """From PX4's normalised torque to the body rate, about hover. It needs no mass or length.

        gain (1 + lead s) exp(-dead time s) / ((1 + time constant s) (s + damping))

    Each member may be an array, to hold many plants at once.
    """

    gain_rad_s2: Any
    time_constant_s: Any
    dead_time_s: Any
    damping_1_s: Any
    lead_s: Any  # in yaw, the torque that speeds the rotors up

    def drive(self, s: np.ndarray) -> np.ndarray:
        """To the angular acceleration that the rotors cause."""
        lag = np.exp(-s * self.dead_time_s) / (1 + s * self.time_constant_s)
        return self.gain_rad_s2 * (1 + s * self.lead_s) * lag

    def response(self, s: np.ndarray) -> np.ndarray:
        """To the body rate."""
        return self.drive(s) / (s + self.damping_1_s)


class Margins(NamedTuple):
    """An unstable loop has no phase margin, and an infinite peak."""

    phase_deg: Any
    sensitivity_peak: Any
    crossover_hz: Any  # the highest frequency at which the loop's gain is 1

    @classmethod
    def of(cls, opened: np.ndarray) -> Margins:
        """Of an open loop that is given along AXIS_LINE."""
        # By Nyquist's criterion. The integrators start the curve at an angle of 0 to -180 degrees.
        angles = np.unwrap(np.angle((1 + opened) * 1j), axis=-1) - math.pi / 2
        stable = np.abs(angles[..., -1]) < math.pi
        level = np.log(np.abs(opened) + 1e-30)
        crosses = level[..., :-1] * level[..., 1:] <= 0
        share = level[..., :-1] / np.where(crosses, -np.diff(level) + 1e-30, np.inf)
        phases_deg = np.abs(np.angle(-(opened[..., :-1] + share * np.diff(opened)), deg=True))
        crossings_hz = FREQUENCIES_HZ[:-1] + share * np.diff(FREQUENCIES_HZ)
        return cls(
            np.where(stable, np.where(crosses, phases_deg, 180.0).min(axis=-1), 0.0),
            np.where(stable, 1 / np.abs(1 + opened).min(axis=-1), np.inf),
            np.where(crosses, crossings_hz, 0.0).max(axis=-1),
        )


@dataclass(frozen=True)
class Loop:
    """Arrays in either part need a last axis of length 1, along which frequency or time runs."""

    plant: Plant
    controller: RateController

    def opened(self, s: np.ndarray = AXIS_LINE) -> np.ndarray:
        """Once round the rate loop."""
        return self.plant.response(s) * self.controller.from_rate(s)

    def closed(self, s: np.ndarray = AXIS_LINE) -> np.ndarray:
        """From the rate setpoint to the body rate."""
        return self.plant.response(s) * self.controller.from_setpoint(s) / (1 + self.opened(s))

    def margins(self) -> Margins:
        """Of the rate loop."""
        return Margins.of(self.opened())

    def attitude_margins(self) -> Margins:
        """Of the attitude loop around it. They mean something only if the rate loop is stable."""
        return Margins.of(self.controller.gains.attitude_p * self.closed() / AXIS_LINE)

    def step(self) -> np.ndarray:
        """The body rate at STEP_TIMES_S after a unit step of its setpoint."""
        return step_of(self.closed(STEP_LINE))


def step_of(response: np.ndarray) -> np.ndarray:
    """The step response of a transfer function that is given along STEP_LINE."""
    impulse = np.fft.irfft(response)[..., : len(STEP_TIMES_S)] * np.exp(_DECAY_1_S * STEP_TIMES_S)
    return np.cumsum(impulse, axis=-1) - impulse / 2


def overshoot(step: np.ndarray) -> Any:
    """As a share of the step."""
    return np.maximum(step.max(axis=-1) - 1, 0.0)


def rise_time_s(step: np.ndarray) -> Any:
    """From the step to 90% of it; the end of STEP_TIMES_S if that is not reached."""
    reached = np.maximum.accumulate(step, axis=-1)
    before, gained = reached[..., :-1], np.maximum(np.diff(reached), 1e-12)
    return _STEP_S * np.clip((0.9 - before) / gained, 0.0, 1.0).sum(axis=-1)


def equivalent_lag_s(step: np.ndarray) -> float:
    """The time constant of the first-order lag that is nearest to one step response."""
    errors = ((_LAG_STEPS - step[: _LAG_STEPS.shape[1]]) ** 2).sum(axis=1)
    best = int(np.clip(errors.argmin(), 1, len(errors) - 2))
    around = slice(best - 1, best + 2)
    slopes = np.gradient(errors)[around]
    return float(np.interp(0.0, slopes, _LAGS_S[around]))
