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


def flown(program, *arguments, needs):
    if missing := [name for name in needs if not os.environ.get(name)]:
        pytest.skip(f"no PX4 SITL: set {' and '.join(missing)}")
    command = [sys.executable, "-m", f"benchmarks.sitl.{program}", *arguments]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1], timeout=900)
    print(output.decode())
    return json.loads(output)


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize(
    ("link", "needs"),
    [("mavlink", ["QUAD_SYSID_PX4"]), ("bridge", ["QUAD_SYSID_PX4_BRIDGED", "QUAD_SYSID_AGENT"])],
    ids=["mavlink", "bridge"],
)
def test_a_flight_by_stick_gives_a_model_that_outlasts_the_landing(vehicle, link, needs):
    figures = flown("sticks", vehicle, "--link", link, needs=needs)
    assert figures["whole"] and not figures["withdrawn"]
    assert max(abs(figures["errors"][name]) for name in CHECKED) < 0.05


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_the_vehicle_identifies_itself_and_hovers_when_interrupted(vehicle):
    figures = flown("excite", vehicle, needs=["QUAD_SYSID_PX4", "QUAD_SYSID_AGENT"])
    assert figures["whole_after_s"] <= 12 and figures["distance_m"] <= 1.5 and figures["in_hold"]
    assert max(abs(figures["errors"][name]) for name in (*CHECKED, "thrust_curve")) < 0.05
    for after in (figures["switched"], figures["killed"]):
        assert after["was_offboard"] and after["in_position_mode"] and after["speed_m_s"] < 0.5


@pytest.mark.parametrize("vehicle", ["default", "large"])
def test_the_mpc_flies_on_what_the_excitation_delivers(vehicle):
    needs = ["QUAD_SYSID_PX4_BRIDGED", "QUAD_SYSID_AGENT"]
    # The ratio of one flight scatters by about 7%.
    flights = [flown("chain", vehicle, "--link", "bridge", needs=needs) for _ in range(3)]
    assert all(f["identified"]["in_hold"] and len(f["identified"]["laps_mm"]) >= 8 for f in flights)
    identified, true = (
        math.hypot(*(f[model]["steady_mm"] for f in flights)) for model in ("identified", "true")
    )
    assert identified < 1.15 * true
