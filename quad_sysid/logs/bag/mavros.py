"""MAVROS's topics in a bag: the IMU in FLU, and outputs with no word of their range."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight
from quad_sysid.logs.bag.channels import Channel
from quad_sysid.mavlink.telemetry import WRAP_US, imu_window_us
from quad_sysid.px4.fields import Fields, nearest, rows_of
from quad_sysid.px4.layouts import CDR_HEADER_BYTES
from quad_sysid.px4.unscaled_outputs import flight_with_unscaled_outputs

IMU, OUTPUTS, BATTERY = "imu/data_raw", "rc/out", "battery"
_FLU_TO_FRD = np.array([1.0, -1.0, -1.0])
_IMU_DOUBLES, _RATE, _FORCE = 37, slice(13, 16), slice(25, 28)  # after sensor_msgs/Imu's header
_PORT_CHANNELS = 16
_REMEDY = "Ask for HIGHRES_IMU and SERVO_OUTPUT_RAW at 250 Hz, with MAVROS's set_message_interval."


def flight_from_mavros(name: str, channels: Mapping[str, Channel]) -> Flight:
    """`channels` are by the topics' names under MAVROS's namespace."""
    imu, outputs = _gathered(_imu(channels[IMU])), _gathered(_outputs(channels[OUTPUTS]))
    if imu is None or outputs is None:
        raise LogError(f"{name}: MAVROS's messages are damaged, or of a type that we don't know.")
    window_us = np.full(len(imu["timestamp"]), imu_window_us(imu["timestamp"], {}))
    imu = {**imu, "gyro_integral_dt": window_us, "accelerometer_integral_dt": window_us}
    # MAVROS does not unwrap the outputs' 32-bit stamps.
    beside_us = imu["timestamp"][nearest(imu["arrival_us"], outputs["arrival_us"])]
    wraps = np.round((beside_us - outputs["timestamp"]) / WRAP_US)
    outputs = {**outputs, "timestamp": outputs["timestamp"] + wraps * WRAP_US}
    # Each further port's message repeats the first port's channels, under its own stamp.
    repeats = np.append(False, ~np.diff(outputs["output"], axis=0).any(axis=1)) & outputs["ports"]
    topics: dict[str, Fields] = {"sensor_combined": imu}
    if BATTERY in channels and (battery := _gathered(_battery(channels[BATTERY]))):
        topics["battery_status"] = battery
    instances = [rows_of(outputs, np.flatnonzero(~repeats))]
    return flight_with_unscaled_outputs(name, topics, instances, {}, _REMEDY)


def _messages(channel: Channel) -> Iterator[tuple[dict[str, np.ndarray], np.ndarray, int]]:
    """For each size of message: its times, its bytes, and where its header ends in them."""
    for size, payloads in channel.payloads_by_size.items():
        bodies = np.frombuffer(payloads, np.uint8).reshape(-1, size)[:, CDR_HEADER_BYTES:]
        if bodies.shape[1] >= 12:
            seconds, nanoseconds, frame_length = _columns(bodies, 0, "<u4", 3).T
            times = {
                "timestamp": seconds * 1e6 + nanoseconds // 1000,
                "arrival_us": np.asarray(channel.arrivals_ns_by_size[size]) / 1e3,
            }
            yield times, bodies, 12 + int(np.median(frame_length))


def _columns(bodies: np.ndarray, start: int, kind: str, count: int) -> np.ndarray:
    """Numbers at the next aligned place; fewer where the messages end."""
    width = np.dtype(kind).itemsize
    start += -start % width
    count = max(min(count, (bodies.shape[1] - start) // width), 0)
    return np.frombuffer(bodies[:, start : start + count * width].tobytes(), kind).reshape(
        len(bodies), count
    )


def _imu(channel: Channel) -> Iterator[Fields]:
    for times, bodies, end in _messages(channel):
        if (values := _columns(bodies, end, "<f8", _IMU_DOUBLES)).shape[1] == _IMU_DOUBLES:
            with np.errstate(all="ignore"):
                rate, force = (values[:, part] * _FLU_TO_FRD for part in (_RATE, _FORCE))
            yield times | {"gyro_rad": rate, "accelerometer_m_s2": force}


def _outputs(channel: Channel) -> Iterator[Fields]:
    for times, bodies, end in _messages(channel):
        if (counts := _columns(bodies, end, "<u4", 1)).shape[1]:
            count = int(np.median(counts))
            values = _columns(bodies, end + -end % 4 + 4, "<u2", min(count, _PORT_CHANNELS))
            padded = np.pad(values, ((0, 0), (0, _PORT_CHANNELS - values.shape[1]))).astype(
                np.float32
            )
            yield times | {"output": padded, "ports": np.full(len(padded), count > _PORT_CHANNELS)}


def _battery(channel: Channel) -> Iterator[Fields]:
    for times, bodies, end in _messages(channel):
        if (voltage := _columns(bodies, end, "<f4", 1)).shape[1]:
            yield times | {"voltage_v": voltage[:, 0]}


def _gathered(parts: Iterator[Fields]) -> Fields | None:
    """In the order of arrival."""
    listed = list(parts)
    if not listed:
        return None
    joined = {name: np.concatenate([part[name] for part in listed]) for name in listed[0]}
    return rows_of(joined, np.argsort(joined["arrival_us"], kind="stable"))
