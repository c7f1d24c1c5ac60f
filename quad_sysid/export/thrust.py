"""Refit the thrust curve for formats in which thrust is a pure square."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.export.source import Source
from quad_sysid.physics.thrust_curve import ThrustCurve

DEFAULT_MAX_ROTOR_SPEED_RAD_S = 1000.0


@dataclass(frozen=True)
class RotorSpeeds:
    """Rotor speed as a straight line in the motor signal, so that both lag alike."""

    min_rad_s: float  # at a signal of 0
    max_rad_s: float  # at a signal of 1
    thrust_n_per_rad2_s2: float

    def speed_rad_s(self, signal: float) -> float:
        """The speed at a motor signal."""
        return self.min_rad_s + (self.max_rad_s - self.min_rad_s) * signal

    def signal(self, speed_rad_s: float) -> float:
        """The motor signal at a speed."""
        return (speed_rad_s - self.min_rad_s) / (self.max_rad_s - self.min_rad_s)

    @property
    def thrust_curve(self) -> ThrustCurve:
        """The square of the speed, over the motor signal."""
        full_n = self.thrust_n_per_rad2_s2 * (self.max_rad_s - self.min_rad_s) ** 2
        return ThrustCurve(0.0, 0.0, full_n, center=self.signal(0.0))


def thrust_curve(source: Source) -> ThrustCurve:
    """The model's thrust per rotor."""
    return ThrustCurve(*source.value("thrust_curve"))


def flown_signals(source: Source) -> np.ndarray:
    """Evenly spaced motor signals over the range that was flown."""
    try:
        low, high = map(float, source.model.details["thrust_range"]["signal"])
    except (KeyError, TypeError, ValueError):
        low = high = 0.0
    if 0 <= low < high - 1e-3 < np.inf:
        source.note(
            f"The thrust curve was seen for motor signals from {low:.2f} to {high:.2f}, and is "
            "extrapolated beyond them."
        )
    else:
        hover = source.hover_signal()
        low, high = 0.75 * hover, min(1.25 * hover, 1.0)
        source.note(
            f"The result gives no flown range, so motor signals from {low:.2f} to {high:.2f}, "
            "around hover, stand in for it."
        )
    return np.linspace(low, high, 101)


def fit_rotor_speeds(source: Source) -> RotorSpeeds:
    """Fit thrust = k speed^2. A free idle speed lets the square follow the curve's slope too."""
    signals = flown_signals(source)
    roots = np.sqrt(np.maximum(thrust_curve(source).thrust_n(signals), 0.0))
    # Weighting by the root makes this least squares in newtons, to first order.
    (idle, slope), *_ = np.linalg.lstsq(np.column_stack([roots, roots * signals]), roots**2, None)
    if idle < 0:  # rotors don't turn backwards
        idle, slope = 0.0, np.sqrt(_fit_signal_square(source))
    if not slope > 0:
        raise ResultError("thrust_curve does not rise with the command. Identify the flight again.")
    top_rad_s = source.max_rotor_speed_rad_s
    if top_rad_s is None and (measured := source.model.details.get("rotor_speed")):
        top_rad_s = (
            measured["speed_rad_s"] * (idle + slope) / max(idle + slope * measured["signal"], 1e-6)
        )
        source.note(
            f"The speeds are scaled to the measured {measured['speed_rad_s']:.0f} rad/s at a "
            f"signal of {measured['signal']:.2f}. That rests on the ESCs' pole count being set "
            "right."
        )
    elif top_rad_s is None:
        top_rad_s = DEFAULT_MAX_ROTOR_SPEED_RAD_S
        source.note(
            f"The flight had no measured rotor speed, so {top_rad_s:g} rad/s at "
            "full command was picked. Forces and torques don't depend on it; give the real top "
            "speed if you add aerodynamic coefficients or compare speeds."
        )
    scale = top_rad_s / (idle + slope)
    speeds = RotorSpeeds(float(idle * scale), float(top_rad_s), float(scale**-2))
    source.note(
        f"A motor signal s from 0 to 1 is a rotor speed of {speeds.min_rad_s:.6g} + "
        f"{speeds.max_rad_s - speeds.min_rad_s:.6g} s rad/s."
    )
    return speeds


def _fit_signal_square(source: Source) -> float:
    """Fit thrust = k signal^2, and return k in N."""
    signals = flown_signals(source)
    return float(thrust_curve(source).thrust_n(signals) @ signals**2 / (signals**4).sum())


def note_refit(source: Source, refit: ThrustCurve) -> None:
    """State how far a refitted curve is from the model's. Its slope sets the control torques."""
    signals, curve = flown_signals(source), thrust_curve(source)
    thrust_error, slope_error = (
        np.abs(ours(signals) - theirs(signals)).max() / np.abs(ours(signals)).mean()
        for ours, theirs in ((curve.thrust_n, refit.thrust_n), (curve.slope_n, refit.slope_n))
    )
    source.note(
        "The format's thrust is a pure square, so the curve was refitted over that range of "
        f"signals: the largest error is {thrust_error:.2%} of the mean thrust, and "
        f"{slope_error:.2%} of the mean slope."
    )
