"""MAVROS's topics in a bag: the IMU in FLU, and outputs with no word of their range."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Flight, Supposition
from quad_sysid.logs.bag.channels import Channel
from quad_sysid.logs.repeats import without_repeats
from quad_sysid.mavlink.telemetry import WRAP_US, imu_window_us, window_suppositions
from quad_sysid.px4.battery import motors_battery, with_unfiltered_voltage
from quad_sysid.px4.fields import Fields, joined, nearest, rows_of
from quad_sysid.px4.layouts import CDR_HEADER_BYTES
from quad_sysid.px4.unscaled_outputs import flight_from_outputs
from quad_sysid.quantiles import median, median_step

IMU, OUTPUTS, BATTERY = "imu/data_raw", "rc/out", "battery"
_FLU_TO_FRD = np.array([1.0, -1.0, -1.0])
_IMU_DOUBLES, _RATE, _FORCE = 37, slice(13, 16), slice(25, 28)  # after sensor_msgs/Imu's header
_PORTS, _CHANNELS = 2, 32
_BATTERY_BYTES = 32  # after the header: seven floats and four bytes, before the lists of cells
_MIN_JITTER_US = 200.0
_ARRIVAL_STAMPS = Supposition(
    "sample_times",
    "MAVROS has stamped the messages on arrival, and the link is taken to delay the IMU and the "
    "outputs alike.",
    "Let MAVROS's time sync settle before the flight.",
    lag_std_s=0.002,
)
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
    topics: dict[str, Fields] = {"sensor_combined": imu}
    if BATTERY in channels and (batteries := _gathered(_battery(channels[BATTERY]))):
        places = batteries["location"]
        each = [rows_of(batteries, np.flatnonzero(places == place)) for place in np.unique(places)]
        topics["battery_status"] = motors_battery(each, imu)
    flight = flight_from_outputs(name, topics, _by_port(outputs), _REMEDY)
    supposed = window_suppositions({})
    if _is_stamped_on_arrival(imu):
        supposed.append(_ARRIVAL_STAMPS)
    return with_unfiltered_voltage(flight).noting(supposed=supposed)


def _by_port(outputs: Fields) -> list[Fields]:
    """Each port's message repeats the other port's channels, under its own stamp."""
    ports = np.split(outputs["output"], _PORTS, axis=1)
    changes = [np.append(True, np.diff(values, axis=0).any(axis=1)) for values in ports]
    time_s, instances = outputs["timestamp"] / 1e6, list[Fields]()
    for values, changed in zip(ports, changes, strict=True):
        rows = np.arange(len(values))
        if ports[1].any():
            rows = without_repeats(time_s, changed, median_step(time_s[changed]))
        instances.append({"timestamp": outputs["timestamp"][rows], "output": values[rows]})
    return instances


def _is_stamped_on_arrival(imu: Fields) -> bool:
    """Before its time sync settles, MAVROS's stamps share the jitter of the link."""
    steps_us, waits_us = np.diff(imu["timestamp"]), np.diff(imu["arrival_us"] - imu["timestamp"])
    jitter_us = median(np.abs(steps_us - median(steps_us)))
    on_a_grid = median(np.abs((steps_us + 250) % 500 - 250)) < 50  # of the IMU's own period
    return jitter_us > max(2 * median(np.abs(waits_us)), _MIN_JITTER_US) and not on_a_grid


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
            values = _columns(bodies, end + -end % 4 + 4, "<u2", min(count, _CHANNELS))
            padded = np.pad(values, ((0, 0), (0, _CHANNELS - values.shape[1])))
            yield times | {"output": padded.astype(np.float32)}


def _battery(channel: Channel) -> Iterator[Fields]:
    for times, bodies, end in _messages(channel):
        if (voltage := _columns(bodies, end, "<f4", 1)).shape[1]:
            places = [_location(body.tobytes(), end + -end % 4 + _BATTERY_BYTES) for body in bodies]
            yield times | {"voltage_v": voltage[:, 0], "location": np.array(places)}


def _location(body: bytes, at: int) -> int:
    """A hash of the text by which MAVROS tells batteries apart. It follows two lists of floats."""
    for _ in range(2):
        at += 4 + 4 * int.from_bytes(body[at : at + 4], "little")
    return zlib.crc32(body[at + 4 : at + 4 + int.from_bytes(body[at : at + 4], "little")])


def _gathered(parts: Iterator[Fields]) -> Fields | None:
    """In the order of arrival."""
    listed = list(parts)
    if not listed:
        return None
    fields = joined(listed)
    return rows_of(fields, np.argsort(fields["arrival_us"], kind="stable"))
