"""Saved results."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from quad_sysid.errors import ResultError, VehicleError
from quad_sysid.files.bounded_yaml import MAX_DEPTH
from quad_sysid.files.typed_text import MAX_BYTES, Source
from quad_sysid.files.vehicle_file import parse_vehicle
from quad_sysid.model import (
    OPTIONAL_UNITS,
    SCHEMA,
    STATUSES,
    UNIDENTIFIED,
    UNITS,
    Model,
    Parameter,
)

_MAX_MAGNITUDE = 1e12  # far above any physical value, and its powers stay finite
_DETAIL_RANGES = {
    "battery": {"voltage": (1e-6, 1e6), "exponent": (0, 5), "dip": (0, 0.5)},
    "rotor_speed": {"signal": (0, 1), "speed_rad_s": (1e-6, 1e6)},
}


def load_result(path: str | Path) -> Model:
    """Read a result that the command line or the node wrote."""
    return parse_result(Source(str(path), ResultError).text(), str(path))


def parse_result(json_text: str, source: str) -> Model:
    """Check a result's JSON; `source` names it in errors. Unknown keys are kept."""
    try:
        _require(len(json_text) <= MAX_BYTES, "its size, which is over 1 MiB")
        content = json.loads(json_text, object_pairs_hook=_without_repeats)
        _check_strict(content, 1)
        _require(isinstance(content, dict), "the whole, which must be an object")
        if content.pop("schema") != SCHEMA:
            raise ResultError(f"{source}: the result has another schema. Upgrade quad_sysid.")
        vehicle = parse_vehicle(content.pop("vehicle"), source)
        lengths = {"thrust_curve": 3, "center_of_mass": 2, "rate_lag": 3}
        lengths["motor_strength"] = len(vehicle.rotors)
        parameters = {
            name: _parameter(name, entry, lengths.get(name))
            for name, entry in _object(content.pop("parameters"), "parameters").items()
        }
        if missing := UNITS.keys() - parameters.keys():
            raise KeyError(", ".join(sorted(missing)))
        method, warnings = content.pop("method"), content.pop("warnings", [])
        _require(isinstance(method, str), "method")
        _require(_is_texts(warnings), "warnings")
        _check_details(content)
    except VehicleError as error:
        raise ResultError(str(error)) from error
    except (ValueError, KeyError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ResultError(
            f"{source}: not a valid result ({cause}). Write one with `quad-sysid identify --json`."
        ) from error
    vehicle = replace(vehicle, thrust_model_factor=vehicle.thrust_model_factor or 0.0)
    return Model(method, vehicle, parameters, tuple(warnings), content)


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"check {what}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    _require(len(entries) == len(pairs), "its keys, of which one is given twice")
    return entries


def _check_strict(value: Any, depth: int) -> None:
    """Python's parser takes NaN and 1e999, which could not be written out again."""
    _require(depth <= MAX_DEPTH, f"its nesting, which is over {MAX_DEPTH} levels deep")
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            _check_strict(entry, depth + 1)
    elif isinstance(value, float):
        _require(value - value == 0, "its numbers, of which one is not finite")


def _object(value: Any, what: str) -> dict[str, Any]:
    _require(isinstance(value, dict), what)
    return value


def _is_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, str) for entry in value)


def _numbers(value: Any, length: int | None, what: str) -> list[float]:
    """A list of `length` numbers, or with None a single one."""
    values = [value] if length is None else value
    _require(isinstance(values, list) and len(values) == (length or 1), what)
    _require(all(type(v) in (int, float) and abs(v) < _MAX_MAGNITUDE for v in values), what)
    return values


def _parameter(name: str, entry: Any, length: int | None) -> Parameter:
    entry = _object(entry, name)
    parameter = Parameter(
        entry["value"], entry["std"], entry["unit"], entry["status"], entry.get("reason")
    )
    _require(parameter.status in STATUSES, f"the status of {name}")
    _require(_is_texts([parameter.unit, parameter.reason or ""]), f"the unit and reason of {name}")
    known = (UNITS | OPTIONAL_UNITS).get(name)
    _require(known in (None, parameter.unit), f"the unit of {name}, which must be {known}")
    if not known and isinstance(parameter.value, list):
        length = len(parameter.value)
    if parameter.usable or parameter.value is not None:
        values = _numbers(parameter.value, length, f"the value of {name}")
        decisive = max(values) if name == "thrust_curve" else min(values)  # some terms are negative
        _require(parameter.status != UNIDENTIFIED, f"{name}, which is unidentified but has a value")
        if known and parameter.usable and name != "center_of_mass":
            floor = 0 if name == "motor_dead_time" else 1 / _MAX_MAGNITUDE
            _require(decisive >= floor, f"the value of {name}, which must be positive")
    if parameter.std is not None:
        what = f"the std of {name}"
        _require(min(_numbers(parameter.std, length, what)) >= 0, what)
    return parameter


def _check_details(details: dict[str, Any]) -> None:
    """The optional keys that exports, validation and tables compute with."""
    for name, term in _object(details.get("terms", {}), "terms").items():
        _numbers(_object(term, f"the term {name}").get("value"), None, f"the term {name}")
    if "thrust_range" in details:
        for key in ("signal", "command"):
            bounds = _object(details["thrust_range"], "thrust_range").get(key)
            low, high = _numbers(bounds, 2, f"thrust_range's {key}")
            _require(-1 <= low <= high <= 2, f"thrust_range's {key}")
    scored = (_object(details.get(key, {}), key) for key in ("validation", "delivered_validation"))
    for name, score in (entry for scores in scored for entry in scores.items()):
        what = f"the validation of {name}"
        figures = [_object(score, what).get(key) for key in ("r2", "rmse")]
        _require(all(type(figure) in (int, float) for figure in figures), what)
        _require(isinstance(score.get("unit"), str), what)
    for key, ranges in _DETAIL_RANGES.items():
        for name, (low, high) in ranges.items() if key in details else ():
            (value,) = _numbers(_object(details[key], key).get(name), None, f"{key}'s {name}")
            _require(low <= value <= high, f"{key}'s {name}")
    for name, entry in _object(details.get("signals", {}), "signals").items():
        _require(
            "used" in _object(entry, name) and _is_texts([entry.get("note")]), f"the signal {name}"
        )
    _require(isinstance(supposed := details.get("suppositions", []), list), "suppositions")
    for entry in supposed:
        texts = [_object(entry, "suppositions").get(key) for key in ("statement", "remedy")]
        _require(_is_texts(texts), "suppositions")
    _numbers(details.get("sag_std", 0), None, "sag_std")
    _require(
        0.1 < _numbers(details.get("slope_ratio", 1), None, "slope_ratio")[0] < 10, "slope_ratio"
    )
    if details.get("battery_scale") is not None:
        _require(_numbers(details["battery_scale"], None, "battery_scale")[0] >= 1, "battery_scale")
    _require(_is_texts(details.get("advice", [])), "advice")
