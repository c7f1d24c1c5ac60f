"""Flights in, Model out: no files, no ROS, no printing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from quad_sysid.errors import QuadSysidError
from quad_sysid.estimation.data_checks import (
    battery_scale,
    mass_warnings,
    thrust_model_factor,
    vibration_warnings,
)
from quad_sysid.estimation.default import fit_default
from quad_sysid.estimation.evidence import Evidence, gather_evidence
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.grid import align
from quad_sysid.estimation.paper import fit_paper
from quad_sysid.flight import Flight, Windows
from quad_sysid.model import Model
from quad_sysid.vehicle import Vehicle

METHODS = ("default", "paper")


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
    vehicle = replace(vehicle, thrust_model_factor=factor)
    evidence = gather_evidence(align(flights, len(vehicle.rotors), factor), windows)
    fit = fit_evidence(flights, evidence, vehicle, method, windows)
    return replace(fit, model=replace(fit.model, warnings=(*warnings, *fit.model.warnings)))


def fit_evidence(
    flights: Sequence[Flight],
    evidence: Evidence,
    vehicle: Vehicle,
    method: str,
    windows: Windows | None = None,
    current: bool = False,
    earlier: Model | None = None,
) -> Fit:
    """Like `fit_model`, from evidence already gathered. `fit_default` explains the last two."""
    check_method(method)
    fit = fit_default(evidence, vehicle, current, earlier)
    if method == "paper":
        fit = fit_paper(flights, windows, fit.model)
    log_warnings = [warning for flight in flights for warning in flight.warnings]
    warnings = [*log_warnings, *fit.model.warnings, *vibration_warnings(flights, evidence)]
    warnings += mass_warnings(vehicle)
    details = fit.model.details | battery_scale(flights, evidence)
    model = replace(fit.model, warnings=tuple(dict.fromkeys(warnings)), details=details)
    return replace(fit, model=model)


def check_method(method: str) -> None:
    """Raise QuadSysidError unless `method` is one of `METHODS`."""
    if method not in METHODS:
        raise QuadSysidError(f"unknown method {method!r}: use {' or '.join(METHODS)}.")
