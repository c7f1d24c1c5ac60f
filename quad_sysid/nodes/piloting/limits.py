"""The guard's limits, as a node's parameters."""

from __future__ import annotations

from dataclasses import fields, replace

from rclpy.node import Node

from quad_sysid.nodes.runtime import declare
from quad_sysid.piloting.guard import Limits

# By the field of `Limits`: the parameter's name, meaning and range.
_LIMITS = {
    "min_height_m": ("min_height", "Metres above the ground, to start", (0.3, 100.0)),
    "max_start_speed_m_s": ("max_start_speed", "m/s, to start", (0.05, 3.0)),
    "min_battery": ("min_battery", "Share of the charge; 0 needs no battery_status", (0.0, 1.0)),
    "max_distance_m": ("max_distance", "Metres from the start", (0.2, 20.0)),
    "max_height_change_m": ("max_height_change", "Metres from the start's height", (0.1, 10.0)),
    "max_tilt_deg": ("max_tilt", "Degrees", (5.0, 60.0)),
    "max_rate_deg_s": ("max_rate", "Degrees a second, about any axis", (20.0, 720.0)),
    "max_saturation": ("max_saturation", "Share of 0.5 s with a motor at a limit", (0.0, 1.0)),
}


def declare_limits(node: Node, defaults: Limits) -> Limits:
    """The limits, as the node's parameters."""
    values = {}
    for entry in fields(Limits):
        name, meaning, limits = _LIMITS[entry.name]
        values[entry.name] = declare(node, name, getattr(defaults, entry.name), meaning, limits)
    return replace(defaults, **values)
