import re
import sys

import numpy as np
from cli.cli_support import run
from logs.log_builders import camera, flown_topics, saved, short_topics, sliced, ulog_pieces

from quad_sysid.cli import progress
from quad_sysid.simulation.writers import write_bag_series


def test_topics_gaps_flight_and_shortfalls_are_shown(capsys, tmp_path):
    topics = sliced(np.r_[0:2700, 2800:3000])
    topics["actuator_motors"] = sliced(slice(0, None, 25))["actuator_motors"]
    other = camera("battery_status", topics["actuator_motors"]["timestamp"][::2], 8)
    status, out, error = run(capsys, "inspect", saved(tmp_path, ulog_pieces(topics, extra=[other])))
    assert (status, error) == (0, "")
    assert re.search(r"sensor_combined +2900 +250 Hz +1 +0.404 s", out)
    assert re.search(r"battery_status +60 +5.0 Hz +0", out)
    assert 7 < float(re.search(r"Time in flight: (\S+) s", out)[1]) < 11
    assert "Excitation, yaw" in out and "SDLOG_PROFILE" in out and "--mass is enough" in out
    assert re.search("will do only in part: .*commands are too slow", out)


def test_the_verdict_comes_first_and_other_topics_only_on_request(capsys, tmp_path):
    other = camera("cpuload", flown_topics()["actuator_motors"]["timestamp"][::50], 8)
    log = saved(tmp_path, ulog_pieces(flown_topics(), extra=[other]))
    out = run(capsys, "inspect", log)[1]
    assert out.startswith("This log will do") and "cpuload" not in out and "1 more" in out
    assert "cpuload" in run(capsys, "inspect", log, "--all-topics")[1]


def test_a_trial_fit_says_which_signals_are_used_and_what_is_lacking(capsys, flights):
    folder = flights / "simulated/x500_battery"
    out = run(capsys, "inspect", folder / "flight.ulg")[1]
    assert "The voltage was used" in out and "will do for all axes" in out
    folder = flights / "crazyflie"
    out = run(capsys, "inspect", folder / "log16", "--vehicle", folder / "vehicle.yaml")[1]
    assert re.search("only in part: .*no usable motor_lag", out)


def test_logs_that_will_not_do_still_show_their_topics(capsys, tmp_path):
    stamps_us = flown_topics()["sensor_combined"]["timestamp"][::10]
    write_bag_series(tmp_path / "bag", [camera("/camera/image", stamps_us, 8)], "sqlite3")
    for log, row, cause in (
        (tmp_path / "bag", "/camera/image +300 +25 Hz", "Record /fmu/out/sensor_combined"),
        (saved(tmp_path, ulog_pieces(sliced(slice(0, 250)))), "actuator_motors +250", "no flight"),
    ):
        status, out, error = run(capsys, "inspect", log)
        assert status == 1 and re.search(row, out) and "will not do" in out and cause in error


def test_only_a_long_read_on_a_terminal_shows_progress(capsys, tmp_path, monkeypatch):
    log, shown = saved(tmp_path, ulog_pieces(short_topics())), {}
    for terminal, quiet_s in ((True, 0), (True, 60), (False, 0)):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        monkeypatch.setattr(progress, "QUIET_S", quiet_s)
        shown[terminal, quiet_s] = run(capsys, "inspect", log)[2]
    assert shown.pop((True, 0)).endswith("Reading 'flight.ulg': 100%\r\033[K")
    assert set(shown.values()) == {""}
