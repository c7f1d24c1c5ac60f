"""The excitation and its guards, on the simulated vehicle and in simulated time."""

import copy
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.excitation import Rig, run
from quad_sysid.online.coaching import coaching
from quad_sysid.online.tracker import Tracker
from quad_sysid.piloting.excitation import FLOWN, Excitation
from quad_sysid.piloting.goal import ALL_KNOWN, WHOLE
from quad_sysid.piloting.guard import Limits
from quad_sysid.piloting.multisine import PERIOD_S, Multisine
from quad_sysid.piloting.offboard import Phase
from quad_sysid.px4 import modes
from quad_sysid.simulation.body import X500

TILTED = [math.cos(0.35), math.sin(0.35), 0, 0]  # by 40 degrees


class Tampered(Rig):
    """Changes what the excitation hears, and records what it sends."""

    def __init__(self):
        super().__init__(X500)
        self.changes, self.sent = {}, []

    def deliver(self, topic, fields):
        if (change := self.changes.get(topic, {})) is not None:
            super().deliver(topic, fields | change)
        for extra in ("vehicle_land_detected", "vehicle_local_position"):
            if extra in self.changes:
                super().deliver(extra, self.changes[extra])

    def command(self, topic, fields):
        self.sent.append((topic, fields))
        super().command(topic, fields)

    def asked_modes(self):
        return [fields["param2"] for topic, fields in self.sent if topic == "vehicle_command"]


@pytest.fixture(scope="module")
def snapshots():
    rig = Tampered()
    rig.fly(8, fit=False)
    hovering = copy.deepcopy(rig)
    assert not rig.sent and not rig.excitation.start(rig.now_s)
    rig.fly(3, fit=False)
    assert rig.vehicle.mode == modes.OFFBOARD
    return hovering, rig


@pytest.fixture
def hovering(snapshots):
    return copy.deepcopy(snapshots[0])


@pytest.fixture
def excited(snapshots):
    return copy.deepcopy(snapshots[1])


def assert_steady_and_silent(rig, mode):
    rig.changes, rig.sent = {}, []
    rig.fly(4, fit=False)
    assert (rig.vehicle.mode, rig.sent) == (mode, [])
    assert np.linalg.norm(rig.vehicle.simulator.odometry()["velocity"]) < 0.2


def test_the_channels_share_no_frequency_and_have_a_low_crest_factor():
    shapes = [Multisine(channel) for channel in range(4)]
    frequencies_hz = np.concatenate([shape.frequencies_hz for shape in shapes])
    assert len(set(frequencies_hz)) == len(frequencies_hz)
    for shape in shapes:
        values = np.array([shape.at(time_s) for time_s in np.arange(0, PERIOD_S, 0.01)])
        assert np.abs(values).max() == pytest.approx(1) and values.std() > 0.4


def test_it_fades_in_and_out_and_ends_in_hold_with_a_whole_model(hovering):
    assert not hovering.excitation.start(hovering.now_s)
    hovering.fly(12)
    pushes = [f["acceleration"] for topic, f in hovering.sent if topic == "trajectory_setpoint"]
    pushes = np.linalg.norm([push for push in pushes if np.isfinite(push).all()], axis=1)
    assert max(pushes[:4].max(), pushes[-2:].max()) < 0.6 and pushes.max() > 3
    assert (hovering.excitation.session.outcome, hovering.asked_modes()) == (WHOLE, [6, 4])
    for name in ("motor_lag", "inertia_xx", "inertia_yy", "yaw_ratio"):
        assert hovering.tracker.model.require(name) == pytest.approx(X500.truth()[name], rel=0.03)
    assert_steady_and_silent(hovering, modes.HOLD)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_vehicle_in_wind_gives_a_whole_model(seed):
    found = run(seed)
    assert found.outcome == WHOLE and found.whole_s < 15 and found.distance_m < 1.5
    assert max(score.error for score in found.scores if score.status == "identified") < 0.15


