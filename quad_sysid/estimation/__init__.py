"""Flights in, Model out: no files, no ROS, no printing.

Data flows through prepare/, fitting/ and assessment/, in that order. docs/method.md explains them.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from quad_sysid.errors import NoFlightError, QuadSysidError
from quad_sysid.estimation.assessment import assess
from quad_sysid.estimation.assessment.traces import build_traces
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.fitting import fit_coefficients
from quad_sysid.estimation.fitting.refit import refit
from quad_sysid.estimation.paper import fit_paper_method
from quad_sysid.estimation.prepare import PreparedData, prepare_grid
from quad_sysid.estimation.prepare.accelerometer import with_true_mean_force
from quad_sysid.estimation.prepare.grid import align
from quad_sysid.estimation.prepare.log_checks import (
    arm_warnings,
    battery_scale,
    mass_warnings,
    thrust_model_factor,
    vibration_warnings,
)
from quad_sysid.estimation.prepare.lost_time import account_for_time, notable_loss
from quad_sysid.estimation.prepare.orientation import levelled
from quad_sysid.estimation.prepare.pooling import with_one_output_range
from quad_sysid.estimation.rate_loop import with_rate_loop
from quad_sysid.estimation.single_logs import with_best_of_each
from quad_sysid.estimation.suppositions import with_suppositions
from quad_sysid.flight import Flight, Windows
from quad_sysid.model import MEASURED, Model
from quad_sysid.physics.matched_set import without_battery
from quad_sysid.px4.unscaled_outputs import for_vehicle
from quad_sysid.vehicle import Vehicle

METHODS = ("default", "paper")
_REFITS_PER_RATE_LOOP = 4  # it is costly, and seldom moves


def fit_model(
    flights: Sequence[Flight],
    vehicle: Vehicle,
    method: str = "default",
    windows: Windows | None = None,
) -> Fit:
    """Fit one model to several flights of one vehicle.

    Raises:
        NoFlightError: the data holds no usable flight.
        VehicleError: the vehicle and the logs don't belong together.
        WindowsError: a window selects nothing.
    """
    factor, warnings = thrust_model_factor(flights, vehicle)
    if any(stating.thrust_model_factor is not None for stating in flights):
        vehicle = replace(vehicle, thrust_model_factor=factor)  # which settles it for the others
    flights = with_one_output_range([for_vehicle(flight, vehicle) for flight in flights], factor)
    vehicle = replace(vehicle, thrust_model_factor=factor)
    try:
        data = prepare_grid(align(flights, len(vehicle.rotors), factor), windows)
        fit = fit_prepared(flights, data, vehicle, method)
    except NoFlightError as error:
        raise NoFlightError(f"{error} {account_for_time(flights).describe()}") from error
    if len(flights) > 1 and method == "default" and not windows and fit.model.unusable:
        fit = replace(fit, model=with_best_of_each(fit.model, _fit_each(flights, vehicle, factor)))
    if not windows and (loss := notable_loss(flights, data)):
        warnings.append(loss)
    return replace(fit, model=replace(fit.model, warnings=(*warnings, *fit.model.warnings)))


def _fit_each(flights: Sequence[Flight], vehicle: Vehicle, factor: float) -> dict[str, Model]:
    models = {}
    for flight in flights:
        with suppress(NoFlightError):
            data = prepare_grid(align([flight], len(vehicle.rotors), factor))
            models[flight.name] = fit_prepared([flight], data, vehicle, "default").model
    return models


def fit_prepared(
    flights: Sequence[Flight],
    data: PreparedData,
    vehicle: Vehicle,
    method: str,
    current: bool = False,
    earlier: Model | None = None,
    last: Fit | None = None,
) -> Fit:
    """Like `fit_model`, from data already prepared.

    The thrust curve is the mean over the data or, if `current`, as it stands at the data's end.
    `earlier`, a model of much the same data, saves iterations and keeps its optional terms.
    `last`, a fit of much the same data on the same clock, saves most of the work.
    """
    check_method(method)
    data, tilt = levelled(data, vehicle)
    data, offset = with_true_mean_force(data)
    fit = _fit_by_default_method(data, vehicle, current, earlier, last)
    if method == "paper":
        fit = fit_paper_method(flights, data, without_battery(fit.model))
    log_warnings = [warning for flight in flights for warning in flight.warnings]
    warnings = [*log_warnings, *fit.model.warnings, *vibration_warnings(flights, data)]
    warnings += [*mass_warnings(vehicle), *arm_warnings(flights, vehicle)]
    warnings += filter(None, [tilt, offset])
    details = fit.model.details | battery_scale(flights, data)
    model = replace(fit.model, warnings=tuple(dict.fromkeys(warnings)), details=details)
    carries_loop = last and fit.fitted and fit.fitted.refits % _REFITS_PER_RATE_LOOP
    recent = last.model if last and carries_loop else None
    model = with_rate_loop(with_suppositions(model, flights), flights, data, recent)
    return replace(fit, model=model)


def _fit_by_default_method(
    data: PreparedData, vehicle: Vehicle, current: bool, earlier: Model | None, last: Fit | None
) -> Fit:
    carried_on = refit(last.fitted, data, vehicle) if last and last.fitted else None
    fitted = carried_on or fit_coefficients(data, vehicle, earlier)
    model, held = assess(fitted, current)
    return Fit(model, partial(build_traces, held), fitted if model.identifies(MEASURED) else None)


def fit_paper(flights: Sequence[Flight], windows: Windows | None, reference: Model) -> Fit:
    """Fit by the paper's method. `reference`, the default method's model, decides the statuses."""
    vehicle = reference.vehicle
    grid = align(flights, len(vehicle.rotors), vehicle.thrust_model_factor or 0.0)
    return fit_paper_method(flights, prepare_grid(grid, windows), reference)


def check_method(method: str) -> None:
    """Raise QuadSysidError unless `method` is one of `METHODS`."""
    if method not in METHODS:
        raise QuadSysidError(f"unknown method {method!r}: use {' or '.join(METHODS)}.")


# The rest keeps released names working. In them, prepared data is called evidence.
Evidence, gather_evidence = PreparedData, prepare_grid


def fit_evidence(
    flights: Sequence[Flight],
    evidence: PreparedData,
    vehicle: Vehicle,
    method: str,
    windows: Windows | None = None,
    current: bool = False,
    earlier: Model | None = None,
    last: Fit | None = None,
) -> Fit:
    """`fit_prepared`. The `windows` have had their effect in the preparation."""
    return fit_prepared(flights, evidence, vehicle, method, current, earlier, last)


def fit_default(
    evidence: PreparedData,
    vehicle: Vehicle,
    current: bool = False,
    earlier: Model | None = None,
    last: Fit | None = None,
) -> Fit:
    """`fit_prepared` by the default method, without its checks of the logs."""
    return _fit_by_default_method(evidence, vehicle, current, earlier, last)
