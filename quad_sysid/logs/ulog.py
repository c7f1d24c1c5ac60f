"""PX4 ULogs."""

from __future__ import annotations

import contextlib
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyulog import ULog

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight
from quad_sysid.logs.layouts import TOPIC_TYPES
from quad_sysid.logs.px4 import Fields, flight_from_px4
from quad_sysid.logs.px4_outputs import commands_from_outputs


def read_ulog(path: Path) -> Flight:
    """Read only the topics that the fit needs."""
    try:
        # pyulog prints its complaints, and stdout may be carrying the result.
        with contextlib.redirect_stdout(io.StringIO()):
            log = ULog(str(path), [*TOPIC_TYPES, "actuator_outputs"])
        topics = {d.name: _fields(d.data) for d in reversed(log.data_list) if d.name in TOPIC_TYPES}
        outputs = [_fields(d.data) for d in log.data_list if d.name == "actuator_outputs"]
        parameters = log.initial_parameters
        recovered = commands_from_outputs(outputs, parameters)
        logged_count = len(topics.get("actuator_motors", {}).get("timestamp", ()))
        if recovered and len(recovered["timestamp"]) > 2 * logged_count:
            topics["actuator_motors"] = recovered
        flight = flight_from_px4(path.name, topics, parameters)
    except LogError:
        raise
    except Exception as error:  # a damaged file fails in pyulog, or later, in any way
        raise LogError(
            f"{path}: the ULog is damaged ({type(error).__name__}: {error}). "
            "Copy it from the SD card again."
        ) from error
    if log.file_corruption:
        warning = f"{path.name}: parts of the file are damaged; the rest was used."
        flight = replace(flight, warnings=(*flight.warnings, warning))
    return flight


def _fields(data: dict[str, np.ndarray]) -> Fields:
    """Join pyulog's `name[i]` columns into 2-D arrays."""
    fields = {name: values for name, values in data.items() if "[" not in name}
    for base in {name.partition("[")[0] for name in data if "[" in name}:
        fields[base] = np.column_stack([v for n, v in data.items() if n.startswith(f"{base}[")])
    return fields
