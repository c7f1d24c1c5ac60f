"""Real PX4 firmware, in a network namespace of its own. docs/benchmarks.md says what to build."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

VEHICLES = ("small", "default", "large")
CHECKED = ("motor_lag", "inertia_xx", "inertia_yy", "yaw_ratio")
STOCK, AGENT, BRIDGED = "QUAD_SYSID_PX4", "QUAD_SYSID_AGENT", "QUAD_SYSID_PX4_BRIDGED"
WHOLE = "The model is whole."
NAVIGATION = pytest.mark.parametrize(
    "navigation", [(), ("--motion-capture",)], ids=["gnss", "motion_capture"]
)


def flown(program, *arguments, needs=(STOCK,)):
    if missing := [name for name in needs if not os.environ.get(name)]:
        pytest.skip(f"no PX4 SITL: set {' and '.join(missing)}")
    command = [sys.executable, "-m", f"benchmarks.sitl.{program}", *map(str, arguments)]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1], timeout=1500)
    print(output.decode())
    return json.loads(output)


def assert_hovers_calmly(stop):
    assert stop["as_planned"] and stop["mode"] in ("Hold", "Position"), stop
    # The true speed. Under GNSS, a hover follows PX4's estimate, which wanders by over 0.5 m/s.
    assert stop["intended"] == stop["mode"] and stop["speed_m_s"] < 1.0, stop


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize(
    ("link", "needs"),
    [("mavlink", [STOCK]), ("bridge", [BRIDGED, AGENT])],
    ids=["mavlink", "bridge"],
)
def test_a_flight_by_stick_gives_a_model_that_outlasts_the_landing(vehicle, link, needs):
    figures = flown("sticks", vehicle, "--link", link, needs=needs)
    assert figures["whole"] and not figures["withdrawn"]
    assert max(abs(figures["errors"][name]) for name in CHECKED) < 0.05


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("link", ["mavlink", "serial"])
def test_one_link_and_one_call_give_a_model(vehicle, link):
    (run,) = flown("excite", vehicle, "--link", link)["runs"]
    assert run["outcome"] == WHOLE and run["distance_m"] <= 1.5
    assert max(abs(run["errors"][name]) for name in CHECKED) < 0.05


def test_the_vehicle_hovers_after_the_pilots_switch_and_after_a_kill():
    figures = flown("excite", "default", "--runs", 0, "--interrupt")
    for after in (figures["switched"], figures["killed"]):
        assert after["was_offboard"] and after["in_position_mode"] and after["speed_m_s"] < 0.5


@pytest.mark.parametrize("vehicle", ["oblong", "hexacopter", "heavy_double_gains", "laden"])
def test_the_signal_fits_the_motors_in_ten_runs_of_ten(vehicle):
    runs = flown("excite", vehicle, "--runs", 10)["runs"]
    assert [run["outcome"] for run in runs] == 10 * [WHOLE]
    if vehicle != "laden":  # its signal is the weakest
        errors = [run["errors"]["motor_lag"] for run in runs]
        assert abs(sum(errors)) / 10 < 0.015 and max(map(abs, errors)) < 0.05


@NAVIGATION
@pytest.mark.parametrize(
    ("program", "link", "needs"),
    [
        ("excitation", "mavlink", [STOCK]),
        ("excitation", "serial", [STOCK]),
        ("excitation", "bridge", [BRIDGED, AGENT]),
        ("rates", "mavlink", [STOCK, AGENT]),
        ("motors", "bridge", [BRIDGED, AGENT]),
    ],
    ids=["excitation_udp", "excitation_serial", "excitation_bridge", "mpc_rates", "mpc_motors"],
)
def test_ten_stops_end_in_a_hover(program, link, needs, navigation):
    figures = flown(
        "stops", "oblong", "--program", program, "--link", link, *navigation, needs=needs
    )
    flown_tilt_deg = max(stop["flown_tilt_deg"] for stop in figures["stops"])
    for stop in figures["stops"]:
        assert_hovers_calmly(stop)
        assert not stop["failsafe"] and stop["tilt_deg"] <= flown_tilt_deg, stop


@NAVIGATION
def test_a_pulled_cable_ends_in_a_hover_and_offboard_is_not_intended_after_it(navigation):
    arguments = ("--link", "serial", "--ways", "cable", "--count", 4, *navigation)
    for stop in flown("stops", "oblong", *arguments)["stops"]:
        assert_hovers_calmly(stop)


@pytest.mark.parametrize(
    ("level", "link", "delay_s", "max_tilt_deg", "needs"),
    [
        ("rates", "mavlink", 0.2, 58, [STOCK, AGENT]),  # the guard's own limit
        ("motors", "bridge", 0.1, 70, [BRIDGED, AGENT]),  # held motors can pass that in 0.35 s
    ],
    ids=["rates", "motors"],
)
def test_an_mpc_that_hangs_or_is_late_ends_in_a_hover(level, link, delay_s, max_tilt_deg, needs):
    arguments = ("--program", level, "--link", link, "--delay", delay_s, "--ways", "late", "hang")
    for stop in flown("stops", "oblong", *arguments, needs=needs)["stops"]:
        assert_hovers_calmly(stop)
        assert max(stop["flown_tilt_deg"], stop["tilt_deg"]) < max_tilt_deg, stop


def test_an_mpc_that_hangs_briefly_does_not_fly_on():
    arguments = ("--program", "rates", "--ways", "hang", "--hang", 0.31, 0.34, 0.37, 0.41, 0.47)
    for stop in flown("stops", "oblong", *arguments, needs=[STOCK, AGENT])["stops"]:
        assert_hovers_calmly(stop)


@NAVIGATION
def test_a_choice_that_crosses_our_request_is_restored(navigation):
    assert all(
        entry["ends_in_choice"] for entry in flown("crossing", "oblong", *navigation)["tries"]
    )


def test_a_radio_keeps_the_ground_stations_streams():
    figures = flown("links", "oblong", "--link", "radio")
    assert figures["share_kept"] >= 0.8 and figures["seconds_under_80_percent"] <= 4
    assert "57600 baud" in figures["advice"][0]


@NAVIGATION
@pytest.mark.parametrize("busy", [0, 2], ids=["idle", "busy"])
def test_the_chain_by_rates_succeeds_in_ten_runs_of_ten(navigation, busy):
    arguments = ("--runs", 10, "--laps", 1, "--busy", busy, *navigation)
    for run in flown("chain", "oblong", *arguments, needs=[STOCK, AGENT])["runs"]:
        laps = run["identified"]
        assert run["excitation"] == WHOLE and laps["laps_mm"] and laps["hovers"], run
        assert laps["outcome"] == ["It was told to stop."], run


@pytest.mark.parametrize(
    ("level", "link", "needs"),
    [("rates", "mavlink", [STOCK, AGENT]), ("motors", "bridge", [BRIDGED, AGENT])],
    ids=["rates", "motors"],
)
def test_the_mpc_flies_about_as_well_as_on_the_true_model(level, link, needs):
    # The ratio of one flight scatters by about 7%.
    arguments = ("oblong", "--level", level, "--link", link, "--compare")
    models = ("identified", "true", "wrong")
    runs = [flown("chain", *arguments, "--first", name, needs=needs)["runs"][0] for name in models]
    identified, true, _ = (math.hypot(*(run[name]["steady_mm"] for run in runs)) for name in models)
    assert identified < 1.15 * true
