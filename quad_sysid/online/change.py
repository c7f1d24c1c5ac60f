"""Finds the moment at which a vehicle's balance stepped: a payload, or a weakened rotor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from quad_sysid.online.trim import WINDOW_S, TrimHistory
from quad_sysid.quantiles import median
from quad_sysid.vehicle import GRAVITY_M_S2

# Smaller steps are followed as drift.
MIN_THRUST_STEP = 0.08
MIN_SHIFT_PER_ARM = 0.03
SETTLE_S = 0.5  # the step lies somewhere in this time after the one found

_LASTING = round(2.0 / WINDOW_S)  # windows for which a step must have lasted
_COMPARED = round(6.0 / WINDOW_S)  # at most, on each side of it
# What moving through the air can do to the balance of an unchanged vehicle.
_STEP_PER_LATERAL_G = 0.5
# Heave damping, in 1/s: the most that a vehicle has, and by how much a fitted one may be short.
_MAX_DAMPING_1_S, _DAMPING_MARGIN_1_S = 1.2, 0.4


@dataclass(frozen=True)
class Change:
    """A step in the trim."""

    time_s: float
    thrust_step: float  # relative change of thrust per weight at the same commands
    shift_m: float  # of the centre of thrust that keeps the vehicle level

    def describe(self) -> str:
        """A sentence for the pilot."""
        return (
            f"The vehicle changed: thrust per weight by {self.thrust_step:+.0%}, and its balance "
            f"by {1e3 * self.shift_m:.0f} mm, as with another payload or battery, or a weak rotor. "
            "The data from before was dropped."
        )


def find_change(trim: TrimHistory, arm_m: float) -> Change | None:
    """The clearest step that is abrupt, lasting, and more than wind and motion explain."""
    if len(trim.time_s) < 2 * _LASTING:
        return None
    series = np.column_stack([np.log(trim.efficiency), trim.thrust_center_m / arm_m])
    floors = np.array([MIN_THRUST_STEP, MIN_SHIFT_PER_ARM, MIN_SHIFT_PER_ARM])
    for column in np.flatnonzero(np.ptp(series, axis=0) > floors).tolist():
        split = _sharpest_split(series[:, column])
        if len(series) - split < _LASTING or split < _LASTING:
            continue
        # The latest windows, since the controller may take a while to recover from the step.
        before = slice(max(split - _COMPARED, 0), split)
        after = slice(max(split, len(series) - _COMPARED), None)
        old, new = (np.array(list(map(median, series[part].T))) for part in (before, after))
        step = new - old
        if abs(step[column]) <= floors[column]:
            continue
        limit = floors[column] + _aerodynamic_allowance(trim, before, after, step[0], column)
        scatter = max(_scatter(series[part, column]) for part in (before, after))
        # Gusts average out as the new level lasts.
        noise = scatter * max(4 * np.sqrt(_LASTING / len(series[after])), 3)
        lasting = np.mean((series[split:, column] - old[column]) / (step[column] + 1e-12) > 0.5)
        if abs(step[column]) > max(limit, noise) and lasting > 0.85 and _flew(trim, before, after):
            shift_m = float(np.hypot(step[1], step[2]) * arm_m)
            return Change(float(trim.time_s[split]), float(np.expm1(step[0])), shift_m)
    return None


def _sharpest_split(values: np.ndarray) -> int:
    """Where two constant levels fit best."""
    values = median_filter(values, 3, mode="nearest")
    counts = np.arange(1, len(values))
    excess = np.cumsum(values - values.mean())[:-1]
    return int(counts[np.argmax(excess**2 / (counts * counts[::-1]))])


def _scatter(values: np.ndarray) -> float:
    return 1.48 * median(np.abs(values - median(values)))


def _aerodynamic_allowance(
    trim: TrimHistory, before: slice, after: slice, thrust_step: float, column: int
) -> float:
    """Lateral force shows airspeed. A climb costs thrust, and shows in the load's integral."""
    force_g = trim.force_g
    lateral_g = np.linalg.norm(force_g[after, :2].mean(axis=0) - force_g[before, :2].mean(axis=0))
    allowance = _STEP_PER_LATERAL_G * float(lateral_g)
    if column != 0:
        return allowance
    known_1_s, climb_m_s = trim.heave_damping_1_s, trim.climb_m_s
    damping_1_s = _MAX_DAMPING_1_S if known_1_s is None else known_1_s + _DAMPING_MARGIN_1_S
    if np.isfinite(climb_m_s).all():
        damping_1_s -= known_1_s or 0.0  # the efficiency has that part taken out
    else:
        # Banked turns raise the load without a climb, so count from the usual one.
        usual_g = max(float(np.median(force_g[:, 2])), 1.0)
        climb_m_s = np.cumsum(force_g[:, 2] - usual_g) * GRAVITY_M_S2 * WINDOW_S
    gained_m_s = np.median(climb_m_s[after]) - np.median(climb_m_s[before])
    by_climb = damping_1_s / GRAVITY_M_S2 * max(-np.sign(thrust_step) * gained_m_s, 0.0)
    return allowance + trim.exaggeration * by_climb


def _flew(trim: TrimHistory, before: slice, after: slice) -> bool:
    """The ground also carries weight, but it stops the wobble of flight."""
    calmest, other = sorted(np.percentile(trim.wobble_rad_s[part], 30) for part in (before, after))
    return bool(trim.sure[before].all() and trim.sure[after].all()) or calmest > 0.3 * other
