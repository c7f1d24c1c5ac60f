import numpy as np
import pytest
from logs.log_builders import saved, sliced, ulog_pieces

from quad_sysid.errors import LogError
from quad_sysid.logs import read_log
from quad_sysid.simulation.writers import Series, ulog_message, ulog_parameter
from quad_sysid.vehicle import command_from_signal

DEFINITION = "uint64 timestamp\nuint32 noutputs\nfloat32[16] output\n"
DISARMED, IDLE = slice(0, 20), slice(20, 40)
FIRST, LATER = (0, 1, 2, 3), (5, 4, 7, 6)


@pytest.fixture(scope="module")
def flown():
    topics = sliced(slice(1000, 1600))
    signals = topics.pop("actuator_motors")["control"][:, :4]
    signals[IDLE] = 0
    return topics, signals


def assigned(prefix, channels, limits=None):
    parameters = {f"{prefix}_FUNC{c + 1}": 101 + motor for motor, c in enumerate(channels)}
    for end, limit in zip(("MIN", "MAX"), limits or (), strict=False):
        parameters |= {f"{prefix}_{end}{channel + 1}": limit for channel in channels}
    return parameters


def instance(flown, channels, low, high, disarmed, signals=None):
    stamps_us = flown[0]["sensor_combined"]["timestamp"]
    output = np.zeros((len(stamps_us), 16))
    output[:, channels] = np.round(low + (flown[1] if signals is None else signals) * (high - low))
    output[DISARMED, channels] = disarmed
    return Series("actuator_outputs", DEFINITION, {"timestamp": stamps_us, "output": output})


def assert_recovered(flight, flown, factor=0.0):
    assert np.isnan(flight.commands.values[DISARMED]).all()
    expected = command_from_signal(flown[1][IDLE.start :], factor)
    np.testing.assert_allclose(flight.commands.values[IDLE.start :], expected, atol=2e-3)
    assert flight.warnings == ()


def timers(*modes):
    return {f"PWM_MAIN_TIM{index}": mode for index, mode in enumerate(modes)}


PWM, DSHOT = (1100, 1900, 900), (109, 1999, 0)
ON_FIRST, ON_LATER = (assigned("PWM_MAIN", channels, PWM[:2]) for channels in (FIRST, LATER))
CASES = {
    "pwm": (ON_LATER, LATER, PWM),
    "aux": (assigned("PWM_AUX", FIRST, PWM[:2]), FIRST, PWM),
    "dshot": (ON_FIRST | timers(-3, 400), FIRST, DSHOT),
    "dshot 1200": (ON_FIRST | timers(-2) | {"DSHOT_MIN": 0.1}, FIRST, (199, 1999, 0)),
    "dshot on the second timer": (ON_LATER | timers(400, -4), LATER, DSHOT),
    "pwm beside a dshot timer": (ON_LATER | timers(-3, 400), LATER, PWM),
    "dronecan": (assigned("UAVCAN_EC", FIRST), FIRST, (1, 8191, 0)),
    "gazebo": (assigned("SIM_GZ_EC", FIRST, (150, 1000)), FIRST, (150, 1000, 0)),
    "gazebo classic": (assigned("PWM_MAIN", FIRST), FIRST, (1000, 2000, 900)),
    "reversed": (
        ON_FIRST | {"PWM_MAIN_REV": 0b0110},
        FIRST,
        (np.array([1100, 1900, 1900, 1100]), np.array([1900, 1100, 1100, 1900]), 900),
    ),
    "mixer 1.9": ({"PWM_MIN": 1050, "PWM_MAX": 1850}, FIRST, (1050, 1850, 900)),
    "mixer 1.13": (
        ON_LATER | {"SYS_CTRL_ALLOC": 0, "PWM_MAIN_MIN": 1075, "PWM_MAIN_MIN2": 1200},
        FIRST,
        (np.array([1075, 1200, 1075, 1075]), 1950, 900),
    ),
    "mixer reversed": (
        {"PWM_MAIN_REV1": 1},
        FIRST,
        (np.array([1950, 1075, 1075, 1075]), np.array([1075, 1950, 1950, 1950]), 900),
    ),
    "mixer dshot": ({"DSHOT_CONFIG": 600, "SYS_USE_IO": 0}, FIRST, DSHOT),
    "mixer pwm beside dshot": ({"DSHOT_CONFIG": 600, "SYS_USE_IO": 1}, FIRST, (1075, 1950, 900)),
    "mixer dronecan": ({"UAVCAN_ENABLE": 3}, FIRST, (1, 8191, 0)),
}


