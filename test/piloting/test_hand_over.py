"""Borrowing the simulated vehicle and giving it back, on both links, in simulated time."""

import copy
import copyreg
import struct
from collections import deque

import numpy as np
import pytest

from benchmarks.excitation import Rig
from quad_sysid.mavlink.session import GUARD_INTERVALS_US
from quad_sysid.piloting.guard import Limits
from quad_sysid.piloting.mavlink_link import MavlinkLink
from quad_sysid.piloting.offboard import OffboardSession, Phase
from quad_sysid.px4 import modes
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.commander import CommandedVehicle
from quad_sysid.simulation.mavlink_vehicle import MavlinkVehicle

copyreg.pickle(struct.Struct, lambda s: (struct.Struct, (s.format,)))  # to copy pymavlink's state
MODES = {parameters: mode for mode, parameters in modes.MODE_PARAMETERS.items()}


class Bridged(Rig):
    """Our messages take 40 ms, may be lost, and are recorded."""

    def __init__(self, **autopilot):
        super().__init__(X500, limits=Limits())
        self.vehicle = CommandedVehicle(X500, **autopilot)
        self.asked, self.beats, self.ignored, self.failsafes = [], 0, [], 0
        self.hung = self.unplugged = False
        self._under_way = deque()

    @property
    def session(self):
        return self.excitation.session

    def fly(self, duration_s, until=lambda: False):
        for _ in range(round(duration_s / 0.02)):
            super().fly(0.02, fit=False)
            self.failsafes += self.vehicle.failsafe
            while self._under_way and self._under_way[0][0] <= self.now_s:
                self.vehicle.hear(*self._under_way.popleft()[1:])
            if until():
                return

    def deliver(self, topic, fields):
        if not self.unplugged:
            super().deliver(topic, fields)

    def send(self):
        if not self.hung:
            super().send()

    def command(self, topic, fields):
        self.beats += topic == "offboard_control_mode"
        if topic == "vehicle_command":
            self.asked.append(mode := MODES[tuple(fields[f"param{n}"] for n in (1, 2, 3))])
            if mode in self.ignored:
                self.ignored.remove(mode)
                return
        if not self.unplugged:
            self._under_way.append((self.now_s + 0.039, topic, fields))

    def start(self):
        assert not self.excitation.start(self.now_s)

    def excite(self):
        self.start()
        self.fly(3)
        assert self.session.phase is Phase.ACTIVE and self.vehicle.mode == modes.OFFBOARD

    def assert_settles_in(self, mode):
        self.fly(2)
        self.beats, asked = 0, list(self.asked)
        self.fly(1.5)
        assert (self.vehicle.mode, self.vehicle.intended_mode) == (mode, mode)
        assert (self.beats, self.asked, self.session.phase) == (0, asked, Phase.IDLE)
        assert np.linalg.norm(self.vehicle.simulator.odometry()["velocity"][:2]) < 0.4


class OverMavlink(Bridged):
    failure = ""

    def __init__(self, **autopilot):
        super().__init__(**autopilot)
        self.px4, self._bytes = MavlinkVehicle(X500.vehicle), b""
        self.px4.intervals_us = dict(GUARD_INTERVALS_US)
        self.link = MavlinkLink(self, 0, self.excitation.state, self.clock)

    def clock(self):
        return self.now_s

    def hear(self, step):
        frames = b"".join(self.px4.step(step))
        self._bytes += b"" if self.unplugged else frames

    def read(self):
        data, self._bytes = self._bytes, b""
        return data

    def write(self, messages):
        self.px4.receive(b"".join(messages))
        inputs, self.px4.inputs, self.px4.heard = self.px4.inputs, [], []
        for topic, fields in inputs:
            self.command(topic, fields)

    def send(self):
        if not self.hung:
            self.link.obey(self.excitation.step(self.link.poll()))


@pytest.fixture(scope="module", params=[Bridged, OverMavlink])
def hovering(request):
    rigs = {"gnss": request.param(), "motion capture": request.param(gnss=False)}
    for rig in rigs.values():
        rig.fly(7)
    return rigs


@pytest.fixture
def outdoors(hovering):
    return copy.deepcopy(hovering["gnss"])


@pytest.fixture
def indoors(hovering):
    return copy.deepcopy(hovering["motion capture"])


