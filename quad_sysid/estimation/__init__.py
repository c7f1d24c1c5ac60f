"""Flights in, Model out: no files, no ROS, no printing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from quad_sysid.errors import QuadSysidError, VehicleError
from quad_sysid.estimation.fit import Fit
from quad_sysid.flight import Flight, Windows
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
    # Imported here so that the shared types of this package load without SciPy.
    from quad_sysid.estimation.default import fit_default
    from quad_sysid.estimation.paper import fit_paper

    if method not in METHODS:
        raise QuadSysidError(f"unknown method {method!r}: use {' or '.join(METHODS)}.")
    factor, factor_warnings = _thrust_model_factor(flights, vehicle)
    estimator = fit_paper if method == "paper" else fit_default
    fit = estimator(flights, replace(vehicle, thrust_model_factor=factor), windows)
    log_warnings = [warning for flight in flights for warning in flight.warnings]
    warnings = tuple(dict.fromkeys([*log_warnings, *factor_warnings, *fit.model.warnings]))
    return replace(fit, model=replace(fit.model, warnings=warnings))


def _thrust_model_factor(flights: Sequence[Flight], vehicle: Vehicle) -> tuple[float, list[str]]:
    stated = (flight.thrust_model_factor for flight in flights)
    logged = sorted({round(factor, 6) for factor in stated if factor is not None})
    if len(logged) > 1:
        raise VehicleError(
            f"the logs were flown with different THR_MDL_FAC values {logged}, so their commands "
            "mean different things. Identify them one at a time."
        )
    given = vehicle.thrust_model_factor
    if given is None:
        return (logged[0] if logged else 0.0), []
    if logged and abs(given - logged[0]) > 1e-3:
        return given, [
            f"The vehicle's thrust_model_factor ({given:g}) overrides the log's THR_MDL_FAC "
            f"({logged[0]:g}). Remove it from the vehicle file unless the log is wrong."
        ]
    return given, []