@pytest.mark.parametrize("lag_s, slow", [(0.03, False), (0.1, True)])
def test_slow_motors_are_shaken_at_lower_frequencies(excited, lag_s, slow):
    excited.fly(0.02)
    model = excited.tracker.model
    lag = replace(model.parameters["motor_lag"], value=lag_s)
    excited.excitation.model = replace(model, parameters=model.parameters | {"motor_lag": lag})
    excited.fly(1.5, fit=False)
    excited.sent = []
    excited.fly(2.5, fit=False)
    pushes = [f["acceleration"][:2] for topic, f in excited.sent if topic == "trajectory_setpoint"]
    power = np.sum(np.abs(np.fft.rfft(pushes, axis=0)) ** 2, axis=1)
    mean_hz = np.average(np.fft.rfftfreq(len(pushes), 2.5 / len(pushes)), weights=power)
    assert (mean_hz < 2.8) == slow


def test_coasting_rotors_do_not_make_the_inertias_larger():
    rig = Rig(replace(X500, coasting=6.0))
    rig.fly(8, fit=False)
    rig.excitation.start(rig.now_s)
    rig.fly(8, fit=False)
    rig.fly(0.02)
    assert "coasting" in rig.tracker.model.usable_terms()
    for name in ("inertia_xx", "inertia_yy", "yaw_ratio"):
        assert rig.tracker.model.require(name) == pytest.approx(X500.truth()[name], rel=0.04), name


def test_without_a_model_it_stops_when_time_is_up(excited):
    excited.fly(12.2, fit=False)
    headings = [fields["yaw"] for topic, fields in excited.sent if topic == "trajectory_setpoint"]
    assert np.degrees(np.nanmax(np.abs(headings))) < 70
    assert "Time is up" in excited.excitation.session.outcome
    assert_steady_and_silent(excited, modes.HOLD)


def test_the_signal_stays_inside_tighter_limits(hovering):
    hovering.excitation.session.guard.limits = replace(
        Limits(), max_rate_deg_s=110, max_tilt_deg=18
    )
    assert not hovering.excitation.start(hovering.now_s)
    hovering.fly(8, fit=False)
    assert hovering.excitation.session.phase is Phase.ACTIVE


@pytest.mark.parametrize(
    ("topic", "change", "reason"),
    [
        ("vehicle_status", {"arming_state": 1}, "not armed"),
        ("vehicle_status", {"failsafe": True}, "failsafe"),
        ("vehicle_status", {"nav_state": modes.OFFBOARD}, "does not hover"),
        ("vehicle_status", {"nav_state": 5}, "does not hover"),
        ("vehicle_status", {"is_vtol": True, "vehicle_type": 2}, "multirotor"),
        ("vehicle_status", None, "vehicle_status is missing"),
        ("vehicle_land_detected", {"landed": True}, "on the ground"),
        ("vehicle_local_position", {"xy_valid": False}, "no valid position"),
        ("vehicle_local_position", {"dist_bottom_valid": True, "dist_bottom": 0.6}, "0.6 m"),
        ("vehicle_odometry", {"position": np.array([0, 0, -1.0])}, "min_height"),
        ("vehicle_odometry", {"position": np.full(3, np.nan)}, "no valid position"),
        ("vehicle_odometry", {"velocity": np.array([1.0, 0, 0])}, "max_start_speed"),
        ("vehicle_odometry", None, "vehicle_odometry is missing"),
        ("battery_status", {"remaining": 0.2}, "20%"),
        ("battery_status", {"remaining": math.nan}, "unknown"),
        ("battery_status", None, "set min_battery to 0"),
    ],
)
def test_it_refuses_to_start_and_says_why(hovering, topic, change, reason):
    hovering.changes[topic] = change
    hovering.fly(4 if change is None else 0.6, fit=False)
    assert reason in hovering.excitation.start(hovering.now_s)
    hovering.fly(0.2, fit=False)
    assert not hovering.sent


