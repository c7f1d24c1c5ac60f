"""A model for those who take no battery, with a curve and inertias that match each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.model import Model
from quad_sysid.physics.battery import Battery
from quad_sysid.physics.thrust_curve import ThrustCurve, hover_thrust_n

SHRUNK_BY_SAG = ("inertia_xx", "inertia_yy", "inertia_zz", "yaw_ratio")
MATCHING_DETAILS = ("battery", "slope_ratio")  # what parts the physical values from a matched set
_DEFAULT_SIGNALS = (0.2, 0.8)


def battery_of(model: Model) -> Battery | None:
    """The battery whose effect the model's values leave out, if there is one."""
    entry = model.details.get("battery")
    return Battery(entry["voltage"], entry["exponent"], entry["dip"]) if entry else None


def without_battery(model: Model) -> Model:
    """The model with the battery's dip folded in, as a fit without a voltage would give it.

    Collective thrust dips the voltage, which flattens the curve. Torque does not, so the inertias
    shrink by as much as the slope. Inertias from rotor speeds rest on no curve, so they also take
    the `slope_ratio` by which the curve differs from what those speeds show.
    """
    if not model.details.keys() & set(MATCHING_DETAILS):
        return model
    battery, parameters = battery_of(model), dict(model.parameters)
    factor = model.details.get("slope_ratio", 1.0) * (battery.slope_factor if battery else 1.0)
    for name in SHRUNK_BY_SAG:
        parameters[name] = parameters[name].scaled(factor)
    if battery and (curve := parameters["thrust_curve"]).value:
        low, high = model.details.get("thrust_range", {}).get("signal", _DEFAULT_SIGNALS)
        signals = np.linspace(low - 0.01, high + 0.01, 21)
        folded = battery.folded(ThrustCurve(*curve.value), hover_thrust_n(model.vehicle), signals)
        parameters["thrust_curve"] = replace(
            curve, value=folded.about(float(signals.mean())).rising().about(0.0).coefficients
        )
    details = {key: value for key, value in model.details.items() if key not in MATCHING_DETAILS}
    return replace(model, parameters=parameters, details=details)


def for_controllers(model: Model) -> Model:
    """`without_battery`, and with a curve that gives no negative thrust.

    The curve keeps its thrust and its slope in hover, and so stays matched to the inertias.
    """
    model = without_battery(model)
    entry = model.parameters["thrust_curve"]
    if not entry.usable:
        return model
    curve = ThrustCurve(*entry.value)
    found = curve.about(curve.hover_signal(model.vehicle))
    if (bent := found.never_negative()).k2 == curve.k2:
        return model
    idle_n, k1, k2 = bent.about(0.0).coefficients
    entry = replace(entry, value=[max(idle_n, 0.0), k1, k2])  # rounding may leave it just below
    return replace(model, parameters=model.parameters | {"thrust_curve": entry})
