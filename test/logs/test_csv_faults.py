"""CSV as people have it."""

import io
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from logs.log_builders import CSV_HEADER, assert_holds, csv_text, flown_topics, saved, short_topics
from pyulog.ulog2csv import convert_ulog2csv
from scipy.signal import butter, lfilter

from quad_sysid.api import identify, read_logs
from quad_sysid.cli.main import main
from quad_sysid.errors import LogError
from quad_sysid.files.columns_file import parse_columns
from quad_sysid.logs import read_log
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.writers import ulog_bytes

TIME, IMU, RATE, COMMANDS = 0, slice(1, 7), slice(4, 7), slice(7, 11)


@cache
def _table():
    return np.loadtxt(io.StringIO(csv_text(flown_topics())), delimiter=",", skiprows=1)


@pytest.fixture
def table():
    return _table().copy()


def written(folder, table, header=CSV_HEADER, name="log.csv"):
    np.savetxt(folder / name, table, "%.6f", ",", header=header, comments="")
    return folder / name


def read(path, **columns):
    return read_logs([path], columns=parse_columns(columns, "columns"))[0]


def lag_std_s(flight, subject):
    return sum(entry.lag_std_s for entry in flight.suppositions if entry.subject == subject)


@pytest.mark.parametrize(
    ("columns", "signal", "stream", "subject"),
    [
        (COMMANDS, "commands", "commands", "command_timing"),
        (IMU, "rate", "body_rate", "sample_times"),
    ],
)
def test_filled_rows_go_and_leave_the_lag_open(tmp_path, table, columns, signal, stream, subject):
    samples = table[::5].copy()
    table[:, columns] = np.repeat(samples[:, columns], 5, axis=0)
    flight = read(path := written(tmp_path, table))
    assert getattr(flight, stream).time_s[-300:] == pytest.approx(samples[-300:, TIME])
    assert lag_std_s(flight, subject) == pytest.approx(0.008)
    assert not lag_std_s(read(path, **{signal: {"timing": "sampled"}}), subject)


def test_held_commands_give_the_lag_only_once_they_are_said_to_be_held(tmp_path, table):
    smooth = identify(written(tmp_path, table), X500.vehicle)
    means = table[:, COMMANDS].reshape(-1, 5, 4).mean(axis=1)
    table[:, COMMANDS] = np.repeat(means, 5, axis=0)
    model = identify(path := written(tmp_path, table), X500.vehicle)
    assert "were held" in model.parameters["motor_lag"].reason and model.require("inertia_xx")
    held = parse_columns({"commands": {"timing": "held"}}, "columns")
    lag_s = identify(path, X500.vehicle, columns=held).require("motor_lag")
    assert lag_s == pytest.approx(smooth.require("motor_lag"), rel=0.02)


def test_interpolated_rows_go(tmp_path, table):
    for column in table.T[COMMANDS]:
        column[:] = np.interp(table[:, TIME], table[::10, TIME], column[::10])
    flight = read(written(tmp_path, table))
    assert np.diff(flight.commands.time_s[-150:]) == pytest.approx(0.04)
    assert "interpolated between samples at 25 Hz" in flight.warnings[0]


def test_coarse_values_are_not_taken_for_filled_ones(tmp_path, table):
    table[:, 1:] = table[:, 1:].round(2)
    flight = read(written(tmp_path, table))
    assert len(flight.commands.time_s) == len(flight.body_rate.time_s) == len(table)


def test_a_dropout_that_was_filled_is_a_gap(tmp_path, table):
    table[2000:2100, 1:] = table[1999, 1:]
    assert np.diff(read(written(tmp_path, table)).commands.time_s).max() == pytest.approx(0.404)


def test_a_filter_shows_in_the_noise_and_can_be_stated(tmp_path, table):
    assert lag_std_s(read(written(tmp_path, table)), "sensor_filter") < 0.001
    table[:, RATE] = lfilter(*butter(2, 30, fs=250), table[:, RATE], axis=0)
    assert 0.006 < lag_std_s(read(path := written(tmp_path, table)), "sensor_filter") < 0.012
    stated = read(path, rate={"filter": {"cutoff": 30}}, acceleration={"filter": "none"})
    assert stated.body_rate.lag_s == pytest.approx(0.0075, abs=1e-4) and not stated.suppositions


@pytest.mark.parametrize("period_s", [0.01, 0.016, 0.1])
def test_stamps_in_bursts_are_spread_out(tmp_path, table, period_s):
    table[:, TIME] = np.ceil(table[:, TIME] / period_s) * period_s
    flight = read(written(tmp_path, table))
    assert np.diff(flight.body_rate.time_s) == pytest.approx(0.004, rel=0.02)
    assert len(flight.commands.time_s) == len(table)


def test_whole_seconds_are_refused(tmp_path, table):
    table[:, TIME] = table[:, TIME].round()
    with pytest.raises(LogError, match="rounds it"):
        read(written(tmp_path, table))


