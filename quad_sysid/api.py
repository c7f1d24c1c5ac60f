"""Identification from files. Needs no ROS."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from quad_sysid.errors import LogError, NoFlightError, VehicleError
from quad_sysid.estimation import fit_model
from quad_sysid.estimation.fit import Fit
from quad_sysid.estimation.prepare.survey import survey
from quad_sysid.files.columns_file import load_columns
from quad_sysid.files.vehicle_file import load_vehicle, parse_vehicle
from quad_sysid.files.windows_file import load_windows
from quad_sysid.flight import CsvColumns, Flight, Windows
from quad_sysid.logs import read_log
from quad_sysid.logs.observer import Observer, Progress
from quad_sysid.model import Model
from quad_sysid.px4.geometry import lost_geometry
from quad_sysid.vehicle import Vehicle


def identify(
    logs: str | Path | Sequence[str | Path],
    vehicle: Vehicle | str | Path | None = None,
    mass: float | None = None,
    method: str = "default",
    windows: Windows | str | Path | None = None,
    namespace: str | None = None,
    columns: CsvColumns | str | Path | None = None,
) -> Model:
    """Fit one model to one or more logs of a vehicle.

    Args:
        logs: ULogs, ROS 2 bags, MAVLink telemetry logs, Crazyflie uSD logs or CSV.
        vehicle: a vehicle or its file; without it, the geometry comes from the ULog.
        mass: in kg; overrides the vehicle's.
        method: "default" or "paper".
        windows: times to fit, or their file; without them, selection is automatic.
        namespace: which vehicle, in a bag or a telemetry log that holds several.
        columns: what the columns of CSV logs mean, or their file.

    Raises:
        QuadSysidError: the input can't be used or holds no flight.
    """
    return fit_logs(logs, vehicle, mass, method, windows, namespace, columns=columns).model


def fit_logs(
    logs: str | Path | Sequence[str | Path],
    vehicle: Vehicle | str | Path | None = None,
    mass: float | None = None,
    method: str = "default",
    windows: Windows | str | Path | None = None,
    namespace: str | None = None,
    progress: Progress | None = None,
    columns: CsvColumns | str | Path | None = None,
) -> Fit:
    """Like `identify`, but keeps the evidence that a report needs.

    Args:
        progress: called with a file's name and the share of it that has been read.
    """
    # The small files first, so that a typing error doesn't wait for a long log.
    if isinstance(windows, str | Path):
        windows = load_windows(windows)
    if vehicle is not None:
        vehicle, mass = resolve_vehicle((), vehicle, mass), None
    flights = read_logs(
        [logs] if isinstance(logs, str | Path) else logs, namespace, progress, columns
    )
    try:
        return fit_model(flights, resolve_vehicle(flights, vehicle, mass), method, windows)
    except NoFlightError as error:
        # Damage or slow logging may be the reason.
        notes = [warning for flight in flights for warning in flight.warnings]
        raise NoFlightError(" Note: ".join([str(error), *notes])) from error


def read_logs(
    paths: Sequence[str | Path],
    namespace: str | None = None,
    progress: Progress | None = None,
    columns: CsvColumns | str | Path | None = None,
) -> list[Flight]:
    """Read several logs. One given twice is refused, as it would count as further evidence."""
    if not paths:
        raise LogError("no log is given. Give at least one.")
    real_paths = [os.path.realpath(path) for path in paths]
    for path, real_path in zip(paths, real_paths, strict=True):
        if real_paths.count(real_path) > 1:
            raise LogError(f"{path}: this log is given twice. Give it once.")
    if isinstance(columns, str | Path):
        columns = load_columns(columns)
    return [read_log(path, namespace, Observer(progress), columns) for path in paths]


def resolve_vehicle(
    flights: Sequence[Flight], vehicle: Vehicle | str | Path | None, mass: float | None
) -> Vehicle:
    """The vehicle as given, or else as the logs state it."""
    if isinstance(vehicle, Vehicle):
        return vehicle if mass is None else parse_vehicle(vehicle.to_dict(), "the vehicle", mass)
    if vehicle is not None:
        return load_vehicle(vehicle, mass)
    names = ", ".join(flight.name for flight in flights)
    with_rotors = [flight for flight in flights if flight.rotors]
    measured = [flight for flight in with_rotors if not flight.placeholder_geometry]
    if len({flight.rotors for flight in measured}) > 1:
        raise VehicleError(
            f"{names}: the logs state different rotor geometries. If they are of one vehicle, "
            "give --vehicle FILE."
        )
    stating = next(iter(measured or with_rotors), None)
    if mass is None:
        raise VehicleError(f"{names}: logs hold no mass. Give --vehicle FILE or --mass KG.")
    if stating is None or stating.rotors is None:
        # A vehicle file would not help a log without a flight, so say that first.
        problems = [survey(flight)["problem"] for flight in flights]
        if all(problems):
            raise NoFlightError(problems[0])
        lost = [name for flight in flights for name in lost_geometry(flight.parameters)]
        lack = f", as it lacks {', '.join(lost[:6])}" if lost else ""
        raise VehicleError(
            f"{names}: the log holds no rotor geometry{lack}. Give --vehicle FILE; "
            "`quad-sysid init --frame quad_x --arm METRES --mass KG` writes one. For a Crazyflie, "
            "give `init` its log instead."
        )
    logged = Vehicle(mass, stating.rotors, placeholder_geometry=stating.placeholder_geometry)
    return parse_vehicle(logged.to_dict(), f"{stating.name} with --mass")
