"""What the voltage, the rotor speeds and the odometry did for a fit, and what their lack costs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quad_sysid.estimation.fitting import Fitted
from quad_sysid.model import IDENTIFIED, Parameter
from quad_sysid.physics.battery import LOAD_EXPONENT
from quad_sysid.physics.matched_set import SHRUNK_BY_SAG
from quad_sysid.physics.thrust_curve import ThrustCurve

# An ordinary battery dips by up to 9% in hover, which makes the true inertias up to 20% larger.
_UNSEEN_SAG_STD = 0.1
_UNSURE = 0.03  # from this chance of having misjudged the voltage, two deviations cover its effect
_PARTLY = " Whether thrust follows it is open, so only a part of its effect is allowed for."
_NO_VOLTAGE = (
    "Without a voltage, a battery that dips under load makes the curve's slope and the inertias up "
    "to 17% too low. Together they still predict the motion. Record battery_status, or pm.vbat on "
    "a Crazyflie, for the physical values."
)


def voltage_reference(fitted: Fitted, current: bool) -> tuple[float, float]:
    """The voltage at which the curve is stated, and the factor on the fitted curve there."""
    if not (fitted.battery and fitted.battery.used):
        return 0.0, 1.0
    voltage, coefficients = fitted.battery.voltage, fitted.solution.coefficients
    level = float(voltage.level[fitted.solution.drift.samples[-1]]) if current else 0.0
    return voltage.reference_v * math.exp(level), math.exp(coefficients["level_exponent"] * level)


def side_details(fitted: Fitted, current: bool) -> dict[str, Any]:
    """The result's `signals`, and its `battery` and `rotor_speed` where those were used."""
    side, coefficients = fitted.data.grid.side, fitted.solution.coefficients
    battery, speed = fitted.battery, fitted.rotor_speed
    details: dict[str, Any] = {}
    signals: dict[str, tuple[bool, str]] = {}
    if battery and battery.used:
        note = f"It dips by {battery.voltage.dip:.1%} in hover."
        signals["voltage"] = True, note + _PARTLY * (battery.share < 1)
        details["battery"] = {
            "voltage": voltage_reference(fitted, current)[0],
            "exponent": coefficients["dip_exponent"],
            "dip": battery.voltage.dip,
        }
    elif battery:
        signals["voltage"] = (
            False,
            "Thrust does not follow it." if battery.probability else "It does not dip under load.",
        )
    elif side.voltage is not None:
        signals["voltage"] = False, "It has too few sound samples in flight."
    if speed:
        details["rotor_speed"] = {"signal": speed.signal, "speed_rad_s": speed.speed_rad_s}
        lag = "but is too slow or noisy for the lag"
        if fitted.speed_lag:
            lag = "and the lag"
        elif speed.lag:
            lag_ms = 1e3 * (speed.lag.time_constant_s + speed.lag.dead_time_s)
            lag = f"and a lag of {lag_ms:.1f} ms, but the IMU's is surer"
        signals["rotor_speed"] = True, f"It gives the speed scale, {lag}."
    elif side.rotor_speeds is not None:
        signals["rotor_speed"] = False, "It does not follow the commands."
    if "measured_heave_damping" in coefficients:
        signals["odometry"] = True, "It tells climbs and descents from a change of thrust."
    elif side.velocity is not None:
        signals["odometry"] = False, "It does not improve the prediction of thrust."
    listed = {name: {"used": used, "note": note} for name, (used, note) in signals.items()}
    return details | {"signals": listed, "sag_std": sag_std(fitted)}


def sag_std(fitted: Fitted) -> float:
    """The relative deviation that the battery leaves in the curve's slope and the inertias."""
    battery = fitted.battery
    if battery is None:
        return _UNSEEN_SAG_STD
    voltage = battery.voltage
    unsure = math.sqrt(min(battery.probability, 1 - battery.probability, _UNSURE) / _UNSURE)
    by_dip = min(2 * LOAD_EXPONENT * voltage.dip_std, _UNSEEN_SAG_STD)
    return math.hypot(battery.size / 2 * unsure, by_dip)


def with_sag_std(parameters: dict[str, Parameter], fitted: Fitted) -> dict[str, Parameter]:
    """The parameters with that deviation added. Statuses stay, as the predictions are right."""
    share, widened = sag_std(fitted), {}
    center = fitted.problem.dynamics.curve_center
    for name in ("thrust_curve", *SHRUNK_BY_SAG):
        if (entry := parameters[name]).value is None:
            continue
        extra = share * np.array(entry.value)
        if name == "thrust_curve":  # sag turns it about hover, and bends it
            extra = (
                share
                * ThrustCurve(*entry.value).slope_n(center)
                * np.array([center, 2, 1 / center])
            )
        widened[name] = replace(entry, std=np.hypot(entry.std, extra).tolist())
        if fitted.battery is None and entry.status == IDENTIFIED:
            widened[name] = replace(widened[name], reason=_NO_VOLTAGE)
    return parameters | widened
