"""A ROS 2 parameter file, with the names that the node sets on its `target_node`."""

from __future__ import annotations

import numpy as np
import yaml

from quad_sysid.export.source import Source
from quad_sysid.model import OPTIONAL_UNITS, UNITS


def write(source: Source) -> str:
    """The YAML text. A node keeps its own default for each value that is left out."""
    vehicle = source.model.vehicle
    found = {name: source.optional(name) for name in UNITS | OPTIONAL_UNITS}
    if all(value is None for value in found.values()):
        source.require(*UNITS)
    source.note("Units and frames are the result's: SI, forward-right-down.")
    values = {"mass": vehicle.mass, "thrust_model_factor": vehicle.thrust_model_factor or 0.0}
    # ROS 2 types a parameter by its spelling, and refuses an integer for a double.
    parameters = {
        f"model.{name}": np.asarray(value, dtype=float).tolist()
        for name, value in (values | found).items()
        if value is not None
    }
    content = {"/**": {"ros__parameters": parameters}}
    return source.comment() + yaml.safe_dump(content, sort_keys=False)
