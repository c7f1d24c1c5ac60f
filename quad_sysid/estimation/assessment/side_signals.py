"""What the voltage, the rotor speeds and the odometry did for a fit, and what their lack costs."""

from __future__ import annotations

import math
from typing import Any

from quad_sysid.estimation.fitting import Fitted
from quad_sysid.estimation.fitting.terms import curve_of

_NO_DIP = "It does not dip under load, though every real battery's does. Check the sensor."
_PARTLY = " Whether thrust follows it is open, so only a part of its effect is allowed for."


def voltage_reference(fitted: Fitted, current: bool) -> tuple[float, float]:
    """The voltage at which the curve is stated, and the factor on the fitted curve there."""
    if not (fitted.battery and fitted.battery.used):
        return 0.0, 1.0
    voltage, coefficients = fitted.battery.voltage, fitted.solution.coefficients
    level = float(voltage.level[fitted.solution.drift.samples[-1]]) if current else 0.0
    return voltage.reference_v * math.exp(level), math.exp(coefficients["level_exponent"] * level)


def slope_ratio(fitted: Fitted) -> float | None:
    """The curve's slope over that of one rotor alone, which the measured speeds show.

    It is under 1 where a battery dips that no voltage told of.
    """
    speed, by_speeds = fitted.rotor_speed, fitted.by_speeds
    if not (speed and speed.lag and by_speeds):
        return None
    curve = curve_of(fitted.solution.coefficients, fitted.problem.dynamics.curve_center)
    per_speed_n_s = by_speeds.solution.coefficients["curve_1"] / speed.speed_rad_s
    return float(curve.slope_n(speed.signal) / (per_speed_n_s * speed.lag.slope_rad_s))


def side_details(fitted: Fitted, current: bool, by_speeds: list[str]) -> dict[str, Any]:
    """The result's `signals`, and its `battery` and `rotor_speed` where those were used.

    `by_speeds` names what the rotor speeds gave.
    """
    side, coefficients = fitted.data.grid.side, fitted.solution.coefficients
    battery, speed = fitted.battery, fitted.rotor_speed
    details: dict[str, Any] = {}
    signals: dict[str, tuple[bool, str]] = {}
    if battery and battery.used:
        note = f"It dips by {battery.voltage.dip:.1%} in hover."
        signals["voltage"] = True, note + _PARTLY if battery.share < 1 else note
        details["battery"] = {
            "voltage": voltage_reference(fitted, current)[0],
            "exponent": coefficients["dip_exponent"],
            "dip": battery.voltage.dip,
        }
    elif battery:
        signals["voltage"] = False, "Thrust does not follow it." if battery.dips else _NO_DIP
    elif side.voltage is not None:
        signals["voltage"] = False, "It has too few sound samples in flight."
    if speed:
        details["rotor_speed"] = {"signal": speed.signal, "speed_rad_s": speed.speed_rad_s}
        note = f"It gives {' and '.join(['the speed scale', *by_speeds])}."
        if not speed.lag:
            note += " It is too slow or noisy for more."
        elif "the lag" not in by_speeds:
            note += f" Its lag is {1e3 * speed.lag.motor.lag_s:.1f} ms, but the IMU's is surer."
        signals["rotor_speed"] = True, note
    elif side.rotor_speeds is not None:
        signals["rotor_speed"] = False, "It does not follow the commands."
    if "measured_heave_damping" in coefficients:
        signals["odometry"] = True, "Without it, a climb would pass for a loss of thrust."
    elif side.velocity is not None:
        signals["odometry"] = False, "It does not improve the prediction of thrust."
    listed = {name: {"used": used, "note": note} for name, (used, note) in signals.items()}
    return details | {"signals": listed}
