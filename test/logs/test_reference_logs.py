import pytest

from quad_sysid.api import identify
from quad_sysid.errors import QuadSysidError
from quad_sysid.files.result_file import parse_result


@pytest.mark.parametrize("method", ["default", "paper"])
def test_the_ulog_and_both_bags_agree(flights, method):
    folder = flights / "simulated" / "x500"
    ulog, *bags = (
        identify(folder / log, folder / "vehicle.yaml", method=method).parameters
        for log in ("flight.ulg", "bag_mcap", "bag_humble")
    )
    for bag in bags:
        for name in ("motor_lag", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio"):
            tolerance = 0.01 if method == "default" else 0.05
            assert bag[name].value == pytest.approx(ulog[name].value, rel=tolerance), name


@pytest.mark.parametrize(
    ("log", "hover", "warning"),
    [
        ("quad_v1.16_placeholder_geometry.ulg", 0.22, "SDLOG_PROFILE"),
        ("octo_v1.14.ulg", 0.65, "SDLOG_PROFILE"),
        ("quad_v1.13_vibration.ulg", None, "vibration ("),
        ("sitl_v1.15.ulg", None, "SDLOG_PROFILE"),
    ],
)
def test_default_logging_gives_no_dynamics(flights, log, hover, warning):
    model = identify(flights / "px4" / log, mass=1.5)
    assert not {"motor_time_constant", "inertia_xx", "inertia_yy"} & model.usable_values().keys()
    assert any(warning in entry for entry in model.warnings)
    assert parse_result(model.to_json(), log) == model
    if hover:
        assert model.require("hover_command") == pytest.approx(hover, abs=0.01)


def test_a_rotor_failure_is_left_out(flights):
    model = identify(flights / "px4" / "quad_v1.11_fast_outputs.ulg", mass=0.752)
    assert 5 < model.details["data"]["used_time_s"] < 9
    assert model.details["thrust_range"]["signal"][1] < 0.45  # the spin drives motors to 0.6


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("fixed_wing_v1.17.ulg", "no sensor_combined and no actuator_motors"),
        ("bench_v1.6_appended.ulg", "no flight"),
        ("bag_without_imu", "vehicle_local_position.*Record.*sensor_combined"),
    ],
)
def test_useless_logs_say_why(flights, log, cause):
    with pytest.raises(QuadSysidError, match=cause):
        identify(flights / "px4" / log, mass=1.5)