def test_with_a_global_position_it_returns_to_hold(outdoors):
    outdoors.excite()
    session = outdoors.session
    assert session.stop_on_request(outdoors.now_s) == "Stopping." and not session.has_just_ended()
    outdoors.assert_settles_in(modes.HOLD)
    assert (outdoors.asked, outdoors.failsafes) == ([modes.OFFBOARD, modes.HOLD], 0)
    assert session.has_just_ended() and not session.has_just_ended()
    assert session.stop_on_request(outdoors.now_s) == "It is idle."


def test_under_motion_capture_it_returns_to_position_mode_and_knows_so_at_the_start(indoors):
    indoors.excite()
    assert indoors.session.return_mode == modes.POSITION
    indoors.session.stop("told", indoors.now_s)
    indoors.assert_settles_in(modes.POSITION)
    assert (indoors.asked, indoors.failsafes) == ([modes.OFFBOARD, modes.POSITION], 0)


@pytest.mark.parametrize("link", [Bridged, OverMavlink])
def test_with_no_mode_to_return_to_it_refuses(link):
    rig = link(gnss=False, sticks=False)
    rig.fly(7)
    assert "no mode to give the vehicle back to" in rig.excitation.start(rig.now_s)


@pytest.mark.parametrize(
    ("refused", "final"),
    [([modes.HOLD], modes.POSITION), ([modes.HOLD, modes.POSITION, modes.ALTITUDE], modes.LAND)],
)
def test_after_a_refusal_it_holds_the_vehicle_still_and_tries_the_next_mode(
    outdoors, refused, final
):
    outdoors.excite()
    outdoors.ignored = 9 * refused
    outdoors.session.stop("told", outdoors.now_s)
    where_m = outdoors.vehicle.simulator.odometry()["position"]
    outdoors.fly(5, until=lambda: outdoors.vehicle.mode != modes.OFFBOARD)
    assert np.linalg.norm(outdoors.vehicle.simulator.odometry()["position"] - where_m) < 0.6
    outdoors.assert_settles_in(final)
    assert not outdoors.failsafes and "PX4 refused Hold" in outdoors.session.outcome


@pytest.mark.parametrize("lost", [modes.OFFBOARD, modes.HOLD])
def test_a_lost_request_is_repeated(outdoors, lost):
    outdoors.ignored = [lost]
    outdoors.excite()
    outdoors.session.stop("told", outdoors.now_s)
    outdoors.assert_settles_in(modes.HOLD)
    assert outdoors.asked.count(lost) == 2 and not outdoors.failsafes


def test_if_offboard_is_refused_it_gives_up(outdoors):
    outdoors.ignored = 9 * [modes.OFFBOARD]
    outdoors.start()
    assert "already" in outdoors.excitation.start(outdoors.now_s)
    outdoors.fly(3)
    outdoors.assert_settles_in(modes.HOLD)
    assert outdoors.asked == 2 * [modes.OFFBOARD] and "did not enter" in outdoors.session.outcome


@pytest.mark.parametrize("choice", [modes.LAND, modes.ALTITUDE])
@pytest.mark.parametrize("after_s", [0.0, 0.02])
def test_a_choice_that_crosses_our_request_for_offboard_is_restored(outdoors, choice, after_s):
    outdoors.start()
    outdoors.fly(2, until=lambda: outdoors.asked)
    outdoors.fly(after_s)
    outdoors.vehicle.switch_to(choice)
    outdoors.fly(0.2, until=lambda: outdoors.vehicle.mode == modes.OFFBOARD)
    assert outdoors.vehicle.mode == modes.OFFBOARD
    outdoors.fly(0.1)
    assert outdoors.vehicle.mode == choice
    outdoors.assert_settles_in(choice)
    assert not outdoors.failsafes and outdoors.session.outcome == "The flight mode was changed."


def test_a_choice_that_crosses_our_hand_back_is_restored(outdoors):
    outdoors.excite()
    outdoors.session.stop("told", outdoors.now_s)
    outdoors.fly(0.02)
    outdoors.vehicle.switch_to(modes.LAND)
    outdoors.assert_settles_in(modes.LAND)
    assert outdoors.asked == [modes.OFFBOARD, modes.HOLD, modes.LAND]


