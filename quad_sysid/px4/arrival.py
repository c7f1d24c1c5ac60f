"""Commands placed on the IMU's clock by when they arrived, where their own stamps won't do.

Bags and the node know when each message arrived. The functions here add two fields to commands:
`stamp_error_us`, by how much a stamp lies before the arrival, and `timing_std_us`.
"""

from __future__ import annotations

import numpy as np

from quad_sysid.px4.fields import Fields, nearest
from quad_sysid.px4.topics import SENT_COMMANDS

ARRIVAL_STD_US = 1500.0  # what a link's unknown latency leaves open
_ENVELOPE_SAMPLES = 25  # among so many messages, one came without waiting
_MAX_LATENCY_US = 30e3  # a larger or unsteady offset is one between two clocks
_MAX_LATENCY_SWING_US = 1500.0
_UPLINK_STD_US = 1000.0  # beyond the measured downlink, which it is taken to resemble
_OTHER_CLOCK_US = 100e3  # no link delays one topic so much more than another
_MAX_SCATTER_US = 20e3  # arrival times that follow the stamps less closely are a converter's


def with_arrival_timing(topics: dict[str, Fields]) -> dict[str, Fields]:
    """The topics, with commands checked against or stamped by their `arrival_us`."""
    imu = topics.get("sensor_combined", {})
    if "arrival_us" not in imu or np.count_nonzero(imu["arrival_us"]) < 2:
        return topics
    order = np.argsort(imu["arrival_us"], kind="stable")
    arrival_us = imu["arrival_us"][order].astype(float)
    offset_us = arrival_us - imu["timestamp"][order]
    timed = dict(topics)
    for topic, timing in (("actuator_motors", _bridged), (SENT_COMMANDS, _sent)):
        if len(topics.get(topic, {}).get("arrival_us", ())):
            timed[topic] = {**topics[topic], **timing(topics[topic], arrival_us, offset_us)}
    return timed


def _bridged(commands: Fields, imu_arrival_us: np.ndarray, imu_offset_us: np.ndarray) -> Fields:
    """These shared the IMU's link, so they were as late as the IMU messages around them."""
    arrival_us, stamps_us = commands["arrival_us"].astype(float), commands["timestamp"]
    after = np.searchsorted(imu_arrival_us, arrival_us).clip(1, len(imu_arrival_us) - 1)
    errors_us = arrival_us - stamps_us - imu_offset_us[np.stack([after - 1, after])]
    # In a burst, either neighbour may be the one of the same moment.
    error_us = np.where(abs(errors_us[0]) < abs(errors_us[1]), *errors_us)
    usual_us = np.median(error_us)
    steady = np.median(abs(error_us - usual_us)) < _MAX_SCATTER_US
    imu_stamps_us = imu_arrival_us - imu_offset_us
    early = stamps_us < imu_stamps_us.min() - _OTHER_CLOCK_US
    apart = np.all(early | (stamps_us > imu_stamps_us.max() + _OTHER_CLOCK_US))
    if apart or (steady and abs(usual_us) > _OTHER_CLOCK_US):
        offset_us = imu_offset_us[nearest(imu_arrival_us, arrival_us)]
        return _stamped(arrival_us - offset_us, ARRIVAL_STD_US)
    return {"stamp_error_us": error_us if steady else np.full(len(error_us), np.nan)}


def _sent(commands: Fields, imu_arrival_us: np.ndarray, imu_offset_us: np.ndarray) -> Fields:
    """These act when they reach PX4, whatever their stamps say."""
    from scipy.ndimage import grey_opening  # slow to import, and seldom needed

    arrival_us = commands["arrival_us"].astype(float)
    # The lower envelope, which keeps the steps and ramps of a clock that is being corrected.
    fastest_us = grey_opening(imu_offset_us, _ENVELOPE_SAMPLES, mode="nearest")
    jitter_us = np.median(imu_offset_us - fastest_us)
    low_us, latency_us, high_us = np.percentile(fastest_us, [10, 50, 90])
    if 0 <= latency_us < _MAX_LATENCY_US and high_us - low_us < _MAX_LATENCY_SWING_US:
        # PX4 stamps on our clock, so only the way there is unknown.
        return _stamped(arrival_us, np.hypot(_UPLINK_STD_US, latency_us))
    offset_us = fastest_us[nearest(imu_arrival_us, arrival_us)]
    return _stamped(arrival_us - offset_us, np.hypot(ARRIVAL_STD_US, jitter_us))


def _stamped(time_us: np.ndarray, std_us: float) -> Fields:
    return {
        "timestamp": np.round(time_us.clip(0)).astype(np.uint64),
        "stamp_error_us": np.zeros(len(time_us)),
        "timing_std_us": np.full(len(time_us), std_us),
    }
