"""An MJCF model for MuJoCo: one free body, and a lagged actuator for each rotor."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import numpy as np

from quad_sysid.errors import ResultError
from quad_sysid.export.damping import note_lost_yaw_damping
from quad_sysid.export.flu_body import flu_body
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import flown_signals, thrust_curve
from quad_sysid.vehicle import GRAVITY_M_S2

_FLATTEST = 1 - 1e-6  # MuJoCo refuses an inertia that exceeds the sum of the other two


def write(source: Source) -> str:
    """The XML text."""
    body, curve, lag_s = flu_body(source), thrust_curve(source), source.lag_s()
    flown_signals(source)  # for its note
    note_lost_yaw_damping(source)
    source.note(
        "A control is a rotor's thrust in newtons: k0 + k1 s + k2 s^2 for the motor signal s, with "
        "the three numbers of the custom field thrust_curve. The lag acts on that thrust. The box "
        "is a placeholder shape, and the keyframe hovers."
    )
    xx, yy, zz = body.inertia_kg_m2
    if abs(xx - yy) >= zz:
        raise ResultError("no rigid body has its inertias. Check the rotor positions.")
    kept = min(_FLATTEST * (xx + yy) / zz, 1.0)
    if kept < 1:
        source.note(
            "inertia_zz exceeds the sum of the other two, which no rigid body's does. It and the "
            f"torque coefficient are both lowered by {1 - kept:.1%}, which keeps the yaw response."
        )
    reactions_m = kept * body.torque_coefficient_m * body.torque_directions_flu
    reach_m = np.linalg.norm(body.positions_flu_m, axis=1).max()

    root = ElementTree.Element("mujoco", model="identified_vehicle")
    _add(root, "option", gravity=[0, 0, -GRAVITY_M_S2], timestep=0.002, integrator="RK4")
    _add(_add(root, "custom"), "numeric", name="thrust_curve", data=curve.coefficients)
    frame = _add(_add(root, "worldbody"), "body", name="base_link", pos=[0, 0, 1])
    _add(frame, "freejoint")
    _add(frame, "inertial", pos=[0, 0, 0], mass=body.mass_kg, diaginertia=[xx, yy, kept * zz])
    _add(frame, "geom", type="box", size=np.array([1, 1, 0.25]) * reach_m / 2)
    _add(frame, "site", name="imu")
    actuators = _add(root, "actuator")
    gears = np.hstack([body.axes_flu, reactions_m]) * body.strengths[:, None]
    for index, (position_m, gear) in enumerate(zip(body.positions_flu_m, gears, strict=True)):
        name = f"rotor_{index}"
        _add(frame, "site", name=name, pos=position_m, size=reach_m / 10)
        lag = {"dyntype": "filterexact", "dynprm": lag_s}
        limits = {"ctrllimited": "true", "ctrlrange": curve.thrust_n(np.array([0.0, 1.0]))}
        _add(actuators, "general", name=name, site=name, gear=gear, **lag, **limits)
    sensors = _add(root, "sensor")
    for kind in ("gyro", "accelerometer"):
        _add(sensors, kind, name=kind, site="imu")
    torques_m = np.cross(body.positions_flu_m, gears[:, :3]) + gears[:, 3:]
    effects = np.column_stack([gears[:, 2], torques_m]).T
    hover_n = np.linalg.pinv(effects) @ [body.mass_kg * GRAVITY_M_S2, 0, 0, 0]
    _add(_add(root, "keyframe"), "key", name="hover", act=hover_n, ctrl=hover_n)
    ElementTree.indent(root)
    return f"<!--\n{source.comment('  ')}-->\n{ElementTree.tostring(root, encoding='unicode')}\n"


def _add(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    """Append an element, whose attributes are texts, numbers or lists of numbers."""
    texts = {
        name: value
        if isinstance(value, str)
        else " ".join(f"{number + 0.0:.9g}" for number in np.atleast_1d(value))
        for name, value in attributes.items()
    }
    return ElementTree.SubElement(parent, tag, texts)
