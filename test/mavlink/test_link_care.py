"""Wirings, slow links and killed runs, against the simulated PX4 in simulated time."""

import re

import pytest
from mavlink_support import ARMED, WIRINGS, Bench

from quad_sysid.mavlink import advice, frames
from quad_sysid.mavlink.session import MavlinkSession
from quad_sysid.px4 import modes
from quad_sysid.px4.wiring import motor_wiring
from quad_sysid.simulation.board import Board
from quad_sysid.simulation.mavlink_vehicle import (
    DEFAULT_INTERVALS_US,
    RADIO_INTERVALS_US,
    SECOND_PORT,
)

ON_AUX = Board("dshot", io_chip=True)


@pytest.mark.parametrize("board", WIRINGS, ids=str)
def test_the_parameters_tell_the_motors_port(board):
    assert motor_wiring(board.parameters(4)).port == board.motor_port


@pytest.mark.parametrize("device", ["-d /dev/ttyACM0", "-d /dev/ttyS3", "-u 14580"])
def test_the_second_port_is_raised_by_one_shell_command_and_put_back(device):
    bench = Bench(board=ON_AUX, device=device)
    bench.run(30, until=lambda: bench.session.motor_rate_hz > 200)
    assert bench.vehicle.intervals_us[SECOND_PORT] == 4000 and not bench.session.problem()
    assert bench.vehicle.intervals_us[frames.SERVO_OUTPUT_RAW] == 100_000
    bench.leave()
    assert bench.vehicle.intervals_us == DEFAULT_INTERVALS_US
    for line in bench.shell_lines():
        match = re.fullmatch(r"(mavlink stream (.*) -s SERVO_OUTPUT_RAW_1(?: -r (\d+))?\n)?", line)
        # Any other link may be the pilot's radio.
        assert not line or match[2] in (device, "-d /dev/ttyACM0") or int(match[3] or 0) <= 10
    assert bench.shell_lines()[-1] == ""  # which closes it


def test_the_shell_is_left_alone_while_armed():
    bench = Bench(board=ON_AUX)
    bench.status = ARMED
    bench.run(8)
    assert not bench.shell_lines() and "only while disarmed" in bench.session.problem()
    bench.status = ARMED | {"arming_state": modes.DISARMED}
    bench.run(9)
    assert not bench.session.problem() and bench.session.motor_rate_hz > 200
    bench.status, lines = ARMED, bench.shell_lines()
    bench.run(1.1)
    bench.leave()
    assert bench.shell_lines() == lines


def test_if_the_shell_does_not_help_that_is_said():
    bench = Bench(board=ON_AUX, device="-d /dev/unheard_of")
    bench.run(40, until=bench.session.problem)
    assert "extras.txt" in bench.session.problem() and "ULog" in bench.session.problem()


@pytest.mark.parametrize("bytes_per_s", [1200, 2880])
def test_a_radio_keeps_the_pilots_telemetry(bytes_per_s):
    bench = Bench(bytes_per_s=bytes_per_s, default_intervals_us=RADIO_INTERVALS_US)
    bench.status, undisturbed = ARMED, 40 * min(50, bytes_per_s / 41)
    bench.run(40)
    assert bench.vehicle.sent[frames.ATTITUDE] > 0.95 * undisturbed
    assert bench.vehicle.intervals_us == RADIO_INTERVALS_US
    assert "under 40 times a second" in bench.session.problem()
    assert not any(message.get_type().startswith("PARAM") for message in bench.vehicle.heard)


@pytest.mark.parametrize(("bytes_per_s", "rate_hz"), [(11_500, 50), (46_000, 250)])
def test_a_faster_link_is_asked_for_what_it_can_spare(bytes_per_s, rate_hz):
    bench = Bench(bytes_per_s=bytes_per_s, default_intervals_us=RADIO_INTERVALS_US)
    bench.run(12)
    assert bench.vehicle.intervals_us[frames.HIGHRES_IMU] == 10**6 // rate_hz
    assert not bench.session.problem()


def test_it_retreats_when_the_link_turns_slow_and_comes_back_after():
    bench = Bench()
    bench.status = ARMED
    bench.run(6)
    bench.vehicle.bytes_per_s = 2880
    bench.run(6)
    assert bench.vehicle.intervals_us == DEFAULT_INTERVALS_US and bench.session.problem()
    bench.vehicle.bytes_per_s = 100_000
    bench.run(8)
    assert bench.vehicle.intervals_us[frames.HIGHRES_IMU] == 4000 and not bench.session.problem()


@pytest.mark.parametrize("board", [Board(), ON_AUX], ids=["port 0", "port 1"])
@pytest.mark.parametrize("guarded", [False, True])
def test_a_clean_run_undoes_the_rates_that_a_killed_one_left(board, guarded):
    bench = Bench(board=board, guarded=guarded)
    bench.run(8)
    assert bench.vehicle.intervals_us != DEFAULT_INTERVALS_US
    bench.session = MavlinkSession()
    bench.run(8)
    bench.leave()
    assert bench.vehicle.intervals_us == DEFAULT_INTERVALS_US


def test_a_users_own_fast_streams_are_not_taken_for_a_killed_runs():
    bench = Bench()
    bench.vehicle.intervals_us |= {frames.HIGHRES_IMU: 4000, frames.SERVO_OUTPUT_RAW: 4000}
    before = dict(bench.vehicle.intervals_us)
    bench.run(5)
    bench.leave()
    assert bench.vehicle.intervals_us == before


@pytest.mark.parametrize(
    ("url", "radio", "name", "remedy"),
    [
        ("/dev/ttyACM0,57600", False, "USB link /dev/ttyACM0", "fixed 100 kB/s"),
        ("/dev/ttyUSB0,57600", True, "telemetry radio", "can't carry"),
        ("/dev/ttyTHS1,115200", False, "UART /dev/ttyTHS1 at 115200", "SER_*_BAUD"),
        ("/dev/ttyTHS1,921600", False, "UART /dev/ttyTHS1 at 921600", "MAV_n_RATE"),
        ("udpin:0.0.0.0:14540", False, "network link", "on the way"),
    ],
)
def test_the_advice_names_the_link_and_fits_it(url, radio, name, remedy):
    assert name in advice.link_name(url, radio) and remedy in advice.rate_remedy(url, radio)
    assert "MAV_n_RATE" not in advice.rate_remedy("/dev/ttyACM0", radio)
