"""A C++ header: model.hpp, and a function that returns this vehicle's model."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from quad_sysid.control.values import MOTORS, RATES, neutral_values, typical_values
from quad_sysid.export.source import Source

HEADER = Path(__file__).with_name("model.hpp")
_BESIDE_THE_ODE = ("thrust_range", "battery_voltage", "voltage_exponent")
_FUNCTIONS = {MOTORS: "`derivative` or a conversion of torques", RATES: "`rate_derivative`"}


def write(source: Source) -> str:
    """The header's text."""
    vehicle, usable = source.model.vehicle, vars(source.usable)
    source.require("thrust_curve", "motor_lag")
    names = typical_values(vehicle, MOTORS) | typical_values(vehicle, RATES)
    for name in names:
        source.optional(name)  # notes what is assumed or left out
    for level, functions in _FUNCTIONS.items():
        needed = typical_values(vehicle, level).keys() - neutral_values(vehicle, level).keys()
        if lacking := sorted(name for name in needed if usable[name] is None):
            source.note(f"Don't call {functions} until you have set {', '.join(lacking)}.")
    if vehicle.placeholder_geometry:
        source.note("The rotor positions are placeholders: they give directions, but no lengths.")
    source.lag_s()
    rotors = zip(vehicle.positions_frd_m, vehicle.axes_frd, vehicle.spins, strict=True)
    lines = [
        f"model.rotors[{index}] = {{{', '.join(map(_literal, rotor))}}};"
        for index, rotor in enumerate(rotors)
    ]
    lines += [
        f"model.{name} = {_literal(usable[name])};"
        for name in (*names, *_BESIDE_THE_ODE)
        if usable[name] is not None
    ]
    kind, body = f"Model<{len(vehicle.rotors)}>", "".join(f"  {line}\n" for line in lines)
    return f"""{source.comment("// ")}#pragma once

{HEADER.read_text()}
namespace quad_sysid {{

inline {kind} identified_model() {{
  {kind} model;
{body}  return model;
}}

}}  // namespace quad_sysid
"""


def _literal(value: Any) -> str:
    if np.ndim(value):
        return f"{{{{{', '.join(map(_literal, value))}}}}}"
    return repr(float(value) + 0.0)