@pytest.mark.parametrize(
    ("topic", "change", "reason", "within_s"),
    [
        ("vehicle_odometry", {"position": np.array([2.0, 0, -3])}, "max_distance", 0.04),
        ("vehicle_odometry", {"position": np.array([0, 0, -1.8])}, "max_height_change", 0.04),
        ("vehicle_odometry", {"q": TILTED}, "max_tilt", 0.04),
        ("vehicle_odometry", {"angular_velocity": np.array([0, 0, 4.0])}, "max_rate", 0.04),
        ("vehicle_odometry", {"reset_counter": 1}, "reset", 0.04),
        ("vehicle_odometry", {"velocity": np.full(3, np.nan)}, "lost", 0.04),
        ("vehicle_odometry", None, "stale", 0.3),
        ("actuator_motors", {"control": [1.0, 0.5, 0.5, 0.5]}, "saturated", 0.3),
        ("actuator_motors", None, "stale", 1.1),
        ("battery_status", {"remaining": 0.1}, "battery", 0.24),
        ("battery_status", {"warning": 1}, "battery", 0.24),
    ],
)
def test_a_breach_hands_back_at_once(excited, topic, change, reason, within_s):
    excited.changes[topic] = change
    excited.fly(within_s, fit=False)
    asked, final = (2, modes.ALTITUDE) if reason == "lost" else (4, modes.HOLD)
    assert reason in excited.excitation.session.outcome and excited.asked_modes() == [6, asked]
    excited.fly(0.1, fit=False)
    assert_steady_and_silent(excited, final)


def test_without_news_of_the_mode_it_asks_once_and_falls_silent(excited):
    excited.changes |= {"vehicle_status": None, "vehicle_control_mode": None}
    excited.fly(1.7, fit=False)
    assert (
        excited.asked_modes() == [6, 4] and "did not confirm" in excited.excitation.session.outcome
    )
    assert_steady_and_silent(excited, modes.HOLD)


@pytest.mark.parametrize("hover_command", [0.22, 0.78])
def test_the_signal_fits_the_motors_headroom(hover_command):
    linear_n = X500.vehicle.mass * 9.81 / 4 / hover_command
    rig = Rig(replace(X500, thrust_curve_n=(0.0, linear_n, 1e-3)))
    rig.fly(9, fit=False)
    assert not rig.excitation.start(rig.now_s)
    saturation = []
    while rig.excitation.session.running:
        rig.fly(0.1)
        saturation.append(rig.excitation.state.saturated_share)
    assert rig.excitation.session.outcome == WHOLE
    assert max(saturation) < 0.7 * Limits().max_saturation


def test_it_does_not_shake_while_the_identification_lacks_its_data(hovering, excited):
    for rig in (hovering, excited):
        rig.excitation.obstacle = "The link is too slow."
    refusal = hovering.excitation.start(hovering.now_s)
    assert refusal.startswith("The link is too slow.") and "duration:=" in refusal
    excited.fly(3.2, fit=False)
    assert excited.excitation.session.outcome == "The link is too slow."


def test_a_run_of_fixed_length_needs_no_identification():
    rig = Rig(X500)
    rig.excitation = Excitation(Limits(), max_duration_s=3, duration_s=5)
    rig.excitation.obstacle = "Nothing is heard."
    rig.fly(8, fit=False)
    assert not rig.excitation.start(rig.now_s)
    rig.fly(5.9, fit=False)
    assert rig.excitation.session.phase is Phase.ACTIVE
    rig.fly(0.8, fit=False)
    assert (rig.excitation.session.outcome, rig.vehicle.mode) == (FLOWN, modes.HOLD)


def test_with_stock_rotor_positions_it_stops_when_the_rest_is_known(hovering):
    hovering.tracker = Tracker(replace(X500.vehicle, placeholder_geometry=True))
    assert not hovering.excitation.start(hovering.now_s)
    hovering.fly(9.5)
    assert hovering.excitation.session.outcome == ALL_KNOWN
    assert hovering.tracker.model.identifies(["motor_lag", "thrust_curve", "yaw_ratio"])


def test_while_it_runs_nothing_tells_the_pilot_to_move_the_sticks(excited):
    excited.fly(0.02)
    assert "stick" in coaching(excited.tracker.model) or "throttle" in coaching(
        excited.tracker.model
    )
    text = coaching(excited.tracker.model, "Started, at a strength of 1.")
    assert text.startswith("Progress") and "stick" not in text and "throttle" not in text
