import re
import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from logs.log_builders import (
    PARAMETERS,
    assert_holds,
    camera,
    flown_topics,
    saved,
    short_topics,
    sliced,
    ulog_pieces,
)

from quad_sysid.api import identify
from quad_sysid.errors import LogError, NoFlightError, VehicleError
from quad_sysid.estimation.prepare.survey import survey
from quad_sysid.logs import limits, read_log
from quad_sysid.logs.bag.layouts import DEFINITIONS_1_13
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.writers import (
    Series,
    ulog_message,
    ulog_messages,
    ulog_parameter,
    vehicle_parameters,
)
from quad_sysid.vehicle import command_from_signal


def scaled_parameters(offset_m):
    return {
        name: float(np.sign(value) * offset_m) if name.endswith(("PX", "PY")) else value
        for name, value in PARAMETERS.items()
    }


def test_a_written_log_reads_back(tmp_path):
    flight = read_log(saved(tmp_path, ulog_pieces(short_topics()), "no_suffix"))
    assert_holds(flight, short_topics())
    assert (flight.rotors, flight.warnings) == (X500.vehicle.rotors, ())


@pytest.mark.parametrize("tail", [b"", bytes(200_000), b"\xff" * 200_000], ids=len)
def test_a_file_cut_short_is_used_with_a_warning(tmp_path, tail):
    pieces = ulog_pieces(short_topics())
    flight = read_log(saved(tmp_path, [*pieces[:2000], tail or pieces[2000][:20]]))
    assert_holds(flight, short_topics(), at_least=0.64)
    assert re.search("cut short" + "|damaged" * bool(tail), flight.warnings[0])


@pytest.mark.parametrize("filler", [bytes(7), bytes(90_000), b"\0\x30?" * 50], ids=len)
def test_reading_resumes_after_damage(tmp_path, filler):
    sync = ulog_message(b"S", bytes.fromhex("2f731320250cbb12"))  # as PX4 writes twice a second
    pieces = ulog_pieces(short_topics())
    for index in (500, 1501, 2502):
        pieces[index] += filler
        pieces[index + 5] += sync
    flight = read_log(saved(tmp_path, pieces))
    assert_holds(flight, short_topics(), at_least=0.99)
    assert "damaged" in flight.warnings[0] and not flight.placeholder_geometry


def test_damaged_parameters_take_the_trust_from_the_geometry(tmp_path):
    pieces = [bytes(len(p)) if b"THR_MDL_FAC" in p else p for p in ulog_pieces(short_topics())]
    flight = read_log(saved(tmp_path, pieces))
    assert flight.placeholder_geometry and "thrust_model_factor" in flight.warnings[-1]


def test_a_crash_dump_appended_after_a_broken_message_does_no_harm(tmp_path):
    pieces = ulog_pieces(short_topics())
    pieces[-1] = pieces[-1][:11]
    offset = sum(map(len, pieces))
    pieces.append(ulog_message(b"M", b"\0\x19char[200] hardfault_plain" + b"." * 200))
    pieces[1] = ulog_message(b"B", struct.pack("<5Q", 0, 1, offset, 0, 0))
    flight = read_log(saved(tmp_path, pieces))
    assert_holds(flight, short_topics(), at_least=0.998)
    assert flight.warnings == ()


def test_dropouts_stale_samples_and_unknown_messages(tmp_path):
    topics = sliced(np.r_[1000:1400, 1650:2000])
    stale = sliced(np.r_[0, 1000:1400, 1650:2000])
    pieces = ulog_pieces(stale)
    pieces[1000:1000] = [ulog_message(b"O", struct.pack("<H", 1000)), ulog_message(b"Z", b"new")]
    flight = read_log(saved(tmp_path, pieces))
    assert_holds(flight, topics)
    assert len(flight.warnings) == 1 and "dropped 1.0 s" in flight.warnings[0]


