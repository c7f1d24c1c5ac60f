"""Which samples are free flight, judged from the IMU and the commands alone."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.physics.motor import TYPICAL_LAG_S
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT
from quad_sysid.quantiles import median, percentile
from quad_sysid.vehicle import GRAVITY_M_S2

_SMOOTHING_S = 0.2  # removes vibration, and keeps manoeuvres
_MIN_STRETCH_S = 1.0  # anything shorter proves nothing

# Motor signals, 0 to 1.
MIN_HOVER_SIGNAL = 0.1  # no vehicle flies on less
_CUT_SIGNAL = 0.02  # a motor below it idles
_CUT_S = 0.1  # with all motors idle for longer, the vehicle falls or stands
_ROTOR_OUT_COLLECTIVE = 0.2  # one idle motor beside this much thrust on the others...
_ROTOR_OUT_S = 1.5  # ...for longer than any manoeuvre lasts has failed, or its opposite has

# Crashes: beyond what rotors can do.
_IMPACT_G = 1.5  # sudden, or sideways
_IMPACT_IN_VIBRATIONS = 8.0  # so that a shaky frame is not one long crash
_INVERTED_LOAD_G = -0.3  # rotors don't pull downwards
_TUMBLE_RATE_RAD_S = 12.0
_CRASH_MARGIN_S = 0.3

# The hover signal, as flight at any load implies it.
_MIN_LOAD_G = 0.1  # keeps the division finite
_LOAD_RANGE_G = (0.6, 1.8)  # in which the typical exponent is good enough
_MOVING_LOAD_G, _MOVING_RATE_RAD_S = 0.06, 0.15  # more than a vehicle on the ground shows
_MOVING_PERCENTILE = 60  # above the median, as take-offs and landings imply too little
_STILL_PERCENTILE = 90  # without motion, most samples may be from the ground

# On the ground the accelerometer reads 1 g, whatever the motors give.
_SUPPORTED_LOAD_G = 0.88
_SUPPORTED_HOVER_SHARE = (
    0.75  # a load that implies a hover signal this low is carried by the ground
)
_SUPPORTED_S = 0.15
_RESTING_LOAD_G, _RESTING_RATE_RAD_S, _RESTING_S = 0.025, 0.04, 0.3  # stiller than flight off hover
_RESTING_HOVER_SHARES = (0.9, 1.2)  # at rest below this range it stands, and above it is tied down
_RATTLE_S = 1.0  # over which rocking on the legs averages out
_CONTACT_MARGIN_S = 0.5  # for ground effect, and for legs that still touch

# Steady motors and 1 g fit a bench run as well as a hover, so one sign of life is needed.
_MIN_WOBBLE_RAD_S = 0.01  # above a smoothed gyro's noise
_LIFT_OFF_M_S, _LIFT_OFF_S = 0.2, 1.5  # the gentlest take-off gains that much speed in that time
_SURE_RATE_RAD_S = 0.5  # no vehicle rocks so fast on its legs for a second
_NEAR_HOVER_SHARE = 0.15
_MIN_THROTTLE_SWING, _MIN_LOAD_SWING_G = 0.01, 0.02  # the first as a share of the hover signal
_MIN_ANSWER_CORRELATION = 0.4  # between the two


def throttle_cut(grid: Grid) -> np.ndarray:
    """True where every motor's command is at zero, (n,)."""
    return grid.signals.max(axis=1) < _CUT_SIGNAL


def in_flight(grid: Grid) -> np.ndarray:
    """True away from the ground, contact, crashes, failed rotors and invalid data, (n,)."""
    return flight_masks(grid)[0]


