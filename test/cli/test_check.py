"""`quad-sysid check`, as a process, against the simulated PX4 on a real socket."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml
from mavlink_support import ARMED, WIRINGS, Serial, Udp, serving

from quad_sysid.simulation.mavlink_vehicle import DEFAULT_INTERVALS_US, RADIO_INTERVALS_US

VEHICLE = str(Path(__file__).parents[2] / "config" / "x500.yaml")


def check(url, *flags):
    command = [sys.executable, "-m", "quad_sysid.cli.main", "check", url, *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, " ".join((done.stdout + done.stderr).split()), done.stdout


def checked(parameters=(), *flags, link=Udp, **autopilot):
    with serving(link := link(), flies=False, **autopilot) as vehicle:
        vehicle.parameters |= parameters
        found = check(link.url, *flags)
        assert vehicle.intervals_us == autopilot.get("default_intervals_us", DEFAULT_INTERVALS_US)
    kinds = {message.get_type() for message in vehicle.heard}
    assert not kinds & {"PARAM_SET", "SET_POSITION_TARGET_LOCAL_NED"} and not vehicle.inputs
    return found


def test_each_wiring_is_ready_or_has_its_true_cause():
    with ThreadPoolExecutor(5) as pool:
        found = pool.map(lambda board: checked(board=board), WIRINGS)
    for board, (status, text, listed) in zip(WIRINGS, found, strict=True):
        if board.motor_port > 1:
            assert status == 1 and "No MAVLink stream carries the motors (DroneCAN)" in text
            assert "duration:=15" in text
        else:
            assert status == 0 and listed.endswith("\nready\n"), text
            assert f"on port {board.motor_port}, at " in text and "PX4 1.17.0" in text


def test_it_says_what_to_change():
    stock = {f"CA_ROTOR{i}_P{axis}": 1.0 for i in range(4) for axis in "XY"}
    settings = stock | {"COM_OF_LOSS_T": 5.0, "MAV_FWDEXTSP": 0, "MAN_OVERRIDE_SPD": 1.0}
    status, text, _ = checked(settings)
    assert status == 1 and "ready" not in text and "on (MAN_OVERRIDE_SPD is 1)" in text
    for change in ("Set COM_OF_LOSS_T to 1", "Set MAV_FWDEXTSP to 1", "quad-sysid init"):
        assert change in text
    assert checked(stock, "--vehicle", VEHICLE)[0] == 0


def test_a_vehicle_file_is_held_against_px4s_rotors(tmp_path):
    stated = yaml.safe_load(Path(VEHICLE).read_text())
    for rotor in stated["rotors"]:
        rotor["position"] = [2 * length_m for length_m in rotor["position"]]
    (tmp_path / "large.yaml").write_text(yaml.safe_dump(stated))
    stated["rotors"][0]["spin"], stated["rotors"][2]["spin"] = "cw", "ccw"
    (tmp_path / "spins.yaml").write_text(yaml.safe_dump(stated))
    with ThreadPoolExecutor(2) as pool:
        files = (str(tmp_path / name) for name in ("large.yaml", "spins.yaml"))
        large, spins = pool.map(lambda path: checked({}, "--vehicle", path), files)
    assert large[0] == 0 and "arms of 0.492 m, and PX4's CA_ROTOR parameters have 0.246" in large[1]
    assert spins[0] == 1 and "disagree on motor 1, 3" in spins[1]


def test_a_slow_serial_link_is_named():
    slow = {"bytes_per_s": 2880, "default_intervals_us": RADIO_INTERVALS_US}
    status, text, _ = checked(link=lambda: Serial(57600), **slow)
    assert status == 1 and "at 57600 baud" in text and "SER_*_BAUD to 921600" in text


def test_an_armed_vehicle_is_left_alone():
    with serving(link := Udp(), flies=False, status=ARMED) as vehicle:
        status, text, _ = check(link.url)
    assert status == 1 and "is armed" in text
    assert not any(getattr(message, "command", 0) == 511 for message in vehicle.heard)


@pytest.mark.parametrize(
    ("url", "cause"), [("/dev/ttyACM77", "nothing is heard"), ("flight.tlog", "names no link")]
)
def test_without_an_autopilot_it_names_the_cause(url, cause):
    status, text, _ = check(url)
    assert status == 1 and cause in text and "Traceback" not in text