def test_several_flights_in_a_log_are_all_used(tmp_path):
    twice = sliced(np.tile(np.arange(3000), 2))
    for fields in twice.values():
        for name in fields.keys() & {"timestamp", "timestamp_sample"}:
            fields[name][3000:] += 100_000_000
    path = saved(tmp_path, ulog_pieces(twice))
    first, second = survey(read_log(path))["stretches_s"]
    assert np.subtract(second, first) == pytest.approx(100, abs=1)
    model = identify(path, mass=2.064)
    assert model.details["data"]["flight_time_s"] > 1.9 * np.diff(first)
    assert model.require("inertia_xx") == pytest.approx(X500.truth()["inertia_xx"], rel=0.05)


def test_commands_before_a_change_of_thr_mdl_fac_get_its_last_meaning(tmp_path):
    flown, expected = short_topics(), short_topics()
    signals = flown["actuator_motors"]["control"].copy()
    flown["actuator_motors"]["control"][500:] = command_from_signal(signals[500:], 0.6)
    expected["actuator_motors"]["control"] = command_from_signal(signals, 0.6)
    pieces = ulog_pieces(flown)
    pieces.insert(-1450, ulog_message(b"P", ulog_parameter("THR_MDL_FAC", 0.6)))  # logged late
    flight = read_log(saved(tmp_path, pieces))
    assert_holds(flight, expected, at_least=0.74)
    assert flight.thrust_model_factor == 0.6 and "THR_MDL_FAC changed" in flight.warnings[0]


def test_old_firmwares_angular_acceleration_fills_in_a_sparse_gyro(tmp_path):
    stamps_us = np.arange(1_000_000, 5_000_000, 4000)

    def rate(time_s):
        return np.sin(2 * np.pi * np.outer(time_s, [2.0, 3.0, 4.0]))

    lag_s = np.sqrt(2) / (2 * np.pi * 40) + 1 / (2 * np.pi * 30)
    filtered = rate(stamps_us / 1e6 - lag_s)
    sparse = stamps_us[::12]
    fields = {
        "sensor_combined": {"timestamp": sparse, "gyro_rad": rate(sparse / 1e6)},
        "actuator_motors": {"timestamp": stamps_us},
        "vehicle_angular_acceleration": {
            "timestamp": stamps_us,
            "timestamp_sample": stamps_us,
            "xyz": np.diff(filtered, axis=0, prepend=filtered[:1]) / 0.004,
        },
    }
    series = [Series(topic, DEFINITIONS_1_13[topic], entry) for topic, entry in fields.items()]
    found = read_log(saved(tmp_path, ulog_messages(series, {}))).body_rate
    assert len(found.time_s) == len(stamps_us)
    expected = rate(found.time_s - found.lag_s)
    np.testing.assert_allclose(found.values[20:-20], expected[20:-20], atol=0.01)


def test_a_dense_filtered_rate_replaces_only_a_sparse_gyro(tmp_path):
    topics = short_topics()
    assert read_log(saved(tmp_path, ulog_pieces(topics))).body_rate.lag_s == 0.002
    topics["sensor_combined"] = sliced(slice(0, None, 5), topics)["sensor_combined"]
    rate = read_log(saved(tmp_path, ulog_pieces(topics))).body_rate
    assert len(rate.time_s) == 1000 and rate.lag_s == pytest.approx(0.0056, abs=1e-4)


@pytest.mark.parametrize(("first", "powered"), [(0, False), (1000, True)])
def test_without_a_flight_slow_commands_are_blamed_only_if_the_motors_ran(tmp_path, first, powered):
    topics = sliced(slice(first, first + 250))
    topics["actuator_motors"] = sliced(slice(0, None, 25), topics)["actuator_motors"]
    with pytest.raises(NoFlightError, match="no flight") as error:
        identify(saved(tmp_path, ulog_pieces(topics)), mass=2)
    assert bool(re.search("only 10 Hz.*SDLOG_PROFILE to 17", str(error.value))) == powered


@pytest.mark.parametrize(
    ("offset_m", "defaults", "stock"),
    [(1.0, 0, True), (0.15, 0, True), (0.25, 0, True), (0.18, 0, False)]
    + [(0.18, 1, True), (0.18, 3, False)],  # set by the airframe's script, or by the user
)
def test_stock_positions_are_recognised(tmp_path, offset_m, defaults, stock):
    pieces = ulog_pieces(short_topics(), scaled_parameters(offset_m))
    pieces.insert(5, ulog_message(b"Q", bytes([defaults]) + ulog_parameter("CA_ROTOR0_PX", 0.0)))
    assert read_log(saved(tmp_path, pieces)).placeholder_geometry == stock


