import numpy as np
import pytest
from logs.log_builders import sliced
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from quad_sysid.logs import read_log
from quad_sysid.px4.unscaled_outputs import for_vehicle
from quad_sysid.simulation.body import X500

STORE = get_typestore(Stores.ROS2_HUMBLE)
STORE.register(get_types_from_msg("std_msgs/Header header\nuint16[] channels", "m/msg/RCOut"))
TOPICS = sliced(slice(0, 1600, 2))
IMU, SIGNALS = TOPICS["sensor_combined"], TOPICS["actuator_motors"]["control"][:, :4]
OUTPUTS = np.round(1000 + 1000 * SIGNALS)
TYPES = {
    "imu/data_raw": "sensor_msgs/msg/Imu",
    "rc/out": "m/msg/RCOut",
    "battery": "sensor_msgs/msg/BatteryState",
}


def message(topic, stamp_us, *fields):
    time = STORE.types["builtin_interfaces/msg/Time"](stamp_us // 10**6, stamp_us % 10**6 * 1000)
    return (
        topic,
        stamp_us,
        STORE.types[TYPES[topic]](STORE.types["std_msgs/msg/Header"](time, ""), *fields),
    )


def read(folder, further, delays_us=0):
    """The IMU, and what `further` gives for each row and its stamp."""
    vector, zeros = STORE.types["geometry_msgs/msg/Vector3"], np.zeros(9)
    level = STORE.types["geometry_msgs/msg/Quaternion"](0, 0, 0, 1)
    with Writer(folder / "bag", version=8) as bag:
        links = {
            t: bag.add_connection(f"/mavros/{t}", k, typestore=STORE) for t, k in TYPES.items()
        }
        for row, stamp_us in enumerate((IMU["timestamp"].astype(int) + delays_us).tolist()):
            rate, force = (
                vector(*IMU[n][row] * [1, -1, -1]) for n in ("gyro_rad", "accelerometer_m_s2")
            )
            imu = message("imu/data_raw", stamp_us, level, zeros, rate, zeros, force, zeros)
            for topic, at_us, content in (imu, *further(row, stamp_us)):
                bag.write(links[topic], at_us * 1000, STORE.serialize_cdr(content, TYPES[topic]))
    return for_vehicle(read_log(folder / "bag"), X500.vehicle)


def outputs(stamp_us, *channels):
    return message("rc/out", stamp_us, np.array(channels, np.uint16))


def test_motors_on_aux_are_found_behind_a_gimbal_and_under_their_own_stamps(tmp_path):
    def further(row, stamp_us):
        rows = np.array([row, row - row % 2])  # AUX is sent half as often
        main, aux = 1500 + 200 * np.sin(rows / 20)
        yield outputs(stamp_us, main, *[0] * 15, aux, *OUTPUTS[rows[1]], *[0] * 11)

    commands = read(tmp_path, further).commands
    np.testing.assert_allclose(commands.values[-100:], SIGNALS[::2][-100:], atol=1e-3)


def test_of_two_batteries_the_one_that_dips_is_taken(tmp_path):
    def further(row, stamp_us):
        yield outputs(stamp_us, *OUTPUTS[row])
        for place, volts in ("id0", 12.0), ("id1", 17 + IMU["accelerometer_m_s2"][row, 2] / 10):
            cells = np.full(4, volts / 4, np.float32)
            if not row % 12:
                yield message(
                    "battery", stamp_us, volts, *[0] * 9, True, cells, cells[:0], place, ""
                )

    flight = read(tmp_path, further)
    assert flight.voltage.values.min() > 15
    assert "battery" in [entry.subject for entry in flight.suppositions]


@pytest.mark.parametrize("jitter_us", [1, 3000])
def test_stamps_of_arrival_are_told_from_the_autopilots(tmp_path, jitter_us):
    delays_us = np.random.default_rng(0).integers(0, jitter_us, len(SIGNALS))
    flight = read(tmp_path, lambda row, at_us: [outputs(at_us, *OUTPUTS[row])], delays_us)
    assert ("sample_times" in [entry.subject for entry in flight.suppositions]) == (jitter_us > 1)
