"""Writes the node's model, and its report, to the files that the settings name."""

from __future__ import annotations

import math
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from quad_sysid.errors import NoFlightError, OutputError, ResultError
from quad_sysid.estimation.fit import Fit
from quad_sysid.files.output import write_atomically
from quad_sysid.files.result_file import load_result
from quad_sysid.model import UNITS, Model
from quad_sysid.nodes.identification.settings import Settings
from quad_sysid.report import render_report


def save(settings: Settings, model: Model | None, fit: Fit | None, asked: bool = True) -> str:
    """Returns what was done. Unless `asked`, it never replaces a fuller result of this vehicle.

    Another vehicle's result is copied aside: under this name, it would pass for this flight's.

    Raises:
        QuadSysidError: there is nothing to save, or a file can't be written.
    """
    path, report_path = settings.save_path, settings.report_path
    if model is None:
        raise NoFlightError("there is no model yet. Fly first.")
    saved, aside = _saved(path), ""
    if saved and not _is_one_vehicle(saved, model):
        aside = f" The earlier model, of other rotors or another mass, is now {_copy_aside(path)}."
    elif saved and not asked and _usable_count(model) < _usable_count(saved):
        raise OutputError(
            f"{path} has more usable values, so it is kept. To replace it: {settings.save_command}"
        )
    write_atomically(path, model.to_json() + "\n", [settings.vehicle_path])
    if not report_path:
        return f"Wrote {path}.{aside}"
    if not fit:
        return f"Wrote {path}.{aside} A report needs a flight."
    page = render_report(replace(fit, model=model))
    write_atomically(report_path, page, [settings.vehicle_path, path])
    return f"Wrote {path} and {report_path}.{aside}"


def _usable_count(model: Model) -> int:
    return len(model.usable_values().keys() & UNITS.keys())


def _saved(path: str) -> Model | None:
    try:
        return load_result(path)
    except ResultError:
        return None


def _is_one_vehicle(first: Model, second: Model) -> bool:
    same_mass = math.isclose(first.vehicle.mass, second.vehicle.mass, rel_tol=1e-3)
    return same_mass and first.vehicle.has_rotors_of(second.vehicle)


def _copy_aside(path: str) -> Path:
    """Under a name with the time at which it was written."""
    source = Path(path)
    written = datetime.fromtimestamp(source.stat().st_mtime)
    copy = source.with_stem(f"{source.stem}_{written:%Y%m%d_%H%M%S}")
    write_atomically(copy, source.read_bytes())
    return copy
