"""Flights, fits and exports as the JSON that the page shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.estimation.fit import Traces
from quad_sysid.estimation.prepare.grid import driven_motor_count
from quad_sysid.export import FORMATS, export_model
from quad_sysid.flight import Flight, Stream
from quad_sysid.model import Model
from quad_sysid.tuning import Tuning
from quad_sysid.vehicle import Vehicle

_TIMELINE_COLUMNS = 1000
_PART_CHANNELS = {"thrust": [0], "roll_pitch": [1, 2], "yaw": [3]}
_MAX_STEP_S = 0.1  # a longer one between two used samples is a gap


def log_view(flight: Flight) -> dict[str, Any]:
    """What a log says of the vehicle, and an outline of its motion to choose windows on."""
    force, rate = flight.specific_force, flight.body_rate
    times_s = np.concatenate([force.time_s, rate.time_s])
    start_s, end_s = (times_s.min(), times_s.max()) if len(times_s) else (0.0, 0.0)
    edges_s = np.linspace(start_s, max(end_s, start_s + 1), _TIMELINE_COLUMNS + 1)
    return {
        "name": flight.name,
        "warnings": flight.warnings,
        "motor_count": driven_motor_count(flight),
        "rotors": Vehicle(0.0, flight.rotors or ()).to_dict()["rotors"],
        "placeholder_geometry": flight.placeholder_geometry,
        "thrust_model_factor": flight.thrust_model_factor,
        "needs_output_range": flight.unscaled_outputs is not None,
        "start_s": edges_s[0],
        "end_s": edges_s[-1],
        "outlines": {
            "thrust": [_outline(Stream(force.time_s, -force.values), 2, edges_s)],
            "roll_pitch": [_outline(rate, 0, edges_s), _outline(rate, 1, edges_s)],
            "yaw": [_outline(rate, 2, edges_s)],
        },
    }


def _outline(stream: Stream, channel: int, edges_s: np.ndarray) -> list[list[float] | None]:
    """The lowest and highest value between each two edges; None where there is no data."""
    parts = np.split(stream.values[:, channel], np.searchsorted(stream.time_s, edges_s[1:-1]))
    finite = (part[np.isfinite(part)] for part in parts)
    return [
        [round(float(part.min()), 3), round(float(part.max()), 3)] if len(part) else None
        for part in finite
    ]


def used_spans_s(traces: Traces, log_index: int) -> dict[str, list[list[float]]]:
    """For each part of the fit, the start and end of each stretch of a log that it used."""
    spans_s = {}
    for part, channels in _PART_CHANNELS.items():
        time_s = traces.time_s[
            traces.used[:, channels].any(axis=1) & (traces.log_index == log_index)
        ]
        stretches_s = np.split(time_s, np.flatnonzero(np.diff(time_s) > _MAX_STEP_S) + 1)
        spans_s[part] = [stretch[[0, -1]].tolist() for stretch in stretches_s if len(stretch)]
    return spans_s


def gain_files(tuning: Tuning | None) -> dict[str, str]:
    """By name, the proposed gains and those that were flown; neither, if all axes are refused."""
    if tuning is None:
        return {}
    try:
        return {
            "gains.params": tuning.proposed_file(),
            "gains_restore.params": tuning.restoring_file(),
        }
    except ResultError:  # the report says why
        return {}


def export_views(model: Model, max_rotor_speed_rad_s: float | None) -> list[dict[str, Any]]:
    """Each format's file and notes, or why it is refused."""
    views = []
    for name, file_name in FORMATS.items():
        view: dict[str, Any] = {"format": name, "file_name": file_name}
        try:
            export = export_model(model, name, max_rotor_speed_rad_s)
            views.append(view | {"text": export.text, "notes": export.notes})
        except ResultError as error:
            views.append(view | {"refusal": str(error)})
    return views