@pytest.mark.parametrize("name", ["IMU", "unknown"])
def test_of_several_imus_the_first_is_read(tmp_path, table, name):
    rows = np.column_stack([np.repeat(table, 2, axis=0), np.tile([0, 1], len(table))])
    rows[1::2, IMU] += 0.1
    assert_holds(read(written(tmp_path, rows, f"{CSV_HEADER},{name}")), flown_topics())


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f+01:00", "%m/%d/%Y %I:%M:%S.%f %p", "%T.%f"])
def test_a_time_of_day_runs_on_past_midnight(tmp_path, form):
    header, *rows = (line.partition(",") for line in csv_text(short_topics()).splitlines())
    start = datetime(2025, 12, 31, 23, 59, 44)
    lines = [f"{start + timedelta(seconds=float(time)):{form}},{rest}" for time, _, rest in rows]
    flight = read(saved(tmp_path, "\n".join(["".join(header), *lines]).encode(), "log.csv"))
    assert np.diff(flight.body_rate.time_s) == pytest.approx(np.full(len(rows) - 1, 0.004))


def test_a_long_preamble_spaces_in_names_and_motors_from_0(tmp_path, table):
    names = "Time,Acc X,Acc Y,Acc Z,Gyro X,Gyro Y,Gyro Z,Motor 0,Motor 1,Motor 2,Motor 3"
    preamble = "".join(f'"time of setting {n}",{n}\n' for n in range(500))
    assert_holds(read(written(tmp_path, table, preamble + names)), flown_topics())


def test_raw_counts_are_named_and_read_by_a_scale(tmp_path, table):
    table *= [1e6, *np.array([1, -1, -1]) * 2048 / 9.81, *np.degrees([1, -1, -1]), *[1889] * 4]
    table[:, COMMANDS] += 158
    names = [
        f"{s}[{n}]"
        for s, count in (("accSmooth", 3), ("gyroADC", 3), ("motor", 4))
        for n in range(count)
    ]
    path = written(
        tmp_path,
        np.column_stack([table[:, :1], table]),
        ", ".join(["loopIteration", "time (us)", *names]),
    )
    with pytest.raises(LogError, match=r"It has loopIteration, time \(us\).*blackbox"):
        read(path)
    columns = Path(__file__).parents[2] / "config/columns_blackbox.yaml"
    assert_holds(read_logs([path], columns=columns)[0], flown_topics())
    with pytest.raises(LogError, match="raw counts.*scale"):
        read(written(tmp_path, _table() * [1, 200, 200, 200, *[1] * 7]))


@pytest.mark.parametrize(
    "rows", [slice(None, None, 30), slice(1000, 2200)], ids=["some", "a third"]
)
def test_corrupt_rows_are_left_out(tmp_path, table, rows):
    table[rows, 1:] = np.random.default_rng(0).uniform(-2000, 2000, table[rows, 1:].shape)
    path = written(tmp_path, table)
    path.write_text(path.read_text().replace("\n", "\n1,2,torn\n", 100))
    flight = read(path)
    assert_holds(flight, flown_topics(), 0.55)
    assert "100 lines" in flight.warnings[0] and "impossible values" in flight.warnings[1]


def test_a_folder_may_have_a_file_for_each_signal(tmp_path, table):
    names = CSV_HEADER.split(",")
    written(tmp_path, table[:, :7], ",".join(names[:7]), "imu.csv")
    with pytest.raises(LogError, match="no column motor_1"):
        read(tmp_path)
    written(tmp_path, table[::2, [0, 7, 8, 9, 10]], ",".join(["time", *names[7:]]), "motors.csv")
    assert_holds(read(tmp_path), flown_topics(), 0.5)


def test_ulog2csvs_folder_reads_as_its_ulog(tmp_path):
    for name in ("a.ulg", "b.ulg"):
        log = saved(tmp_path, ulog_bytes(short_topics(), X500.vehicle), name)
        convert_ulog2csv(str(log), None, str(tmp_path), ",", None, None)
    assert_holds(read_log(tmp_path, "b"), short_topics())
    with pytest.raises(LogError, match="logs a, b. Choose"):
        read_log(tmp_path)
    with pytest.raises(LogError, match="one topic of a ULog"):
        read_log(tmp_path / "a_sensor_combined_0.csv")


@pytest.mark.parametrize("command", ["inspect", "identify", "init", "simulate"])
def test_control_characters_in_a_name_do_not_reach_the_terminal(tmp_path, table, capsys, command):
    path = written(tmp_path, table[::8], name="a\x1b[2J\r\nb\u202e.csv")
    main([command, str(path)])
    shown = "".join(capsys.readouterr())
    assert r"a\x1b[2J\r\nb\u202e.csv" in shown and not set("\x1b\r\u202e") & set(shown)
