"""An SDF model for Gazebo, with one MulticopterMotorModel for each rotor."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import numpy as np

from quad_sysid.export.damping import rotor_drag_kg_per_rad
from quad_sysid.export.flu_body import FluBody, flu_body
from quad_sysid.export.source import Source
from quad_sysid.export.thrust import fit_rotor_speeds, note_refit

# Gazebo needs each rotor to be a link with mass. This is its share of the smallest inertia.
_ROTOR_SHARE = 1e-3


def write(source: Source) -> str:
    """The SDF text."""
    body = flu_body(source)
    speeds = fit_rotor_speeds(source)
    note_refit(source, speeds.thrust_curve)
    drag_kg_per_rad = rotor_drag_kg_per_rad(source, body, speeds)
    rising_s, falling_s = source.rising_and_falling_lags_s()
    if 2 * body.inertia_kg_m2.max() > body.inertia_kg_m2.sum():
        source.note(
            "One inertia exceeds the sum of the other two, which no rigid body's does, so Gazebo "
            "may reject the model. Check the rotor positions, or lower that inertia."
        )
    source.note(
        "The links together have the identified mass and inertia. The box is a placeholder shape, "
        "and the model has no sensors."
    )
    root = ElementTree.Element("sdf", version="1.9")
    model = ElementTree.SubElement(root, "model", name="identified_vehicle")
    _add_links(model, body)
    for index, rotor in enumerate(source.model.vehicle.rotors):
        motor = {
            "jointName": f"rotor_{index}_joint",
            "linkName": f"rotor_{index}",
            "turningDirection": rotor.spin,
            "timeConstantUp": rising_s,
            "timeConstantDown": falling_s,
            "maxRotVelocity": speeds.max_rad_s,
            "motorConstant": body.strengths[index] * speeds.thrust_n_per_rad2_s2,
            "momentConstant": body.torque_coefficient_m,
            "commandSubTopic": "command/motor_speed",
            "motorNumber": index,
            "rotorDragCoefficient": drag_kg_per_rad,
            "rollingMomentCoefficient": 0,
            "rotorVelocitySlowdownSim": 10,
            "motorType": "velocity",
        }
        _add(
            model,
            "plugin",
            motor,
            filename="gz-sim-multicopter-motor-model-system",
            name="gz::sim::systems::MulticopterMotorModel",
        )
    ElementTree.indent(root)
    document = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0"?>\n<!--\n{source.comment("  ")}-->\n{document}\n'


def _add_links(model: ElementTree.Element, body: FluBody) -> None:
    """Add the rotors, and a base that makes up the rest of the mass and inertia."""
    positions_m = body.positions_flu_m
    reach_m = np.linalg.norm(positions_m, axis=1).max()
    rotor_mass_kg = _ROTOR_SHARE * min(body.inertia_kg_m2.min() / reach_m**2, body.mass_kg)
    rotor_inertia = 0.1 * rotor_mass_kg * reach_m**2 * np.eye(3)
    base_mass_kg = body.mass_kg - len(positions_m) * rotor_mass_kg
    base_center_m = -rotor_mass_kg * positions_m.sum(axis=0) / base_mass_kg
    base_inertia = (
        np.diag(body.inertia_kg_m2)
        - _point_inertia(base_mass_kg, base_center_m)
        - sum(rotor_inertia + _point_inertia(rotor_mass_kg, point) for point in positions_m)
    )
    inertial = {"pose": [*base_center_m, 0, 0, 0], **_inertial(base_mass_kg, base_inertia)}
    base = _add(model, "link", {"inertial": inertial}, name="base_link")
    for kind in ("collision", "visual"):
        box = {"box": {"size": [reach_m, reach_m, reach_m / 4]}}
        _add(base, kind, {"geometry": box}, name=f"base_{kind}")
    for index, (position_m, (x, y, z)) in enumerate(zip(positions_m, body.axes_flu, strict=True)):
        name = f"rotor_{index}"
        # The plugin pushes along the link's z axis.
        pose = [*position_m, -np.arcsin(y), np.arctan2(x, z), 0]
        link = {"pose": pose, "inertial": _inertial(rotor_mass_kg, rotor_inertia)}
        _add(model, "link", link, name=name)
        axis = {"xyz": [0, 0, 1], "limit": {"lower": -1e16, "upper": 1e16}}
        joint = {"parent": "base_link", "child": name, "axis": axis}
        _add(model, "joint", joint, name=f"{name}_joint", type="revolute")


def _point_inertia(mass_kg: float, position_m: np.ndarray) -> np.ndarray:
    return mass_kg * (position_m @ position_m * np.eye(3) - np.outer(position_m, position_m))


def _inertial(mass_kg: float, inertia_kg_m2: np.ndarray) -> dict[str, Any]:
    upper = zip(*np.triu_indices(3), strict=True)
    entries = {f"i{'xyz'[row]}{'xyz'[column]}": inertia_kg_m2[row, column] for row, column in upper}
    return {"mass": mass_kg, "inertia": entries}


def _add(
    parent: ElementTree.Element, tag: str, content: Any, **attributes: str
) -> ElementTree.Element:
    """Append an element: a dict gives children, anything else its text."""
    element = ElementTree.SubElement(parent, tag, attributes)
    if isinstance(content, dict):
        for child_tag, child in content.items():
            _add(element, child_tag, child)
    elif isinstance(content, str):
        element.text = content
    else:
        element.text = " ".join(f"{number + 0.0:.9g}" for number in np.atleast_1d(content))
    return element
