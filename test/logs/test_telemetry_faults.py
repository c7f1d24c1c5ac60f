"""Telemetry as people have it, read from a log and from a live link."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from logs.log_builders import PARAMETERS, flown_topics, saved

from quad_sysid.api import resolve_vehicle
from quad_sysid.errors import LogError, VehicleError
from quad_sysid.logs import read_log
from quad_sysid.mavlink.frames import FrameScanner, dialect
from quad_sysid.mavlink.records import MavlinkRecords
from quad_sysid.mavlink.telemetry import Telemetry
from quad_sysid.online.memory import Memory
from quad_sysid.px4.unscaled_outputs import for_vehicle
from quad_sysid.simulation.body import X500

STAMPS_US = flown_topics()["sensor_combined"]["timestamp"][:1600:2]
FORCES = flown_topics()["sensor_combined"]["accelerometer_m_s2"][:1600:2]
SIGNALS = flown_topics()["actuator_motors"]["control"][:1600:2, :4]
PWM, DSHOT = (1100, 1900), (109, 1999)


def wired(prefix="PWM_MAIN", limits=PWM):
    values = [{"FUNC": 100 + n, "MIN": limits[0], "MAX": limits[1]} for n in range(1, 5)]
    return {f"{prefix}_{k}{n}": v for n, row in enumerate(values, 1) for k, v in row.items()}


TABLE = PARAMETERS | wired() | {"IMU_INTEG_RATE": 250}


def download(table=TABLE, lost=()):
    link = dialect().MAVLink(None, 1, 1)
    return [
        link.param_value_encode(name.encode(), value, 9, len(table), index)
        for index, (name, value) in enumerate(table.items())
        if name not in lost
    ]


def flight(limits=PWM, signals=SIGNALS, port=0, gear=False, volts=None, offset_us=0):
    link, messages = dialect().MAVLink(None, 1, 1), []
    outputs = np.round(limits[0] + signals * (limits[1] - limits[0])).astype(int).tolist()
    for row, stamp_us in enumerate((STAMPS_US + offset_us).tolist()):
        messages.append(link.highres_imu_encode(stamp_us, *FORCES[row], *[0.0] * 10, 63))
        if port is not None:
            messages.append(link.servo_output_raw_encode(stamp_us, port, *outputs[row], *[0] * 12))
        if gear:
            messages.append(link.servo_output_raw_encode(stamp_us, 0, 1900, *[0] * 15))
        if volts is not None and not row % 12:
            messages.append(link.sys_status_encode(0, 0, 0, 0, round(1e3 * volts[row]), *[0] * 8))
    return messages


def packed(messages, component=1, time=bytes(8)):
    link = dialect().MAVLink(None, 1, component)
    for link.seq, message in zip(np.arange(len(messages)) % 256, messages, strict=True):
        yield time + bytes(message.pack(link))


def from_log(folder, messages, vehicle=None):
    return for_vehicle(read_log(saved(folder, list(packed(messages)), "f.tlog")), vehicle)


def listening(messages, vehicle=None):
    telemetry, scanner, memory, records = Telemetry(), FrameScanner(), Memory(20, 40, vehicle), None
    frames = scanner.scan(b"".join(packed(messages, time=b"")))
    for start in range(0, len(frames), 250):
        for frame in frames[start : start + 250]:
            telemetry.add(frame)
        records = records or MavlinkRecords(telemetry, vehicle)
        memory.add(records.convert(*telemetry.take()), start)
    return telemetry, records, memory


def from_link(_, messages, vehicle=None):
    _, records, memory = listening(messages, vehicle)
    return memory.flight(records.facts)


@pytest.fixture(params=[from_log, from_link])
def read(request, tmp_path):
    return lambda *arguments: request.param(tmp_path, *arguments)


def assert_flown(found, signals=SIGNALS):
    np.testing.assert_allclose(found.commands.values[-400:, :4], signals[-400:], atol=1e-3)


def supposed(found):
    return {entry.subject: entry for entry in found.suppositions}


def test_a_whole_table_leaves_nothing_open(read):
    assert_flown(found := read(download() + flight()))
    assert not found.suppositions and not found.warnings


@pytest.mark.parametrize(
    "lost", ["PWM_MAIN_MIN3", "PWM_MAIN_MAX1", "PWM_MAIN_FUNC4", "CA_ROTOR_COUNT"]
)
def test_a_lost_parameter_follows_from_the_other_motors(read, lost):
    assert_flown(found := read(download(lost=[lost]) + flight()))
    assert f"{lost} = {TABLE[lost]}" in supposed(found)["parameters"].statement


def test_a_lost_spin_balances_the_others_unless_that_leaves_a_choice(read):
    found = read(download(lost=["CA_ROTOR2_KM"]) + flight())
    assert [rotor.spin for rotor in found.rotors] == ["ccw", "ccw", "cw", "cw"]
    assert "CA_ROTOR2_KM = -0.05" in supposed(found)["rotors"].statement
    assert read(download(lost=["CA_ROTOR1_KM", "CA_ROTOR2_KM"]) + flight()).rotors is None


def test_a_lost_position_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("quad_sysid.api.survey", lambda _: {"problem": None})
    with pytest.raises(VehicleError, match="lacks CA_ROTOR1_PY"):
        resolve_vehicle([from_log(tmp_path, download(lost=["CA_ROTOR1_PY"]) + flight())], None, 2)


def test_a_lost_thrust_model_factor_withholds_hover_until_the_vehicle_states_it(read):
    messages = download(lost=["THR_MDL_FAC"]) + flight()
    assert supposed(read(messages))["thrust_model_factor"].relative_stds["hover_command"] == np.inf
    found = read(messages, replace(X500.vehicle, thrust_model_factor=0.3))
    assert_flown(found, 0.3 * SIGNALS**2 + 0.7 * SIGNALS)
    assert not found.suppositions


@pytest.mark.parametrize("heard", [[], download(TABLE | {"PWM_MAIN_TIM0": -3}, ["PWM_MAIN_TIM0"])])
def test_dshot_shows_in_its_idle(read, heard):
    assert_flown(found := read(heard + flight(DSHOT)))
    assert not supposed(found)["output_range"].relative_stds


@pytest.mark.parametrize(
    ("limits", "rows", "std"),
    [
        ((1000, 2000), slice(None), 0.025),
        ((1, 8191), slice(None), 0.025),
        (PWM, slice(None), np.inf),
        ((1000, 2000), slice(700, None), np.inf),
    ],
    ids=["default", "dronecan", "no maximum", "no idle"],
)
def test_a_range_is_trusted_as_far_as_the_outputs_show_it(read, limits, rows, std):
    assert_flown(found := read(flight(limits)[rows]))
    assert supposed(found)["output_range"].relative_stds["hover_command"] == pytest.approx(
        std, abs=0.01
    )


def test_a_disarmed_output_is_not_taken_for_the_idle(tmp_path):
    signals = np.where(SIGNALS > 0.1, 0.1 + 0.8 * SIGNALS, 0.0)
    signals[-60:] = 0
    found = from_log(tmp_path, flight((1000, 2000), signals))
    assert supposed(found)["output_range"].relative_stds["hover_command"] == np.inf


def test_saturation_settles_the_maximum(tmp_path):
    signals = np.minimum(SIGNALS * 1.3, 1)
    assert_flown(found := from_log(tmp_path, flight((1100, 1950), signals)), signals)
    assert not supposed(found)["output_range"].relative_stds


@pytest.mark.parametrize("main", [{}, {"PWM_MAIN_FUNC1": 400}])
def test_landing_gear_on_the_other_port_is_no_motor(read, tmp_path, main):
    heard = download(PARAMETERS | wired("PWM_AUX") | main)
    assert_flown(read(heard + flight(port=1, gear=True)))
    with pytest.raises(LogError, match="another driver"):
        from_log(tmp_path, heard + flight(port=None, gear=True))
    telemetry, records, _ = listening(heard + flight(port=None, gear=True))
    assert "another driver" in records.problem
    assert telemetry.output_counts == [len(SIGNALS), 0]


@pytest.mark.parametrize("time_constant_s", [0.004, 1.0])
def test_a_filtered_voltage_gets_its_dips_back(read, time_constant_s):
    raw = 16 - (-FORCES[:, 2] / 9.81) ** 1.5 + np.random.default_rng(0).normal(0, 0.02, len(FORCES))
    volts, share = raw.copy(), 1 - np.exp(-0.008 / time_constant_s)
    for row in range(1, len(raw)):
        volts[row] = volts[row - 1] + share * (raw[row] - volts[row - 1])
    later = flight(volts=volts, offset_us=6_400_000)
    found = read(download() + flight(volts=volts) + later)
    assert ("voltage_filter" in supposed(found)) == (time_constant_s == 1)
    assert np.std(found.voltage.values[-10:]) == pytest.approx(np.std(raw[::12][-10:]), rel=0.3)


def test_rate_setpoints_are_timed_by_the_imu_as_their_own_stamp_may_stand_still(read):
    link, messages = dialect().MAVLink(None, 1, 1), download()
    for row, message in enumerate(flight()):
        messages.append(message)
        if not row % 8:
            messages.append(link.attitude_target_encode(5, 0, [1, 0, 0, 0], row / 2, 0, -1, 0.5))
    found = read(messages)
    rows = np.searchsorted(found.body_rate.time_s, found.rate_setpoints.time_s[-50:] - 1e-6)
    expected = [[row + len(SIGNALS) - len(found.body_rate.time_s), 0, -1] for row in rows]
    assert found.rate_setpoints.values[-50:].tolist() == expected


def test_a_second_link_adds_nothing(read):
    first, messages = flight(), []
    for row, message in enumerate(first):
        messages += [message, *first[max(row - 60, 0) :][: row % 3 == 0]]
    assert_flown(read(download() + messages))


@pytest.mark.parametrize("cut", [0, 5, 11, 1000])
@pytest.mark.parametrize("time", [struct.pack(">Q", 1_790_000_000_000_000), b""])
def test_a_log_needs_no_times_no_head_and_no_component_1(tmp_path, time, cut):
    content = b"".join(packed(flight()[:50] + download() + flight()[50:], 2, time))
    assert_flown(read_log(saved(tmp_path, content[cut:])))


def test_each_flight_has_the_parameters_that_it_was_flown_with(tmp_path):
    raised = download(TABLE | wired(limits=(1200, 1900)))
    assert_flown(found := from_log(tmp_path, download() + flight() + raised))
    assert not found.warnings
    shorter = flight((1200, 1900), offset_us=7_000_000)[:1200]
    assert_flown(found := from_log(tmp_path, download() + flight() + raised + shorter))
    assert "PWM_MAIN_MIN1" in found.warnings[0]


def test_flights_across_a_restart_are_joined_only_if_they_are_alike(tmp_path):
    found = from_log(tmp_path, download() + flight() + flight())
    assert len(found.commands.time_s) == 2 * len(SIGNALS) and "vehicle" in supposed(found)
    longer_arm = download(TABLE | {"CA_ROTOR0_PX": 0.3})
    found = from_log(tmp_path, download() + flight() + flight()[:20] + longer_arm + flight()[20:])
    assert found.rotors[0].position[0] == pytest.approx(0.3) and "two vehicles" in found.warnings[0]
    found = from_log(tmp_path, download() + flight()[:1400] + flight(DSHOT, SIGNALS / 2))
    assert_flown(found, SIGNALS / 2)
    assert found.rotors is None and "parameters were downloaded before" in found.warnings[-1]