def test_stock_positions_give_no_inertia(tmp_path):
    path = saved(tmp_path, ulog_pieces(flown_topics(), scaled_parameters(0.15)))
    usable = identify(path, mass=2).usable_values()
    assert "motor_lag" in usable and not any("inertia" in name for name in usable)


def test_logs_that_disagree_or_repeat_are_refused(tmp_path):
    first = saved(tmp_path, ulog_pieces(short_topics()))
    swapped = vehicle_parameters(replace(X500.vehicle, rotors=X500.vehicle.rotors[::-1]))
    second = saved(tmp_path, ulog_pieces(short_topics(), swapped), "other.ulg")
    with pytest.raises(VehicleError, match="different rotor geometries"):
        identify([first, second], mass=2)
    with pytest.raises(LogError, match="given twice"):
        identify([first, first], mass=2)


@pytest.mark.parametrize(
    "declared",
    [
        b"uint64_t timestamp;sensor_combined[9999] itself;",
        b"uint64_t timestamp;float[60000] gyro_rad;float[60000] more;",
        b"uint64_t timestamp;float[10] gyro_rad;",
    ],
)
def test_unknown_formats_are_named_and_not_read(tmp_path, declared):
    pieces = ulog_pieces(short_topics())
    pieces[2] = ulog_message(b"F", b"sensor_combined:" + declared)
    with pytest.raises(LogError, match="definition of .?sensor_combined.* damaged"):
        read_log(saved(tmp_path, pieces))


def test_a_format_nested_too_deeply_is_refused_also_when_defined_innermost_first(tmp_path):
    pieces = ulog_pieces(short_topics())
    levels = [b"level0:float x;", *(b"level%d:level%d x;" % (n + 1, n) for n in range(40))]
    levels.append(pieces[2][3:] + b"level40 deep;")
    pieces[2:3] = [ulog_message(b"F", level) for level in levels]
    with pytest.raises(LogError, match="nests over 16 deep"):
        read_log(saved(tmp_path, pieces))


@pytest.mark.parametrize(
    ("limit", "cause"),
    [("MAX_ULOG_BYTES", "larger than"), ("MAX_DEFINITION_BYTES", "definitions")],
)
def test_limits(tmp_path, monkeypatch, limit, cause):
    monkeypatch.setattr(limits, limit, 500)
    with pytest.raises(LogError, match=cause):
        read_log(saved(tmp_path, ulog_pieces(short_topics())))


def test_a_clock_past_mending_is_refused(tmp_path):
    topics = sliced(slice(None))
    topics["sensor_combined"]["timestamp"][::2] += 50_000_000
    with pytest.raises(LogError, match="clock jumps back"):
        read_log(saved(tmp_path, ulog_pieces(topics)))


def test_unrelated_topics_stay_out_of_memory(tmp_path):
    topics = short_topics()
    bulk = camera("frames", topics["sensor_combined"]["timestamp"].repeat(10), 3000)
    path = saved(tmp_path, ulog_pieces(topics, extra=[bulk]))
    tracemalloc.start()
    flight = read_log(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_holds(flight, topics)
    assert peak_bytes < path.stat().st_size / 4


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"ULogEnc\1", "encrypted"),
        (b"#ROSBAG V2.0\n", "ROS 1"),
        (b"\xa3\x95\x80\x80\x59FMT", "ArduPilot.*CSV"),
        (b"H Product:Blackbox flight data recorder", "Betaflight.*CSV"),
        (b"Dear diary\n", "not a log that we know"),
        (b"ULog\x01\x12\x35\1" + bytes(8) + b"\x28\0B" + b"\2" * 40, "feature that we don't know"),
    ],
)
def test_other_files_are_told_apart(tmp_path, content, cause):
    with pytest.raises(LogError, match=f"flight.ulg: .*{cause}"):
        read_log(saved(tmp_path, content))
