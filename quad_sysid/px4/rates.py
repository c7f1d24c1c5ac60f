"""Body rates for logs whose sensor_combined is too sparse to show the dynamics."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from quad_sysid.flight import Stream
from quad_sysid.px4.sensor_lag import butterworth_lag_s, first_order_lag_s
from quad_sysid.quantiles import median_step

RATE_TOPICS = ("vehicle_angular_velocity", "vehicle_angular_acceleration")
_SPARSE_STEP_S = 0.015


def best_body_rate(
    gyro: Stream, filtered: Mapping[str, Stream], parameters: Mapping[str, float]
) -> Stream:
    """The raw gyro has no filters that we might not know, so it wins unless it is far sparser.

    Args:
        filtered: by name, those of RATE_TOPICS that the log has.
    """
    rate = gyro
    lag_s = gyro_filter_lag_s(parameters)
    velocity, acceleration = (filtered.get(topic) for topic in RATE_TOPICS)
    if velocity and _far_denser(velocity, rate):
        rate = Stream(velocity.time_s, velocity.values, lag_s)
    if acceleration and _far_denser(acceleration, rate):
        lag_s += first_order_lag_s(parameters.get("IMU_DGYRO_CUTOFF", 30.0))
        rate = _filled_in(rate, Stream(acceleration.time_s, acceleration.values, lag_s))
    return rate


def gyro_filter_lag_s(parameters: Mapping[str, float]) -> float:
    """By how much vehicle_angular_velocity trails its `timestamp_sample`."""
    return butterworth_lag_s(parameters.get("IMU_GYRO_CUTOFF", 40.0))


def _far_denser(stream: Stream, than: Stream) -> bool:
    return (
        len(stream.time_s) > 3 * len(than.time_s) > 3 and median_step(than.time_s) > _SPARSE_STEP_S
    )


def _filled_in(rate: Stream, acceleration: Stream) -> Stream:
    """Integrate between the rate's samples, which hold the result to the measured rate."""
    time_s = acceleration.time_s - acceleration.lag_s + rate.lag_s
    # PX4 takes backward differences, so each sample covers the step before it.
    steps_s = np.minimum(np.diff(time_s, prepend=time_s[0]), 1.0)
    integral = np.cumsum(np.nan_to_num(acceleration.values) * steps_s[:, None], axis=0)
    for summed, measured in zip(integral.T, rate.values.T, strict=True):
        drift = measured - np.interp(rate.time_s, time_s, summed)
        summed += np.interp(time_s, rate.time_s, drift, left=np.nan, right=np.nan)
    integral[np.isnan(acceleration.values)] = np.nan
    return Stream(time_s, integral, rate.lag_s)
