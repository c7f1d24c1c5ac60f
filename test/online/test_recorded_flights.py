"""Recordings of real PX4 firmware and of a real vehicle, through the node's core."""

import json
from itertools import pairwise

import numpy as np
import pytest

from quad_sysid.api import identify, read_logs
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.recorder import as_records

BODY = ("inertia_xx", "inertia_yy", "yaw_ratio")


def truth_of(folder):
    truth = json.loads((folder / "truth.json").read_text())
    return {"motor_lag": truth["motor_time_constant"] + truth["motor_dead_time"]} | truth


def played(log):
    (flight,) = read_logs([log])
    force, commands = flight.specific_force, flight.commands
    control = np.pad(commands.values[:, :4], ((0, 0), (0, 8)), constant_values=np.nan)
    imu = {"accelerometer_m_s2": force.values, "gyro_rad": flight.body_rate.values}
    imu |= {"gyro_integral_dt": 2e6 * flight.body_rate.lag_s}
    imu |= {"accelerometer_integral_dt": 2e6 * force.lag_s}
    records = as_records(
        {
            "sensor_combined": imu | {"timestamp": np.round(force.time_s * 1e6)},
            "actuator_motors": {"timestamp": np.round(commands.time_s * 1e6), "control": control},
        }
    )
    tracker, models = Tracker(load_vehicle(log.with_name("vehicle.yaml"))), []
    for end_s in np.arange(force.time_s[0] + 1, force.time_s[-1] + 1):
        batch = {t: r[np.ceil(r["timestamp"] / 1e6 - end_s) == 0] for t, r in records.items()}
        models += filter(None, [tracker.update(batch, end_s)])
    assert not any("changed_at_s" in model.details for model in models)
    for old, new in pairwise(models):
        assert old.usable_values().keys() <= new.usable_values().keys()
    return models


@pytest.mark.parametrize("name", ["default_sticks", "small_sticks"])
def test_a_bag_of_the_bridge_gives_a_steady_and_right_model(flights, name):
    model, truth = played(flights / "sitl" / name / "bag")[-1], truth_of(flights / "sitl" / name)
    for key in (*BODY, "hover_command"):
        assert model.require(key) == pytest.approx(truth[key], rel=0.05), key
    lag = model.parameters["motor_lag"]
    assert abs(lag.value - truth["motor_lag"]) < 2.5 * lag.std


def test_the_crazyflies_lag_does_not_jump(flights):
    lags = [model.parameters["motor_lag"] for model in played(flights / "crazyflie/log15")]
    steps = [abs(new.value - old.value) / old.std for old, new in pairwise(lags) if old.usable]
    assert steps and max(steps) < 2


def test_a_telemetry_log_gives_a_whole_model(flights):
    folder = flights / "sitl/default_mavlink"
    model = identify(folder / "flight.tlog", folder / "vehicle.yaml")
    assert model.is_whole
    for key in (*BODY, "motor_lag"):
        assert model.require(key) == pytest.approx(truth_of(folder)[key], rel=0.05), key
