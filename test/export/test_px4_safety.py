"""No PX4 file may cost a vehicle an axis of control, or its hover."""

from dataclasses import replace

import numpy as np
import pytest
from export_support import make_model, px4_parameters

from quad_sysid.api import identify
from quad_sysid.errors import ResultError
from quad_sysid.export import export_model
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.plans import HOVER
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.simulation.writers import Series, px4_series, ulog_messages
from quad_sysid.vehicle import Rotor


def effectiveness(found):
    """As PX4's allocator builds it, with the weak axes zeroed: (6, rotors)."""
    columns = []
    for index in range(found["CA_ROTOR_COUNT"]):
        keys = ("PX", "PY", "PZ", "AX", "AY", "AZ", "CT", "KM")
        *vectors, ct, km = (np.float32(found[f"CA_ROTOR{index}_{key}"]) for key in keys)
        assert 0 < ct <= 100 and abs(km) <= 1
        position, axis = np.reshape(vectors, (2, 3))
        columns.append(ct * np.append(np.cross(position, axis) - km * axis, axis))
    matrix = np.transpose(columns)
    return matrix * (np.abs(matrix) > 0.05).any(axis=1, keepdims=True)


def random_model(random, plausible):
    count = int(random.choice([4, 6, 8] if plausible else [3, 4, 5, 6, 8, 12]))
    arm_m = 10 ** random.uniform(-1.7, 0.2) if plausible else 10 ** random.uniform(-3, 1)
    angles = (np.arange(count) + 0.5) * 2 * np.pi / count
    width = 1 if plausible else random.choice([0, 0.01, 1, 1])
    cant = 0 if plausible else random.choice([0, 0.1, 1])
    rotors = tuple(
        Rotor(
            (arm_m * np.cos(angle), width * arm_m * np.sin(angle), 0.0),
            ("ccw", "cw")[index % 2 if plausible else random.integers(2)],
            (*(cant * random.normal(size=2)), -1.0),
        )
        for index, angle in enumerate(angles)
    )
    doubtful = [name for name in ("thrust_curve", "torque_coefficient") if random.random() < 0.2]
    return make_model(
        rotors,
        uncertain=() if plausible else doubtful,
        thrust_curve=[0.0, 0.0, 10 ** random.uniform(-2, 3)],
        torque_coefficient=max(arm_m * 0.1, 0.003) if plausible else 10 ** random.uniform(-5, 1),
        center_of_mass=(0.05 * arm_m * random.normal(size=2)).tolist(),
        motor_strength=random.uniform(0.8 if plausible else 0.01, 1.2, count).tolist(),
        hover_command=random.uniform(0.02, 1),
    )


@pytest.mark.parametrize("plausible", [True, False])
def test_px4_keeps_every_axis_whatever_the_result(plausible):
    random, written = np.random.default_rng(0), 0
    for _ in range(400):
        found = px4_parameters(random_model(random, plausible))
        assert 0.1 <= found.pop("MPC_THR_HOVER") <= 0.8
        if found:
            written += 1
            controlled = effectiveness(found)[[0, 1, 2, 5]]
            assert np.linalg.matrix_rank(controlled @ controlled.T) == 4  # in single precision
    assert written == 400 if plausible else written > 20


def test_the_file_says_to_load_it_disarmed():
    assert "disarmed" in export_model(make_model(), "px4").text


@pytest.mark.parametrize(("enabled", "scale"), [(1, 1.15), (0, 1.0)])
def test_the_battery_scale_is_divided_out_of_the_hover_thrust(tmp_path, enabled, scale):
    topics = Simulator(plan=HOVER).record(10.0)
    stamps_us = topics["sensor_combined"]["timestamp"][::50]
    fields = {"timestamp": stamps_us, "scale": np.full(len(stamps_us), 1.15)}
    series = [
        *px4_series(topics),
        Series("battery_status", "uint64 timestamp\nfloat32 scale", fields),
    ]
    log = tmp_path / "flight.ulg"
    log.write_bytes(b"".join(ulog_messages(series, {"MC_BAT_SCALE_EN": enabled})))
    hover = px4_parameters(identify(log, X500.vehicle))["MPC_THR_HOVER"]
    assert hover == pytest.approx(X500.truth()["hover_command"] / scale, rel=0.01)


def test_an_unrecorded_battery_scale_gives_no_hover_thrust():
    unrecorded = {"battery_scale": None}
    assert "MPC_THR_HOVER" not in px4_parameters(replace(make_model(), details=unrecorded))
    with pytest.raises(ResultError, match="MC_BAT_SCALE_EN was on"):
        px4_parameters(replace(make_model(uncertain=["torque_coefficient"]), details=unrecorded))
