"""Each fault of PX4's bridge, fed to the node's core in the batches that the node would make."""

import contextlib

import numpy as np
import pytest
from live_support import assert_identified

from quad_sysid.errors import VehicleError
from quad_sysid.online.tracker import Tracker
from quad_sysid.px4.recorder import Recorder
from quad_sysid.simulation.body import X500

EPOCH_US = 1_790_000_000_000_000


def elapsed_s(records):
    return (records["timestamp"] - 10e6) / 1e6


def uneven_100_hz(records, arrival_s, random):
    kept = np.cumsum(random.integers(2, 4, len(records)))
    return records[kept[kept < len(records)]], arrival_s[kept[kept < len(records)]]


def stalls(records, arrival_s, random):
    kept = (arrival_s % 5 < 4) | (arrival_s > 15)
    return records[kept], arrival_s[kept]


def loss(records, arrival_s, random):
    kept = random.random(len(records)) > 0.2
    return records[kept], arrival_s[kept]


def duplicates(records, arrival_s, random):
    copies = random.choice([1, 1, 2, 3], len(records))
    return records.repeat(copies), arrival_s.repeat(copies)


def reordering(records, arrival_s, random):
    delay_s = random.uniform(0, 0.03, len(records))
    late = random.random(len(records)) < 0.01
    delay_s += 0.3 * (late | np.roll(late, 1))  # in pairs, which look like a short jump back
    order = np.argsort(arrival_s + delay_s)
    return records[order], (arrival_s + delay_s)[order]


def stepping(*steps):
    def fault(records, arrival_s, random):
        offset_us = EPOCH_US + sum(int(step_us) * (arrival_s > at_s) for at_s, step_us in steps)
        records = records.copy()
        for name in {"timestamp", "timestamp_sample"} & set(records.dtype.names):
            records[name] = records[name].astype(np.int64) + offset_us
        return records, arrival_s

    return fault


def nan_commands(records, arrival_s, random):
    if "control" in records.dtype.names and len(records):
        records = records.copy()
        records["control"][(arrival_s < 1) | (np.abs(arrival_s - 9) < 0.2)] = np.nan
        records["control"][np.searchsorted(arrival_s, 12), 2] = np.inf
    return records, arrival_s


def late_commands(records, arrival_s, random):
    kept = (arrival_s > 6) | ("control" not in records.dtype.names)
    return records[kept], arrival_s[kept]


def late_imu(records, arrival_s, random):
    kept = (arrival_s > 6) | ("control" in records.dtype.names)
    return records[kept], arrival_s[kept]


jump_back = stepping((7.99, -0.4e6), (11.5, -0.15e6))
FAULTS = {
    "uneven 100 Hz": [uneven_100_hz],
    "stalls": [stalls],
    "20% loss": [uneven_100_hz, loss],
    "duplicates": [duplicates],
    "reordering": [reordering],
    "jumps back": [jump_back],
    "jumps forward": [stepping((7.99, 0.4e6), (11.5, 3600e6))],
    "to boot time and back": [stepping((8.5, -EPOCH_US), (9.5, EPOCH_US))],
    "NaN commands": [nan_commands],
    "late commands": [late_commands],
    "late IMU": [late_imu],
    "all at once": [uneven_100_hz, stalls, loss, jump_back, duplicates, reordering],
}


def feed(tracker, records, faults=(), start_s=0.0, period_s=2.0):
    random, streams = np.random.default_rng(0), {}
    for topic, samples in records.items():
        streams[topic] = samples, elapsed_s(samples)
        for fault in faults:
            streams[topic] = fault(*streams[topic], random)
    models = []
    for end_s in np.arange(period_s, 16.1, period_s):
        batch = {t: s[(a > end_s - period_s) & (a <= end_s)] for t, (s, a) in streams.items()}
        models.append(tracker.update(batch, start_s + end_s))
    return [model for model in models if model]


@pytest.mark.parametrize("name", FAULTS)
def test_the_model_is_right_despite(manoeuvres, name):
    models = feed(Tracker(X500.vehicle), manoeuvres, FAULTS[name])
    assert_identified(models[-1], X500)
    assert not any("changed" in warning for model in models for warning in model.warnings)
    assert name == "all at once" or not any(model.warnings for model in models)


def test_a_reboot_keeps_the_model_and_the_age_of_its_data(manoeuvres):
    tracker = Tracker(X500.vehicle)
    feed(tracker, manoeuvres)
    for model in feed(tracker, manoeuvres, start_s=100.0):  # the same stamps again
        assert_identified(model, X500)
    tracker.conclude(116.0)
    assert tracker.model.details["data"]["flight_time_s"] > 25
    assert tracker.model.details["oldest_data_at_s"] == pytest.approx(2.5, abs=1)
    assert tracker.model.details["newest_data_at_s"] == pytest.approx(116, abs=0.2)


def test_a_failed_fit_keeps_the_last_model_and_the_bad_data_ages_out(manoeuvres):
    tracker = Tracker(X500.vehicle)
    good = feed(tracker, manoeuvres)[-1]
    fifth_motor = {topic: records[:250].copy() for topic, records in manoeuvres.items()}
    fifth_motor["actuator_motors"]["control"][:, 4] = 0.5
    for records in fifth_motor.values():
        records["timestamp"] += 30_000_000
    with pytest.raises(VehicleError, match="drives 5 motors"):
        tracker.update(fifth_motor, 31.0)
    assert tracker.model is good
    for end in range(500, 4001, 500):
        batch = {topic: records[end - 500 : end] for topic, records in manoeuvres.items()}
        with contextlib.suppress(VehicleError):
            tracker.update(batch, 40 + end / 250)
    assert tracker.model is not good
    assert_identified(tracker.model, X500)


def test_a_full_recorder_keeps_the_newest_and_a_foreign_layout_is_noticed(manoeuvres):
    recorder, imu = Recorder(0.05), manoeuvres["sensor_combined"][:250]
    zenoh_padding = bytes(range(24))
    messages = [b"\0\1\0\0" + record.tobytes()[8:] + zenoh_padding for record in imu]
    for part in (messages[:200], [], [b"\0\1\0\0 damaged", *messages[200:]]):
        recorder.add("sensor_combined", part, [0.0] * len(part))
    recorder.add("actuator_motors", [b"\0\1\0\0" + bytes(52)], [0.0])
    assert (recorder.drain()["sensor_combined"] == imu[-100:]).all()
    assert not len(recorder.drain()["sensor_combined"])
    assert recorder.mismatched == {"actuator_motors"}