def flight_masks(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Sure flight, and possible flight, each (n,).

    Possible flight adds stillness at commands somewhat off hover: either the vehicle stands on
    the ground, or it hovers calmly with another load.
    """
    # Each log on its own: beside a laden flight, a light one's hover would look like the ground.
    edges = [0, *np.flatnonzero(np.diff(grid.log_index)) + 1, len(grid.valid)]
    names = ("valid", "specific_force", "body_rate", "signals")
    masks = [
        _masks_of_one_log(replace(grid, **{name: getattr(grid, name)[start:end] for name in names}))
        for start, end in pairwise(edges)
    ]
    sure, possible = np.hstack(masks)
    return sure, possible


def _masks_of_one_log(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    motion, nowhere = _SmoothedMotion(grid), np.zeros_like(grid.valid)
    load_g, collective, lasting = motion.load_g, motion.collective, motion.lasting
    powered = grid.valid & (collective > MIN_HOVER_SIGNAL)
    if not powered.any():
        return nowhere, nowhere
    unharmed = ~motion.widened(_mishaps(grid, motion, powered), _CRASH_MARGIN_S)
    candidates = (
        grid.valid & unharmed & powered & (load_g > _LOAD_RANGE_G[0]) & (load_g < _LOAD_RANGE_G[1])
    )
    if not motion.enough(candidates):
        return nowhere, nowhere

    implied_hover = collective / np.maximum(load_g, _MIN_LOAD_G) ** (1 / TYPICAL_THRUST_EXPONENT)
    moving = (np.abs(load_g - 1) > _MOVING_LOAD_G) | (motion.rate_rad_s > _MOVING_RATE_RAD_S)
    moving &= candidates
    if motion.enough(moving):
        hover = percentile(implied_hover[moving], _MOVING_PERCENTILE)
    else:
        hover = percentile(implied_hover[candidates], _STILL_PERCENTILE)

    def away_from(ground: np.ndarray) -> np.ndarray:
        clear = unharmed & ~motion.widened(ground, _CONTACT_MARGIN_S)
        return grid.valid & lasting(clear, _MIN_STRETCH_S)

    supported = (load_g > _SUPPORTED_LOAD_G) & (implied_hover < _SUPPORTED_HOVER_SHARE * hover)
    ground = lasting(supported, _SUPPORTED_S)
    possible = away_from(ground)
    resting = (np.abs(load_g - 1) < _RESTING_LOAD_G) & motion.holds_attitude()
    ground |= lasting(resting & (collective < _RESTING_HOVER_SHARES[0] * hover), _RESTING_S)
    ground |= lasting(resting & (collective > _RESTING_HOVER_SHARES[1] * hover), _RESTING_S)
    flying = away_from(ground)

    near_hover = candidates & (np.abs(implied_hover / hover - 1) < _NEAR_HOVER_SHARE)
    alive = _answers_throttle(motion, near_hover, hover) or (
        (motion.enough(moving & flying) or _wobbles(motion, flying))
        and not _stayed_down(grid, motion, flying)
    )
    return flying & alive, possible


class _SmoothedMotion:
    """The signals without vibration, and operations on masks over them."""

    def __init__(self, grid: Grid) -> None:
        self._step_s = grid.step_s
        self.force_g = self._smoothed(grid.specific_force) / GRAVITY_M_S2
        self.load_g = -self.force_g[:, 2]
        self.body_rate = self._smoothed(grid.body_rate)
        self.rate_rad_s = np.linalg.norm(self.body_rate, axis=1)
        delayed = np.roll(grid.signals, round(TYPICAL_LAG_S / grid.step_s), axis=0)
        self.signals = self._smoothed(delayed)
        self.collective = np.sqrt(np.mean(self.signals**2, axis=1))

    def holds_attitude(self) -> np.ndarray:
        """Where the vehicle is still, or only rattles about one attitude."""
        slow = self._smoothed(self.body_rate, _RATTLE_S)
        rattles = np.linalg.norm(slow, axis=1) < _RESTING_RATE_RAD_S
        return (self.rate_rad_s < _RESTING_RATE_RAD_S) | (
            rattles & (self.rate_rad_s < _MOVING_RATE_RAD_S)
        )

    def widened(self, mask: np.ndarray, margin_s: float) -> np.ndarray:
        return maximum_filter1d(mask, self._width(2 * margin_s))

    def lasting(self, mask: np.ndarray, duration_s: float) -> np.ndarray:
        return self.widened(minimum_filter1d(mask, self._width(duration_s)), duration_s / 2)

    def enough(self, mask: np.ndarray) -> bool:
        return bool(mask.sum() >= self._width(_MIN_STRETCH_S))

    def _smoothed(self, values: np.ndarray, duration_s: float = _SMOOTHING_S) -> np.ndarray:
        """Column-major, as NumPy is slow along a short last axis."""
        return uniform_filter1d(values.T, self._width(duration_s), mode="nearest").T

    def _width(self, duration_s: float) -> int:
        return 2 * round(duration_s / self._step_s / 2) + 1


def _mishaps(grid: Grid, motion: _SmoothedMotion, powered: np.ndarray) -> np.ndarray:
    """Crashes, failed rotors and cuts of the throttle."""
    jolt_g = np.linalg.norm(grid.specific_force / GRAVITY_M_S2 - motion.force_g, axis=1)
    crash = jolt_g > max(_IMPACT_G, _IMPACT_IN_VIBRATIONS * median(jolt_g[powered]))
    crash |= (motion.load_g < _INVERTED_LOAD_G) | (motion.rate_rad_s > _TUMBLE_RATE_RAD_S)
    crash |= np.linalg.norm(motion.force_g[:, :2], axis=1) > _IMPACT_G
    one_idles = motion.signals.min(axis=1) < _CUT_SIGNAL
    rotor_out = motion.lasting(
        one_idles & (motion.collective > _ROTOR_OUT_COLLECTIVE), _ROTOR_OUT_S
    )
    return crash | rotor_out | motion.lasting(motion.collective < _CUT_SIGNAL, _CUT_S)


def _wobbles(motion: _SmoothedMotion, flying: np.ndarray) -> bool:
    """Whether roll and pitch rate vary about their mean, which takes out the gyro's bias."""
    if not flying.any():
        return False
    rates = motion.body_rate[flying, :2]
    return bool(median(np.linalg.norm(rates - rates.mean(axis=0), axis=1)) > _MIN_WOBBLE_RAD_S)


def _stayed_down(grid: Grid, motion: _SmoothedMotion, flying: np.ndarray) -> bool:
    """Whether the motors are seen to spool up, with no lift-off and no real turn after it."""
    first = int(np.argmax(flying))
    idle = np.flatnonzero((grid.valid & (motion.collective < MIN_HOVER_SIGNAL))[:first])
    if not len(idle) or not grid.valid[idle[-1] : first].all():
        return False
    if motion.enough(flying & (motion.rate_rad_s > _SURE_RATE_RAD_S)):
        return False
    load_g = motion.load_g[idle[-1] :][grid.valid[idle[-1] :]]
    gained_m_s = np.cumsum(load_g - median(load_g)) * GRAVITY_M_S2 * grid.step_s
    span = min(round(_LIFT_OFF_S / grid.step_s), len(gained_m_s) - 1)
    return bool((gained_m_s[span:] - gained_m_s[: len(gained_m_s) - span]).max() < _LIFT_OFF_M_S)


def _answers_throttle(motion: _SmoothedMotion, near_hover: np.ndarray, hover: float) -> bool:
    collective, load_g = motion.collective[near_hover], motion.load_g[near_hover]
    return bool(
        motion.enough(near_hover)
        and np.ptp(collective) > _MIN_THROTTLE_SWING * hover
        and np.ptp(load_g) > _MIN_LOAD_SWING_G
        and np.corrcoef(collective, load_g)[0, 1] > _MIN_ANSWER_CORRELATION
    )
