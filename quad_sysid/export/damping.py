"""Drag and damping, as the rotor drag that some simulators have."""

from __future__ import annotations

import numpy as np

from quad_sysid.export.flu_body import FluBody
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import RotorSpeeds
from quad_sysid.model import IDENTIFIED

# Rotor drag slows real multirotors by a few tenths of their speed per second.
_MAX_ROTOR_DRAG_1_S = 1.0


def rotor_drag_kg_per_rad(source: Source, body: FluBody, speeds: RotorSpeeds) -> float:
    """The k of the force -k speed v on each rotor that gives the result's drag in hover.

    Without a usable drag it gives the yaw damping, unless rotor drag can't be that one's cause.
    """
    drag = source.model.parameters.get("drag")
    if drag and drag.usable and source.model.parameters["hover_command"].usable:
        source.note(f"The drag ({drag.value:.3g} 1/s) is given as rotor drag, matched in hover.")
        return inflow_kg_per_rad(source, body, speeds, drag.value)
    damping_1_s = _yaw_damping_1_s(source)
    # Only the part of a rotor's velocity that lies in its plane makes drag.
    swept_m = np.cross([0.0, 0.0, 1.0], body.positions_flu_m)
    arms_m2 = (np.cross(swept_m, body.axes_flu) ** 2).sum()
    per_rotor_kg_s = damping_1_s * body.inertia_kg_m2[2] / arms_m2
    drag_1_s = per_rotor_kg_s * len(swept_m) / body.mass_kg
    if (
        not 0 < drag_1_s <= _MAX_ROTOR_DRAG_1_S
        or not source.model.parameters["hover_command"].usable
    ):
        note_lost_yaw_damping(source)
        return 0.0
    source.note(
        f"The result's yaw damping ({damping_1_s:.3g} 1/s) is assumed to be rotor drag, and is "
        f"matched in hover. That drag also slows level flight, at {drag_1_s:.2g} 1/s, which was "
        "not measured. Set the rotor drag to 0 to have neither."
    )
    return float(per_rotor_kg_s / speeds.speed_rad_s(source.hover_signal()))


def inflow_kg_per_rad(
    source: Source, body: FluBody, speeds: RotorSpeeds, damping_1_s: float
) -> float:
    """The k of the force -k speed v on each rotor that slows a hovering vehicle at this rate."""
    summed_rad_s = len(body.axes_flu) * speeds.speed_rad_s(source.hover_signal())
    return float(damping_1_s * body.mass_kg / summed_rad_s)


def note_lost_yaw_damping(source: Source) -> None:
    """State the error of a file without the damping."""
    if damping_1_s := _yaw_damping_1_s(source):
        source.note(
            f"The result's yaw damping is left out, so yaw acceleration is off by "
            f"{abs(damping_1_s):.2g} rad/s^2 for each rad/s of yaw rate."
        )


def _yaw_damping_1_s(source: Source) -> float:
    try:
        term = source.model.details["terms"]["yaw_damping"]
        # Results of release 0.1 give terms no status.
        return float(term["value"]) * (term.get("status", IDENTIFIED) == IDENTIFIED)
    except (KeyError, TypeError, ValueError):
        return 0.0
