"""Where the model clearly does not fit, in numbers and in words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from quad_sysid.estimation.assessment.response import Response
from quad_sysid.estimation.fitting.terms import THRUST
from quad_sysid.estimation.fitting.weights import THRUST_CORNER_HZ
from quad_sysid.estimation.prepare import PreparedData
from quad_sysid.model import CHANNELS

_CLEAR_DEVIATIONS = 3.5
_CLEAR_COHERENCE = 0.9  # with less, the response is mostly the controller's
_MIN_EVIDENCE_SHARE = 0.005  # a frequency with less holds only what leaks from its neighbours
_NOTABLE_SIZE = 0.03  # no real vehicle follows the model more closely
_ALIASED_SHARE = 0.4  # of the angle that a wave turns from one command to the next
_RESONANCE_HZ = (8.0, 30.0)  # above the control loop; a faster mount changes nothing
_MIN_PROMINENCE = 3.0  # a resonance's power over that of the valleys on both sides
_SPECTRUM_BLOCKS = 24


class Misfit(NamedTuple):
    """The largest departure of a channel's measured response that is clearly no noise."""

    size: float  # relative
    frequency_hz: float
    channel: int

    def describe(self) -> str:
        """What it is, and what may cause it."""
        return (
            f"The model does not fit the measured {CHANNELS[self.channel]} response: they differ "
            f"by {self.size:.0%} at {self.frequency_hz:.1f} Hz. A slung load, a tether or loose "
            "parts do that, and so do gusts in gentle flight. Fly briskly, with all parts rigid."
        )


def find_misfit(response: Response, channel: int, command_rate_hz: float) -> Misfit | None:
    """None where the model and the measurement agree."""
    size = np.abs(response.departure)
    clear = size > np.maximum(_CLEAR_DEVIATIONS * response.noise, _NOTABLE_SIZE)
    # What the commands do between their samples is not known, and that is no misfit.
    clear &= size > _ALIASED_SHARE * 2 * np.pi * response.frequency_hz / command_rate_hz
    clear &= (response.coherence > _CLEAR_COHERENCE) & (response.evidence > _MIN_EVIDENCE_SHARE)
    if channel == THRUST:  # its curve is static
        clear &= response.frequency_hz < THRUST_CORNER_HZ
    if not clear.any():
        return None
    worst = np.argmax(size * clear)
    return Misfit(float(size[worst]), float(response.frequency_hz[worst]), channel)


def find_resonance_hz(data: PreparedData) -> float | None:
    """The frequency at which both the gyro and the accelerometer ring, as on a soft mount.

    The fitted band shows only the foot of such a peak, which passes for a shorter time constant.
    """
    grid, samples = data.grid, data.blocks.samples
    samples = samples[:: -(-len(samples) // _SPECTRUM_BLOCKS)]
    cut = np.array([grid.specific_force[:, 2][samples], *grid.body_rate.T[:2, samples]], np.float32)
    cut -= cut.mean(axis=2, keepdims=True)
    powers = np.abs(fft.rfft(cut * data.blocks.projection[0].astype(np.float32))) ** 2
    force, roll, pitch = uniform_filter1d(np.log(powers + 1e-30).mean(axis=1), 3)
    levels = np.array([force, (roll + pitch) / 2])
    frequency_hz = fft.rfftfreq(samples.shape[1], grid.step_s)
    below = np.minimum.accumulate(levels, axis=1)
    above = np.minimum.accumulate(levels[:, ::-1], axis=1)[:, ::-1]
    by_sensor = levels - np.maximum(below, above)
    # The gyro's lower valley is filled by the manoeuvres, so half as much will do in one of them.
    prominence = np.minimum(by_sensor.mean(axis=0), 2 * by_sensor.min(axis=0))
    prominence *= (frequency_hz > _RESONANCE_HZ[0]) & (frequency_hz < _RESONANCE_HZ[1])
    if prominence.max() < np.log(_MIN_PROMINENCE):
        return None
    return float(frequency_hz[prominence.argmax()])


def describe_resonance(frequency_hz: float) -> str:
    """What it is, and what it costs."""
    return (
        f"The IMU resonates at {frequency_hz:.0f} Hz, as on a soft mount. That hides how the "
        "motors' lag divides into time constant and dead time. Mount the autopilot more stiffly."
    )