def test_a_stop_while_the_request_is_under_way_leaves_no_failsafe(indoors):
    indoors.start()
    indoors.fly(2, until=lambda: indoors.asked)
    indoors.session.stop("told", indoors.now_s)
    indoors.assert_settles_in(modes.POSITION)
    assert not indoors.failsafes


@pytest.mark.parametrize("after_s", [0.5, 3.0])
def test_the_pilots_switch_ends_it_and_nothing_is_asked_for(outdoors, after_s):
    outdoors.start()
    outdoors.fly(after_s)
    asked = list(outdoors.asked)
    outdoors.vehicle.switch_to(modes.POSITION)
    outdoors.assert_settles_in(modes.POSITION)
    assert outdoors.asked == asked and "mode was changed" in outdoors.session.outcome


def test_a_rescue_of_px4s_own_is_left_alone_and_offboard_is_not_intended_after_it(outdoors):
    outdoors.excite()
    outdoors.vehicle.rescue = modes.RETURN
    outdoors.fly(3)
    assert outdoors.asked == [modes.OFFBOARD] and "failsafe" in outdoors.session.outcome
    outdoors.vehicle.rescue = None
    outdoors.assert_settles_in(modes.POSITION)


@pytest.mark.parametrize("fault", ["hung", "unplugged"])
@pytest.mark.parametrize("sticks", [True, False])
def test_after_its_own_silence_offboard_does_not_stay_the_intended_mode(outdoors, fault, sticks):
    outdoors.excite()
    outdoors.vehicle.sticks = sticks
    setattr(outdoors, fault, True)
    outdoors.fly(3)
    fallback = outdoors.vehicle.mode
    assert outdoors.vehicle.failsafe and outdoors.vehicle.intended_mode == modes.OFFBOARD
    setattr(outdoors, fault, False)
    outdoors.beats = 0
    outdoors.fly(1.5)
    assert not outdoors.beats
    outdoors.assert_settles_in(fallback)


def test_a_short_hang_ends_in_an_ordinary_hand_back(outdoors):
    outdoors.excite()
    outdoors.hung = True
    outdoors.fly(0.6)
    outdoors.hung = False
    outdoors.assert_settles_in(modes.HOLD)
    assert not outdoors.failsafes and "fell behind" in outdoors.session.outcome


def hung_at_body_rates(offboard_loss_s=1.0):
    rig = Bridged()
    rig.vehicle.offboard_loss_s = offboard_loss_s
    session = OffboardSession(rig.session.guard, "body_rate")
    rig.send = lambda: rig.hung or rig.obey(session.step(rig.now_s))
    rig.fly(8)
    assert not session.start(rig.now_s)
    rig.fly(4)
    assert session.phase is Phase.ACTIVE and not rig.failsafes
    rig.hung = True
    return rig, session


@pytest.mark.parametrize("offboard_loss_s", [1.0, 0.3])
def test_a_held_body_rate_is_cut_short_whatever_px4s_own_timeout(offboard_loss_s):
    rig, _ = hung_at_body_rates(offboard_loss_s)
    rig.fly(0.4)
    assert rig.vehicle.failsafe


@pytest.mark.parametrize("hang_s", [0.3, 0.34, 0.44])
@pytest.mark.parametrize("sticks", [True, False])
def test_a_hang_about_as_long_as_that_never_resumes_the_flight(hang_s, sticks):
    rig, session = hung_at_body_rates()
    rig.vehicle.sticks = sticks
    rig.fly(hang_s)
    rig.hung = False
    rig.fly(3)
    assert (session.phase, session.outcome) == (Phase.IDLE, "The node fell behind.")
    assert rig.vehicle.mode == rig.vehicle.intended_mode != modes.OFFBOARD


def test_motor_commands_that_begin_after_the_start_are_watched():
    rig, deaf = Bridged(), ["actuator_motors"]
    deliver = rig.deliver
    rig.deliver = lambda topic, fields: topic in deaf or deliver(topic, fields)
    rig.fly(7)
    rig.start()
    assert not rig.session.guard.sees_motors
    deaf.clear()
    rig.fly(3)
    deaf.append("actuator_motors")
    rig.fly(1.5)
    assert rig.session.outcome == "The motor commands are stale."
