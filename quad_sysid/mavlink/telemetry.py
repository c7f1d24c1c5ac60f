"""One autopilot's MAVLink messages, as the PX4 topics and parameters that they came from."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from functools import partial

import numpy as np

from quad_sysid.flight import Supposition
from quad_sysid.mavlink import frames
from quad_sysid.mavlink.frames import LAYOUTS, Frame
from quad_sysid.px4.fields import Fields, Parameters, rows_of
from quad_sysid.px4.layouts import ESC_RPM_WORDS, ODOMETRY_FRAME_NED
from quad_sysid.px4.output_ranges import states_output_limits

RATE_REMEDY = (
    "That takes USB, Ethernet or a UART at 921600 baud; a telemetry radio is too slow. "
    "`quad-sysid check URL` tries a link, and finds the motors' port."
)
MAX_LATENESS_US = 5_000_000  # of a second link; a longer step back is a restart
_NO_INDEX = _NO_VOLTAGE = 0xFFFF
_DEFAULT_WINDOW_US = 5000  # of IMU_INTEG_RATE's 200 Hz
WRAP_US = 1 << 32
_PORT_BYTE = 20  # in SERVO_OUTPUT_RAW
_WINDOW_STD_S = 0.0005  # IMU_INTEG_RATE is seldom outside 200 to 400 Hz
_MAX_PARAMETERS = 10_000  # PX4 has under 3000


class ParameterTable:
    """The parameters heard so far. PX4 announces each change by itself."""

    def __init__(self) -> None:
        self.values: dict[str, float] = {}
        self._count, self._indices = 0, set[int]()

    def add(self, frame: Frame) -> None:
        """Take in a PARAM_VALUE."""
        record, (name, value) = frame.record(), frames.parameter_of(frame)
        if math.isfinite(value) and (name in self.values or len(self.values) < _MAX_PARAMETERS):
            self.values[name] = value
        if record["index"] != _NO_INDEX:
            if record["count"] != self._count:  # a module started, and the indices moved
                self._count, self._indices = int(record["count"]), set()
            self._indices.add(int(record["index"]))

    @property
    def missing(self) -> list[int]:
        """The indices that PX4 has, and that were not heard."""
        return sorted(set(range(self._count)) - self._indices)

    @property
    def complete(self) -> bool:
        """Whether all were heard."""
        return len(self._indices) >= self._count > 0

    @property
    def explains_outputs(self) -> bool:
        """Whether those heard say what the output channels mean."""
        return self.complete or ("THR_MDL_FAC" in self.values and states_output_limits(self.values))


class Telemetry:
    """Gathers one autopilot's frames, and decodes them in bulk."""

    def __init__(self) -> None:
        self.parameters = ParameterTable()
        self.counts: dict[int, int] = defaultdict(int)  # of all frames so far, by message
        self.output_counts = [0, 0]  # likewise by port; port 0 has whatever is on MAIN
        self.autopilot: int | None = None  # its kind, by its heartbeat
        self._added, self._imu_us = 0, 0  # frames so far, and the last stamp taken
        self._taken_us: dict[str | int, int] = {}  # the newest stamp of each topic and port
        self._forget_frames()

    def add(self, frame: Frame) -> None:
        """Take in a frame."""
        self.counts[frame.message_id] += 1
        if frame.message_id == frames.PARAM_VALUE:
            self.parameters.add(frame)
        elif frame.message_id == frames.HEARTBEAT:
            self.autopilot = int(frame.record()["autopilot"])
        else:
            payload = frame.padded()
            if frame.message_id == frames.SERVO_OUTPUT_RAW and payload[_PORT_BYTE] < 2:
                self.output_counts[payload[_PORT_BYTE]] += 1
            self._payloads[frame.message_id] += payload
            self._order[frame.message_id].append(self._added)
            self._added += 1

    @property
    def size_bytes(self) -> int:
        """Of the frames that wait to be decoded."""
        return sum(map(len, self._payloads.values()))

    def take(self) -> tuple[dict[str, Fields], list[Fields]]:
        """What has come since the last call: topics, and the instances of actuator_outputs."""
        imu = self._records(frames.HIGHRES_IMU)
        window_us = np.full(len(imu), imu_window_us(imu["time_us"], self.parameters.values))
        topics: dict[str, Fields] = {
            "sensor_combined": {
                "timestamp": imu["time_us"],
                "gyro_rad": imu["rate"],
                "gyro_integral_dt": window_us,
                "accelerometer_m_s2": imu["force"],
                "accelerometer_integral_dt": window_us,
            }
        }
        topics |= self._side_topics()
        outputs = self.outputs()
        self._imu_us = int(imu["time_us"].astype(np.int64)[-1]) if len(imu) else self._imu_us
        self._forget_frames()
        return (
            {name: self._once_each(name, fields) for name, fields in topics.items()},
            [self._once_each(port, fields) for port, fields in enumerate(outputs)],
        )

    def _once_each(self, stream: str | int, fields: Fields) -> Fields:
        """In the order of their stamps, however many links brought them."""
        stamps_us = fields["timestamp"].astype(np.int64)
        if not len(stamps_us):
            return fields
        taken_us = self._taken_us.get(stream, -1)
        if _latenesses_us(np.append(taken_us, stamps_us)).max() > MAX_LATENESS_US:  # a restart
            self._taken_us[stream] = int(stamps_us[-1])
            return fields
        ordered_us, first = np.unique(stamps_us, return_index=True)
        self._taken_us[stream] = max(taken_us, int(ordered_us[-1]))
        return rows_of(fields, first[ordered_us > taken_us])

    def _side_topics(self) -> dict[str, Fields]:
        millivolts = self._records(frames.SYS_STATUS)["voltage_mv"]
        escs = self._records(frames.ESC_STATUS)
        escs = escs[escs["index"] == 0]  # PX4 1.14 repeats these four in every further batch
        reports = np.zeros((len(escs), ESC_RPM_WORDS.stop), np.int32)
        reports[:, ESC_RPM_WORDS][:, :4] = escs["rpm"]
        topics: dict[str, Fields] = {
            "battery_status": {
                "timestamp": self._beside(frames.SYS_STATUS).astype(np.uint64),
                "voltage_v": np.where(millivolts == _NO_VOLTAGE, 0, millivolts) / 1e3,
            },
            "esc_status": {"timestamp": escs["time_us"], "reports": reports},
        }
        if len(targets := self._records(frames.ATTITUDE_TARGET)):
            # Its own stamp is the attitude setpoint's, which is older and may stand still.
            stamps_us = np.maximum(targets["time_ms"] * 1e3, self._beside(frames.ATTITUDE_TARGET))
            fresh = _is_fresh(targets)
            rates = dict(zip(("roll", "pitch", "yaw"), targets["rates"][fresh].T, strict=True))
            topics["vehicle_rates_setpoint"] = {
                "timestamp": stamps_us[fresh].astype(np.uint64)
            } | rates
        attitudes = self._records(frames.ATTITUDE_QUATERNION)
        if len(states := self._records(frames.LOCAL_POSITION_NED)) and len(attitudes):
            # By the order of arrival, which a reboot does not disturb, and from the faster link.
            fresh = _is_fresh(states)
            states, arrivals = (
                states[fresh],
                np.array(self._order[frames.LOCAL_POSITION_NED])[fresh],
            )
            latest = np.searchsorted(arrivals, self._order[frames.ATTITUDE_QUATERNION])
            topics["vehicle_odometry"] = {
                "timestamp": attitudes["time_ms"].astype(np.uint64) * np.uint64(1000),
                "q": attitudes["q"],
                "velocity_frame": np.full(len(attitudes), ODOMETRY_FRAME_NED),
                "velocity": states["velocity"][(latest - 1).clip(0)],
            }
        return topics

    def outputs(self) -> list[Fields]:
        """The instances of actuator_outputs that wait to be taken."""
        servos, status = map(
            self._records, (frames.SERVO_OUTPUT_RAW, frames.ACTUATOR_OUTPUT_STATUS)
        )
        # Their 32 bits wrap after 71.6 minutes; the IMU's stamps have the rest.
        beside_us = self._beside(frames.SERVO_OUTPUT_RAW)
        lead_us = (servos["time_us"] - beside_us + WRAP_US // 2) % WRAP_US - WRAP_US // 2
        stamps_us = (beside_us + lead_us).clip(0).astype(np.uint64)
        values = np.hstack([servos["first"], servos["last"]]).astype(np.float32)
        instances: list[Fields] = [
            {"timestamp": stamps_us[chosen], "output": values[chosen]}
            for chosen in (servos["port"] == 0, servos["port"] == 1)
        ]
        if len(status) > len(instances[0]["timestamp"]):  # it also carries the first instance
            instances[0] = {"timestamp": status["time_us"], "output": status["output"]}
        return instances

    def _records(self, message_id: int) -> np.ndarray:
        return np.frombuffer(self._payloads[message_id], LAYOUTS[message_id])

    def _beside(self, message_id: int) -> np.ndarray:
        """For each frame, the stamp of the IMU sample before it, or else of the first one."""
        stamps_us = self._records(frames.HIGHRES_IMU)["time_us"].astype(np.int64)
        stamps_us = np.append(self._imu_us or stamps_us[:1].sum(), stamps_us)
        if (_latenesses_us(stamps_us) < MAX_LATENESS_US).all():
            stamps_us = np.maximum.accumulate(stamps_us)
        return stamps_us[np.searchsorted(self._order[frames.HIGHRES_IMU], self._order[message_id])]

    def _forget_frames(self) -> None:
        self._payloads: dict[int, bytearray] = defaultdict(bytearray)
        self._order: dict[int, array] = defaultdict(partial(array, "Q"))


def _latenesses_us(stamps_us: np.ndarray) -> np.ndarray:
    """How far each stamp lies before the newest one so far."""
    return np.maximum.accumulate(stamps_us) - stamps_us


def _is_fresh(records: np.ndarray) -> np.ndarray:
    """False for those that a slower link brings."""
    late_us = _latenesses_us(records["time_ms"] * 1e3)
    return (late_us == 0) | (late_us > MAX_LATENESS_US)


def may_filter_voltage(parameters: Parameters) -> bool:
    """PX4 did so up to 1.15, and the next release brought this parameter."""
    return "MC_YAW_TQ_CUTOFF" not in parameters


def window_suppositions(parameters: Parameters) -> list[Supposition]:
    """What `imu_window_us` supposes."""
    if parameters.get("IMU_INTEG_RATE", 0) > 0:
        return []
    statement = (
        "IMU_INTEG_RATE is not in the data, so each IMU sample is taken as the mean since the one "
        f"before, over {_DEFAULT_WINDOW_US / 1e3:g} ms at most."
    )
    remedy = "Use a ULog, or a telemetry log with the parameters."
    return [Supposition("sensor_filter", statement, remedy, lag_std_s=_WINDOW_STD_S)]


def imu_window_us(stamps_us: np.ndarray, parameters: Parameters) -> int:
    """Samples are means over a window that ends at their stamp; a link may skip some."""
    if (rate_hz := parameters.get("IMU_INTEG_RATE", 0)) > 0:
        return round(1e6 / rate_hz)
    steps_us = np.diff(np.unique(stamps_us).astype(float))
    return int(min(np.percentile(steps_us, 10), _DEFAULT_WINDOW_US)) if len(steps_us) else 0
