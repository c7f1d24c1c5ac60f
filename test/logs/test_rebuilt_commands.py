import json

import numpy as np
import pytest
from logs.log_builders import PARAMETERS, saved, sliced, ulog_pieces

from quad_sysid.api import identify
from quad_sysid.logs import read_log
from quad_sysid.px4.allocation import Allocator
from quad_sysid.simulation.writers import Series, ulog_message, ulog_parameter

SETPOINT = "uint64 timestamp\nuint64 timestamp_sample\nfloat32[3] xyz\n"
FLOWN, MIX = slice(1000, 3000), Allocator.from_parameters(PARAMETERS).mix


def default_log(parameters=PARAMETERS, phase=0, alter=None, requests_us=None):
    """Setpoints at 50 Hz and commands at 10 Hz; also the commands at every step."""
    topics = sliced(FLOWN)
    motors = topics["actuator_motors"]
    stamps = {"timestamp": motors["timestamp"], "timestamp_sample": motors["timestamp"]}
    wrench = motors["control"][:, :4] @ np.linalg.pinv(MIX).T
    if alter:
        alter(motors["control"], wrench)
    extra = [
        Series(topic, SETPOINT, {k: v[::5] for k, v in (stamps | {"xyz": xyz}).items()})
        for topic, xyz in (
            ("vehicle_torque_setpoint", wrench[:, :3]),
            ("vehicle_thrust_setpoint", wrench[:, 3:]),
        )
    ]
    if requests_us is not None:
        fields = {"timestamp": stamps["timestamp"][::50] - requests_us}
        extra.append(Series("trajectory_setpoint", "uint64 timestamp\n", fields))
    topics["actuator_motors"] = {k: v[phase::25] for k, v in (motors | stamps).items()}
    return ulog_pieces(topics, parameters, extra), motors


@pytest.mark.parametrize("phase", [0, 2], ids=["the same runs", "other runs"])
def test_the_setpoints_give_the_commands_at_50_hz(tmp_path, phase):
    pieces, motors = default_log(phase=phase)
    flight = read_log(saved(tmp_path, pieces))
    found, flown = flight.commands.values, motors["control"][:-5, :4]
    np.testing.assert_allclose(found[::5], flown[::5], atol=1e-5)
    straight = np.interp(np.arange(len(flown)), np.arange(0, len(flown), 5), flown[::5, 0])
    assert np.std((found - flown)[:-5, 0]) < np.std((straight - flown[:, 0])[:-5])
    assert flight.command_step_s == pytest.approx(0.02)
    assert not flight.warnings and not flight.command_timing.doubt


@pytest.mark.parametrize("phase", [0, 2], ids=["the same runs", "other runs"])
def test_an_allocation_that_we_cannot_reproduce_falls_back_with_a_note(tmp_path, phase):
    def stronger(control, wrench):
        wrench[:, :3] *= 0.7
        wrench[:, 5] *= 1.01

    flight = read_log(saved(tmp_path, default_log(phase=phase, alter=stronger)[0]))
    assert np.diff(flight.commands.time_s) == pytest.approx(0.1)
    assert "Only the logged ones were used" in flight.warnings[-1]


def test_a_stretch_that_disagrees_is_left_out(tmp_path):
    def failed(control, wrench):
        control[500:1000, 2] = np.nan

    flight = read_log(saved(tmp_path, default_log(alter=failed)[0]))
    assert np.diff(flight.commands.time_s).max() == pytest.approx(2.1, abs=0.05)
    assert "25% of the time" in flight.warnings[0]


def test_a_change_of_airmode_is_followed(tmp_path):
    def saturating(control, wrench):
        wrench[:] = [0.3, 0, 0, 0, 0, -0.1]
        for rows, airmode in ((slice(0, 1000), 0), (slice(1000, None), 1)):
            allocator = Allocator(MIX, airmode)
            control[rows, :4] = allocator.allocate(wrench[rows, :3], wrench[rows, 3:])

    pieces, _ = default_log(PARAMETERS | {"MC_AIRMODE": 0}, alter=saturating)
    pieces.insert((len(pieces) + 40) // 2, ulog_message(b"P", ulog_parameter("MC_AIRMODE", 1)))
    assert len(read_log(saved(tmp_path, pieces)).commands.time_s) > 1900


def test_the_timing_is_surer_where_the_loggers_phase_wanders(tmp_path):
    wandering_us = np.arange(40, dtype=np.uint64) * 7000 % 20_000
    unknown, locked, wandering = (
        read_log(saved(tmp_path, default_log(requests_us=ages)[0])).command_timing.std_s
        for ages in (None, np.uint64(4000), wandering_us)
    )
    assert unknown == pytest.approx(0.0016) == locked
    assert wandering < locked / 3


@pytest.mark.parametrize("name", ["tiny", "hexa"])
def test_px4s_default_logging_is_enough(flights, name):
    folder = flights / f"sitl/{name}_default_logging"
    truth = json.loads((folder / "truth.json").read_text())
    model = identify(folder / "flight.ulg", mass=truth["mass"])
    for key in ("motor_lag", "inertia_yy", "yaw_ratio"):
        assert model.parameters[key].status == "identified", key
        assert model.require(key) == pytest.approx(truth[key], rel=0.06)
    assert model.is_whole or name == "hexa"
