"""Body rates for logs whose sensor_combined is too sparse to show the dynamics."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from quad_sysid.flight import Stream, Supposition
from quad_sysid.px4.sensor_lag import butterworth_lag_s, first_order_lag_s, notch_lag_s
from quad_sysid.quantiles import median_step

RATE_TOPICS = ("vehicle_angular_velocity", "vehicle_angular_acceleration")
_SPARSE_STEP_S = 0.015
_DEFAULT_CUTOFF_HZ, _NOTCH_WIDTH_HZ = 40.0, 20.0
_NOTCHES = ("IMU_GYRO_NF0", "IMU_GYRO_NF1", "IMU_GYRO_NF")  # the last up to PX4 1.12
_UNKNOWN_FILTER_STD_S = 0.0015  # a low-pass of 30 Hz adds 1.9 ms, and so do a quad's moving notches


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
    lag_s = butterworth_lag_s(parameters.get("IMU_GYRO_CUTOFF", _DEFAULT_CUTOFF_HZ))
    for notch in _NOTCHES:
        center_hz = parameters.get(f"{notch}_FRQ", parameters.get(f"{notch}_FREQ", 0.0))
        lag_s += notch_lag_s(center_hz, max(parameters.get(f"{notch}_BW", _NOTCH_WIDTH_HZ), 0.0))
    return lag_s


def gyro_filter_suppositions(parameters: Mapping[str, float]) -> list[Supposition]:
    """What `gyro_filter_lag_s` can't know."""
    if "IMU_GYRO_CUTOFF" not in parameters:
        statement = (
            "The body rates have passed PX4's filters, whose settings are not in the data. They "
            f"are taken to be the default low-pass of {_DEFAULT_CUTOFF_HZ:g} Hz, and no notch."
        )
    elif parameters.get("IMU_GYRO_DNF_EN"):
        statement = (
            "The body rates have passed notch filters that follow the rotors (IMU_GYRO_DNF_EN), "
            "whose lag is unknown and taken as none."
        )
    else:
        return []
    remedy = "Record sensor_combined at 100 Hz or more: it is unfiltered."
    return [Supposition("sensor_filter", statement, remedy, lag_std_s=_UNKNOWN_FILTER_STD_S)]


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
