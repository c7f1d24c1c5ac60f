"""Write a model in the formats of other tools. Importing this package loads no numerics."""

from __future__ import annotations

import importlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from quad_sysid.errors import QuadSysidError, ResultError

if TYPE_CHECKING:
    from quad_sysid.model import Model

# Each format is the module of that name, whose `write(source)` returns the file's text.
FORMATS = {
    "rotorpy": "quad_params.py",
    "l2f": "l2f.json",
    "agilicious": "agilicious.yaml",
    "gazebo": "model.sdf",
    "px4": "px4.params",
    "ros": "model_params.yaml",
    "cpp": "quad_sysid_model.hpp",
    "controllers": "controllers.yaml",
    "sih": "sih.params",
    "mujoco": "mujoco.xml",
}


@dataclass(frozen=True)
class Export:
    """A file's text, and what its user must know. The text holds the notes too."""

    text: str
    notes: list[str]


def export_model(
    model: Model, format_name: str, max_rotor_speed_rad_s: float | None = None
) -> Export:
    """Convert a model to one of FORMATS.

    Args:
        max_rotor_speed_rad_s: rotor speed at full command, for the formats that work in speeds.

    Raises:
        ResultError: a needed value is not usable, or the format can't describe the vehicle.
        QuadSysidError: the format or the speed is not valid.
    """
    from quad_sysid.export.source import Source
    from quad_sysid.physics.matched_set import battery_of, for_controllers
    from quad_sysid.usable import UsableModel

    if format_name not in FORMATS:
        raise QuadSysidError(f"unknown format {format_name!r}. Use one of {', '.join(FORMATS)}.")
    speed = max_rotor_speed_rad_s
    if speed is not None and not (math.isfinite(speed) and 1 <= speed <= 1e5):
        raise QuadSysidError(
            f"a top rotor speed of {speed:g} rad/s is not plausible. Give one between 1 and "
            "100000 rad/s; 10000 rpm is 1047 rad/s."
        )
    source = Source(for_controllers(model), speed, UsableModel.of(model))
    if battery := battery_of(model):
        source.note(
            "The battery's dip is folded in: the curve holds for a hover at "
            f"{battery.voltage_v:.2f} V, and its slope and the inertias are "
            f"{battery.slope_factor:.2f} times the physical ones. Together they give the right "
            "accelerations."
        )
    if ratio := model.details.get("slope_ratio"):
        source.note(
            f"The inertias from the rotor speeds are multiplied by {ratio:.2f}, so that they give "
            "the right accelerations with this thrust curve."
        )
    try:
        text = importlib.import_module(f"{__name__}.{format_name}").write(source)
    except ResultError as error:
        raise ResultError(f"can't export to {format_name}: {error}") from error
    return Export(text, source.notes)
