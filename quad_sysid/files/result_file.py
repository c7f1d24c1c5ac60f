"""Saved results."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.files.typed_text import Source
from quad_sysid.files.vehicle_file import parse_vehicle
from quad_sysid.model import SCHEMA, STATUSES, UNITS, Model, Parameter


def load_result(path: str | Path) -> Model:
    """Read a result that the command line or the node wrote."""
    return parse_result(Source(str(path), ResultError).text(), str(path))


def parse_result(json_text: str, source: str) -> Model:
    """Check a result's JSON; `source` names it in errors."""
    try:
        content = json.loads(json_text)
        if content.pop("schema") != SCHEMA:
            raise ResultError(f"{source}: the result has another schema. Upgrade quad_sysid.")
        vehicle = parse_vehicle(content.pop("vehicle"), source)
        shapes = {"thrust_curve": (3,), "center_of_mass": (2,)}
        shapes["motor_strength"] = (len(vehicle.rotors),)  # type: ignore[assignment]
        parameters = {}
        for name, entry in content.pop("parameters").items():
            parameter = Parameter(
                entry["value"], entry["std"], entry["unit"], entry["status"], entry.get("reason")
            )
            if parameter.status not in STATUSES:
                raise ValueError(f"the status of {name}")
            if parameter.usable or parameter.value is not None:
                value = np.array(parameter.value)
                if value.shape != shapes.get(name, ()) or not np.isfinite(value).all():
                    raise ValueError(f"the value of {name}")
            parameters[name] = parameter
        if missing := UNITS.keys() - parameters.keys():
            raise KeyError(", ".join(sorted(missing)))
        method, warnings = content.pop("method"), tuple(content.pop("warnings", ()))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ResultError(
            f"{source}: not a valid result ({error}). Write one with `quad-sysid identify --json`."
        ) from error
    return Model(method, vehicle, parameters, warnings, content)
