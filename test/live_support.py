import numpy as np
import pytest

from quad_sysid.px4.recorder import as_records

CORE = ("motor_time_constant", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio")


def fly(simulator, tracker, duration_s, period_s=1):
    """The models that the tracker gives meanwhile."""
    models = [
        tracker.update(as_records(simulator.record(period_s)), simulator.time_s)
        for _ in range(duration_s // period_s)
    ]
    return [model for model in models if model]


def assert_identified(model, body, tolerance=0.03):
    for name in CORE:
        assert model.parameters[name].status == "identified", name
        assert model.require(name) == pytest.approx(body.truth()[name], rel=tolerance), name


def lift_error(model, body):
    """Relative error of the predicted acceleration near hover."""
    signals = body.truth()["hover_command"] + np.array([-0.1, 0, 0.1])
    predicted = np.polyval(model.require("thrust_curve")[::-1], signals) / model.vehicle.mass
    return np.abs(predicted / (body.rotor_thrust_n(signals) / body.vehicle.mass) - 1).max()
