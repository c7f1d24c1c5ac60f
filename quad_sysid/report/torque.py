"""The paper's figures on inertia."""

from __future__ import annotations

from quad_sysid.estimation.fit import Traces
from quad_sysid.model import CHANNELS, Model
from quad_sysid.report import panels as look

_SLOPES = ("inertia_xx", "inertia_yy", "yaw_ratio")


def torque_plot(model: Model, traces: Traces) -> look.Plot:
    """A panel for each axis, with the line whose slope is the fitted value."""
    if not traces.used[:, 1:].any():
        return look.Plot(None, ["No roll, pitch or yaw data was fitted."])
    figure, (panels,) = look.new_figure(1, 3, 3.3, (0.0, 0.85))
    vehicle = model.vehicle
    torque_label = "torque (placeholder arms)" if vehicle.placeholder_geometry else "torque (N m)"
    # Canted rotors add yaw torque through their lever arms, so the slope is not yaw_ratio.
    canted = abs(vehicle.lever_arms_frd_m[:, 2]).max() > 1e-6
    for axis, (panel, name) in enumerate(zip(panels, _SLOPES, strict=True)):
        used, fitted = traces.used[:, axis + 1], model.parameters[name]
        acceleration, torque = traces.measured[used, axis + 1], traces.torque[used, axis]
        panel.set(
            title=f"({'abc'[axis]}) {CHANNELS[axis + 1].capitalize()}",
            xlabel="angular acceleration (rad/s²)",
            ylabel="signed sum of thrusts (N)" if axis == 2 else torque_label,
        )
        if not look.scatter(panel, acceleration, torque):
            continue
        if fitted.value is None:
            panel.legend([], [], title=f"{name} is not identified")
        elif not (axis == 2 and canted):
            # Through the mean: an offset centre of mass adds a steady torque about the origin.
            style = look.line_style(fitted, f"{name} {fitted.value:.3g}")
            panel.axline((acceleration.mean(), torque.mean()), slope=fitted.value, **style)
            panel.legend()
    captions = [
        "(a, b) The rotors' torque against the measured response. The slope is the inertia.",
        "(c) Counter-clockwise minus clockwise thrust. For upright rotors the slope is yaw_ratio; "
        "damping and the rotors' own inertia widen the band.",
    ]
    return look.Plot(figure, captions)
