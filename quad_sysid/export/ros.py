"""A ROS 2 parameter file, with the names that the node sets on its `target_node`."""

from __future__ import annotations

import yaml

from quad_sysid.export.source import Source
from quad_sysid.model import OPTIONAL_UNITS, UNITS


def write(source: Source) -> str:
    """The YAML text. A node keeps its own default for each value that is left out."""
    found = [source.optional(name) for name in UNITS | OPTIONAL_UNITS]  # notes what is left out
    if all(value is None for value in found):
        source.require(*UNITS)
    source.note("Units and frames are the result's: SI, forward-right-down.")
    content = {"/**": {"ros__parameters": source.usable.ros_parameters()}}
    return source.comment() + yaml.safe_dump(content, sort_keys=False)
