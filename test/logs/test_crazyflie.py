import numpy as np
import pytest
from logs.log_builders import (
    IMU_VARIABLES,
    MOTOR_VARIABLES,
    assert_holds,
    crazyflie_bytes,
    crazyflie_columns,
    periodic_event,
    saved,
    short_topics,
    sliced,
)

from quad_sysid.errors import LogError
from quad_sysid.logs import read_log


def read(folder, content):
    return read_log(saved(folder, content, "log00"))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("motor", ["motor.m{}(H)", "motor.m{}(I)", "pwm.m{}_pwm(I)"])
def test_versions_and_motor_names(tmp_path, version, motor):
    event = periodic_event(short_topics(), [motor.format(n) for n in range(1, 5)])
    flight = read(tmp_path, crazyflie_bytes([event], version))
    assert_holds(flight, short_topics())
    assert flight.warnings == ()


def test_interleaved_events_with_the_imu_in_its_own(tmp_path):
    stamps_us, imu, motors = crazyflie_columns(short_topics())
    events = [
        ("fixedFrequency", MOTOR_VARIABLES, stamps_us, motors),
        ("estAcceleration", IMU_VARIABLES[:3], stamps_us, imu[:, :3]),
        ("estGyroscope", IMU_VARIABLES[3:], stamps_us, imu[:, 3:]),
        ("rare", [*IMU_VARIABLES, "id(e)", "id(e)"], stamps_us[::50], np.zeros((20, 8))),
        ("bare", [], stamps_us[::100], [()] * 10),
    ]
    assert_holds(read(tmp_path, crazyflie_bytes(events)), short_topics())


def test_dropped_records_stay_gaps(tmp_path):
    topics = sliced(np.r_[1000:1400, 1650:2000])
    flight = read(tmp_path, crazyflie_bytes([periodic_event(topics)]))
    assert_holds(flight, topics)
    assert "missing for 25% of the time" in flight.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "share"),
    [
        (lambda content: content[:-4], 1.0),
        (lambda content: content[:-4] + b"oops", 1.0),
        (lambda content: content[: len(content) // 2], 0.49),
        (lambda content: content[: -4 - 42 * 300] + bytes(5000), 0.7),
    ],
    ids=["no crc", "wrong crc", "cut", "unknown event"],
)
def test_a_missing_or_wrong_crc_gives_a_warning(tmp_path, spoil, share):
    flight = read(tmp_path, spoil(crazyflie_bytes([periodic_event(short_topics())])))
    assert_holds(flight, short_topics(), share)
    assert "CRC is missing or wrong" in flight.warnings[0]


def test_a_damaged_stamp_does_not_misplace_its_sample(tmp_path):
    content = bytearray(crazyflie_bytes([periodic_event(short_topics())]))
    content[-4 - 42 * 300 + 4] ^= 0x10  # a second off
    assert_holds(read(tmp_path, bytes(content)), short_topics(), 0.999)


def test_useless_files_say_why(tmp_path):
    stamps_us, imu, _ = crazyflie_columns(short_topics())
    without_motors = crazyflie_bytes([("fixedFrequency", IMU_VARIABLES, stamps_us, imu)])
    for content, cause in (
        (b"", "empty.*power"),
        (without_motors[:30], "header is damaged"),
        (b"\xbc\3" + without_motors[2:], "not of version 1 or 2"),
        (without_motors, "no records of motor.m1 to m4. Add them to config.txt"),
    ):
        with pytest.raises(LogError, match=f"log00: .*{cause}"):
            read(tmp_path, content)
