"""What an earlier model still says about the vehicle: after a change, or from a saved result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.model import (
    ASSUMED,
    IDENTIFIED,
    UNCERTAIN,
    UNIDENTIFIED,
    Model,
    Parameter,
    thrust_range,
)
from quad_sysid.online.change import MIN_SHIFT_PER_ARM, MIN_THRUST_STEP
from quad_sysid.online.trim import WINDOW_S, TrimHistory
from quad_sysid.physics.matched_set import MATCHING_DETAILS, SHRUNK_BY_SAG, without_battery
from quad_sysid.physics.rigid_body import arm_length_m
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.rate_loop.record import RATE_LOOP, have_other_gains
from quad_sysid.vehicle import Vehicle, command_from_signal

_PROPORTIONAL_TO_MASS = ("thrust_curve", "inertia_xx", "inertia_yy", "inertia_zz", "yaw_ratio")
_TERM_POWERS_OF_MASS = {"thrust_lead": 1, "yaw_collective": -1}
_SHAPED_BY_LOAD = ("inertia_xx", "inertia_yy", "inertia_zz", "yaw_ratio", "rate_lag")
_LATEST = round(8.0 / WINDOW_S)  # windows that show the present trim
_CARRIED = "Carried over from {}. Fly the manoeuvres to measure it again."
_ABSENT = Parameter(None, None, "", UNIDENTIFIED)
_STALE = "The vehicle has changed since this was measured. Fly the manoeuvres again."


def with_mass(model: Model, mass_kg: float) -> Model:
    """The same accelerations, stated for another mass."""
    ratio = mass_kg / model.vehicle.mass
    scaled = {name: model.parameters[name].scaled(ratio) for name in _PROPORTIONAL_TO_MASS}
    vehicle = replace(model.vehicle, mass=mass_kg)
    terms = dict(model.details.get("terms", {}))
    for name, power in _TERM_POWERS_OF_MASS.items():
        if name in terms:
            factor = ratio**power
            terms[name] = terms[name] | {
                key: terms[name][key] * factor for key in ("value", "std") if key in terms[name]
            }
    details = model.details | ({"terms": terms} if terms else {})
    return replace(model, vehicle=vehicle, parameters=model.parameters | scaled, details=details)


def as_assumed(model: Model, origin: str) -> Model:
    """The model with its usable values marked as assumed from `origin`."""
    assumed = {
        name: replace(entry, status=ASSUMED, reason=_CARRIED.format(origin))
        for name, entry in model.parameters.items()
        if entry.status == IDENTIFIED
    }
    details = {
        key: entry
        for key, entry in model.details.items()
        if key in ("thrust_range", "terms", *MATCHING_DETAILS, RATE_LOOP)
    }
    return replace(model, parameters=model.parameters | assumed, warnings=(), details=details)


def seed_model(saved: Model, vehicle: Vehicle, name: str) -> Model:
    """A saved result as a starting point for `vehicle`, which may weigh something else.

    Raises:
        ResultError: it was fitted for other rotors or another THR_MDL_FAC.
    """
    theirs = saved.vehicle
    if (
        not vehicle.has_rotors_of(theirs)
        or abs((theirs.thrust_model_factor or 0) - (vehicle.thrust_model_factor or 0)) > 1e-3
    ):
        raise ResultError(
            f"{name}: it was fitted for other rotors or another thrust_model_factor than the "
            "vehicle file's. Give a result of this vehicle, or start without one."
        )
    earlier = replace(as_assumed(saved, "the saved result"), vehicle=vehicle)
    if abs(vehicle.mass / theirs.mass - 1) < 1e-3:
        return earlier
    stale = _stale(earlier, ("hover_command", "center_of_mass", *_SHAPED_BY_LOAD))
    if abs(vehicle.mass / theirs.mass - 1) < MIN_THRUST_STEP / 2:
        stale = {"hover_command": stale["hover_command"]}
    else:  # no gains may be proposed for another load
        earlier.details.pop(RATE_LOOP, None)
    return _with_hover(replace(earlier, parameters=earlier.parameters | stale), ASSUMED)


def adapt(earlier: Model, trim: TrimHistory) -> Model:
    """The earlier model brought into line with `trim`, which was measured against it.

    Its thrust curve is rescaled, so that it predicts the present acceleration. If that or the
    trim is far off, the load is another one, and the inertias are withdrawn.
    """
    values, parameters = earlier.usable_values(), dict(earlier.parameters)
    if "thrust_curve" not in values:
        return replace(earlier, parameters=parameters | _stale(earlier, ["hover_command"]))
    efficiency = float(np.median(trim.efficiency[-_LATEST:]))
    center_m = np.median(trim.thrust_center_m[-_LATEST:], axis=0)
    arm_m = arm_length_m(earlier.vehicle)
    shift_m = np.linalg.norm(center_m - values.get("center_of_mass", center_m))
    parameters["thrust_curve"] = parameters["thrust_curve"].scaled(efficiency)
    if abs(np.log(efficiency)) > MIN_THRUST_STEP or shift_m > MIN_SHIFT_PER_ARM * arm_m:
        parameters |= _stale(earlier, _SHAPED_BY_LOAD)
        if "center_of_mass" in values:
            reason = "Where the thrust acts in steady flight, taking the rotors to be as before."
            std_m = [MIN_SHIFT_PER_ARM * arm_m / 2] * 2
            parameters["center_of_mass"] = Parameter(center_m.tolist(), std_m, "m", ASSUMED, reason)
    near_hover = abs(np.median(trim.force_g[-_LATEST:, 2]) - 1) < 0.15
    return _with_hover(
        replace(earlier, parameters=parameters), IDENTIFIED if near_hover else ASSUMED
    )


def fill_in(fresh: Model, carried: Model) -> Model:
    """The fresh model, with carried values where it has no usable one and does not object."""
    # Curve and inertias must agree on whether the battery's dip is in them.
    if any(
        carried.parameters[name].usable and not fresh.parameters[name].usable
        for name in ("thrust_curve", *SHRUNK_BY_SAG)
    ):
        fresh, carried = without_battery(fresh), without_battery(carried)
    parameters = dict(fresh.parameters)
    details = {
        key: value
        for key, value in carried.details.items()
        if key not in (*fresh.details, *MATCHING_DETAILS, RATE_LOOP)
    }
    # Optional values belong to the one that they refine.
    owners = {"motor_strength": "thrust_curve"}
    owners |= {
        f"motor_time_constant_{edge}": "motor_time_constant" for edge in ("rising", "falling")
    }
    for name, old in carried.parameters.items():
        new = fresh.parameters.get(owners.get(name, name), _ABSENT)
        if new.usable or (new.value is not None and not old.usable) or old.value is None:
            continue
        if name == "rate_lag" and have_other_gains(fresh, carried):
            continue
        if name in owners or not _contradicts(new, old):
            parameters[name] = old
    if parameters["thrust_curve"] is carried.parameters["thrust_curve"]:
        details |= {
            key: carried.details[key] for key in ("thrust_range", "terms") if key in carried.details
        }
        if carried.parameters["hover_command"].usable:  # so that the two agree
            parameters["hover_command"] = carried.parameters["hover_command"]
    return replace(fresh, parameters=parameters, details=fresh.details | details)


def _contradicts(new: Parameter, old: Parameter) -> bool:
    if new.value is None or new.std is None or np.ndim(new.value):
        return False
    return abs(new.value - old.value) > max(3 * new.std, 0.15 * abs(old.value))


def _stale(model: Model, names: Iterable[str]) -> dict[str, Parameter]:
    found = {name: model.parameters[name] for name in names if name in model.parameters}
    return {
        name: replace(entry, status=UNCERTAIN, reason=_STALE) if entry.usable else entry
        for name, entry in found.items()
    }


def _with_hover(model: Model, status: str) -> Model:
    """With the hover command at which its thrust curve carries the weight, if it does."""
    vehicle, curve = model.vehicle, model.parameters["thrust_curve"]
    parameters = model.parameters | _stale(model, ["hover_command"])
    signal = ThrustCurve(*curve.value).hover_signal(vehicle) if curve.usable else 0.0
    if not 0 < signal <= 1:
        return replace(model, parameters=parameters)
    command = command_from_signal(signal, vehicle.thrust_model_factor or 0.0)
    reason = None if status == IDENTIFIED else "Read off the carried-over thrust curve."
    parameters["hover_command"] = Parameter(command, 0.015 * command, "1", status, reason)
    seen = [signal, *model.details.get("thrust_range", {}).get("signal", ())]
    details = model.details | {"thrust_range": thrust_range((min(seen), max(seen)), vehicle)}
    return replace(model, parameters=parameters, details=details)
