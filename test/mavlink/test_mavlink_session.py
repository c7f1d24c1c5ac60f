"""The node's side of MAVLink against the simulated PX4, in simulated time."""

import numpy as np
import pytest
from live_support import assert_identified
from mavlink_support import flown_steps, restamped

from quad_sysid.mavlink import frames
from quad_sysid.mavlink.records import MavlinkRecords
from quad_sysid.mavlink.session import WANTED_INTERVALS_US, MavlinkSession
from quad_sysid.online.tracker import Tracker
from quad_sysid.simulation.body import X500
from quad_sysid.simulation.mavlink_vehicle import DEFAULT_INTERVALS_US, MavlinkVehicle

FAST = {key: min(us, DEFAULT_INTERVALS_US.get(key, us)) for key, us in WANTED_INTERVALS_US.items()}


class Link:
    def __init__(self, systems=(1,), wanted=0, loss=0.0):
        self.vehicles = [MavlinkVehicle(X500.vehicle, system) for system in systems]
        self.session, self.tracker = MavlinkSession(wanted), Tracker(X500.vehicle)
        self._records, self._loss, self._random = None, loss, np.random.default_rng(0)
        self.now_s = 0.0

    def deliver(self, messages):
        return b"".join(m for m in messages if self._random.random() >= self._loss)

    def run(self, steps, outgoing=None):
        for index, step in enumerate(steps, 1):
            self.now_s += 0.004
            requests = self.deliver((outgoing or self.session.due)(self.now_s))
            for vehicle in self.vehicles:
                vehicle.receive(requests)
                self.session.receive(self.deliver(vehicle.step(step)), self.now_s)
            if not index % 500 and self.session.parameters_settled(self.now_s):
                self._records = self._records or MavlinkRecords(self.session.telemetry, None)
                batch = self._records.convert(*self.session.telemetry.take())
                self.tracker.update(batch, self.now_s)

    def leave(self):
        self.session.leave()
        self.run(flown_steps()[:750])
        assert self.session.has_left


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_it_gets_a_model_asks_for_nothing_else_and_puts_the_rates_back(loss):
    link = Link(loss=loss)
    (vehicle,) = link.vehicles
    vehicle.intervals_us |= {frames.HIGHRES_IMU: -1, frames.SERVO_OUTPUT_RAW: 50_000}
    before = dict(vehicle.intervals_us)
    link.run(restamped(flown_steps(), 2**32 - 18_000_000))
    assert vehicle.intervals_us == FAST
    assert link.session.telemetry.parameters.values == pytest.approx(vehicle.parameters)
    assert_identified(link.tracker.model, X500)
    link.leave()
    assert vehicle.intervals_us == before
    kinds = {(message.get_type(), getattr(message, "command", 0)) for message in vehicle.heard}
    asked = {("PARAM_REQUEST_LIST", 0), ("PARAM_REQUEST_READ", 0), ("HEARTBEAT", 0)}
    assert kinds <= asked | {("COMMAND_LONG", 510), ("COMMAND_LONG", 511)}


@pytest.mark.parametrize("rebooted", [True, False])
def test_after_a_reboot_or_a_lost_link_it_asks_again_and_keeps_model_and_old_rates(rebooted):
    link = Link()
    (vehicle,) = link.vehicles
    link.run(flown_steps())
    if rebooted:
        vehicle.reboot()
    else:
        link.now_s += 20
    vehicle.parameters["MC_BAT_SCALE_EN"] = 1
    link.run(restamped(flown_steps()[:2000], 0 if rebooted else 36_000_000))
    assert vehicle.intervals_us == FAST
    assert link.session.telemetry.parameters.values["MC_BAT_SCALE_EN"] == 1
    assert_identified(link.tracker.model, X500)
    link.leave()
    assert vehicle.intervals_us == DEFAULT_INTERVALS_US


@pytest.mark.parametrize(
    ("systems", "wanted", "chosen"), [((5, 1), 0, 1), ((5, 3), 0, 5), ((1, 3), 3, 3)]
)
def test_other_vehicles_are_left_alone(systems, wanted, chosen):
    link = Link(systems, wanted)
    link.run(flown_steps()[:1500])
    assert link.session.peer.system == chosen
    for system, vehicle in zip(systems, link.vehicles, strict=True):
        assert vehicle.intervals_us == (FAST if system == chosen else DEFAULT_INTERVALS_US)


def test_a_link_that_answers_nothing_is_not_waited_for_for_ever():
    link = Link()
    link.run(flown_steps()[:499], lambda now_s: link.session.due(now_s) * 0)
    assert not link.session.parameters_settled(link.now_s)
    link.run(flown_steps()[499:], lambda now_s: link.session.due(now_s) * 0)
    records = MavlinkRecords(link.session.telemetry, X500.vehicle)
    assert link.session.parameters_settled(link.now_s)
    assert "1000 to 2000" in records.facts.warnings[0]
