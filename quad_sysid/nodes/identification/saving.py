"""Writes the node's model, and its report, to the files that the settings name."""

from __future__ import annotations

from dataclasses import replace

from quad_sysid.errors import NoFlightError, OutputError, ResultError
from quad_sysid.estimation.fit import Fit
from quad_sysid.files.output import write_atomically
from quad_sysid.files.result_file import load_result
from quad_sysid.model import UNITS, Model
from quad_sysid.nodes.identification.settings import Settings
from quad_sysid.report import render_report


def save(settings: Settings, model: Model | None, fit: Fit | None, asked: bool = True) -> str:
    """Returns what was done. Unless `asked`, it never replaces a fuller result.

    Raises:
        QuadSysidError: there is nothing to save, or a file can't be written.
    """
    path, report_path = settings.save_path, settings.report_path
    if model is None:
        raise NoFlightError("there is no model yet. Fly first.")
    if not asked and _usable_count(model) < _saved_count(path):
        raise OutputError(f"{path} has more usable values, so it is kept. ~/save would replace it.")
    write_atomically(path, model.to_json() + "\n", [settings.vehicle_path])
    if not report_path:
        return f"Wrote {path}."
    if not fit:
        return f"Wrote {path}. A report needs a flight."
    page = render_report(replace(fit, model=model))
    write_atomically(report_path, page, [settings.vehicle_path, path])
    return f"Wrote {path} and {report_path}."


def _usable_count(model: Model) -> int:
    return len(model.usable_values().keys() & UNITS.keys())


def _saved_count(path: str) -> int:
    try:
        return _usable_count(load_result(path))
    except ResultError:
        return 0