@pytest.mark.parametrize("case", CASES)
def test_each_range_gives_the_commands_from_among_servo_instances(tmp_path, flown, case):
    parameters, channels, levels = CASES[case]
    sweep = 0.5 + 0.3 * np.sin(np.outer(np.arange(len(flown[1])), [0.2, 0.3, 0.5, 0.7]))
    instances = [
        instance(flown, channels, 1500, 1500, 1500),
        instance(flown, channels, 1200, 1800, 1500, sweep),
        instance(flown, channels, *levels),
    ]
    pieces = ulog_pieces(flown[0], parameters | {"THR_MDL_FAC": 0.3}, instances)
    assert_recovered(read_log(saved(tmp_path, pieces)), flown, 0.3)


def test_motors_on_two_drivers_at_once_are_not_read_with_the_others_range(tmp_path, flown):
    instances = [instance(flown, FIRST, 1, 8191, 0), instance(flown, FIRST, *PWM)]
    for order in (instances, instances[::-1], instances[:1], instances[1:]):
        pieces = ulog_pieces(flown[0], ON_FIRST | assigned("UAVCAN_EC", FIRST), order)
        assert_recovered(read_log(saved(tmp_path, pieces)), flown)


def test_fast_outputs_replace_slow_commands(tmp_path, flown):
    slow = {"actuator_motors": sliced(slice(1000, 1600, 25))["actuator_motors"]}
    pieces = ulog_pieces(flown[0] | slow, ON_FIRST, [instance(flown, FIRST, *PWM)])
    assert_recovered(read_log(saved(tmp_path, pieces)), flown)


@pytest.mark.parametrize(
    ("parameters", "channels", "levels", "cause"),
    [
        (ON_FIRST, FIRST, (1, 8191, 0), "fit no range"),
        (ON_LATER | timers(400, -3), LATER, (1250, 1600, 0), "more than one"),
        (ON_FIRST | {"PWM_AUX_FUNC1": 105, "PWM_AUX_FUNC2": 106}, FIRST, PWM, "no single driver"),
        (ON_FIRST | {"CA_R_REV": 1}, FIRST, PWM, "plain multirotor"),
    ],
)
def test_doubtful_outputs_are_refused(tmp_path, flown, parameters, channels, levels, cause):
    pieces = ulog_pieces(flown[0], parameters, [instance(flown, channels, *levels)])
    with pytest.raises(LogError, match=f"SDLOG_PROFILE.*{cause}"):
        read_log(saved(tmp_path, pieces))


def test_outputs_a_little_outside_their_range_get_a_warning(tmp_path, flown):
    signals = flown[1].copy()
    signals[100:200] = np.linspace(1.03, 1.12, 100)[:, None]
    pieces = ulog_pieces(flown[0], ON_FIRST, [instance(flown, FIRST, *PWM, signals)])
    assert "another scale" in read_log(saved(tmp_path, pieces)).warnings[0]


def test_outputs_after_a_change_of_range_are_left_out(tmp_path, flown):
    pieces = ulog_pieces(flown[0], ON_FIRST | {"PWM_AUX_MIN1": 1}, [instance(flown, FIRST, *PWM)])
    pieces.insert(-900, ulog_message(b"P", ulog_parameter("PWM_AUX_MIN1", 2)))
    pieces.insert(-300, ulog_message(b"P", ulog_parameter("PWM_MAIN_MIN1", 1150)))
    flight = read_log(saved(tmp_path, pieces))
    assert 350 < len(flight.commands.time_s) < 500
    assert "PWM_MAIN_MIN1 changed" in flight.warnings[0]
