"""A rigid body with lagged motors, sampled as PX4 would publish it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np

from quad_sysid.px4.layouts import ESC_RPM_WORDS, ODOMETRY_FRAME_NED
from quad_sysid.simulation.autopilot import Autopilot
from quad_sysid.simulation.body import X500, SimulatedVehicle
from quad_sysid.simulation.drive import Drive
from quad_sysid.simulation.plans import MANOEUVRES, Plan
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal, signal_from_command

STEP_US = 4000
STEP_S = STEP_US / 1e6
_BOOT_US = 10_000_000
OFFBOARD_LOSS_S = 1.0  # PX4's COM_OF_LOSS_T
_STEPS_PER_CONTROL_MODE = 125
YAW_DAMPING_1_S = 0.2
_GUST_TIME_S = 0.7
_TURBULENCE_TIME_S = 0.15
_STEPS_PER_MESSAGE = {"battery_status": 50, "vehicle_odometry": 10, "esc_status": 2}
_VOLTAGE_NOISE, _VELOCITY_NOISE_M_S, _SPEED_NOISE = 0.002, 0.03, 0.003
_GUST_SHARE = 0.25  # of the mean wind
_GUST_RAD_S2_PER_M_S = 0.6

Topics = dict[str, dict[str, Any]]  # PX4 fields by topic


def stacked(steps: list[Topics]) -> Topics:
    """The messages of many steps, with each field's values as one array."""
    by_topic: dict[str, list[dict[str, Any]]] = {}
    for step in steps:
        for topic, fields in step.items():
            by_topic.setdefault(topic, []).append(fields)
    return {
        topic: {name: np.array([fields[name] for fields in messages]) for name in messages[0]}
        for topic, messages in by_topic.items()
    }


def step_of(topics: Topics, index: int) -> Topics:
    """The reverse of `stacked`, for topics that have a message in every step."""
    return {
        topic: {name: values[index] for name, values in fields.items()}
        for topic, fields in topics.items()
    }


def _quaternion(rotation: np.ndarray) -> np.ndarray:
    """With w first. SciPy's conversion would take a sixth of the simulation's time."""
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    products = [  # each row is the quaternion times four times one of its parts
        [1 + a + e + i, h - f, c - g, d - b],
        [h - f, 1 + a - e - i, b + d, c + g],
        [c - g, b + d, 1 - a + e - i, f + h],
        [d - b, c + g, f + h, 1 - a - e + i],
    ]
    row = products[max(range(4), key=lambda part: products[part][part])]
    return np.array(row) / math.hypot(*row)


class Simulator:
    """Starts on the ground and flies its plan."""

    def __init__(
        self,
        body: SimulatedVehicle = X500,
        seed: int = 0,
        plan: Plan = MANOEUVRES,
        side_topics: Collection[str] = (),
    ) -> None:
        """`side_topics` may name battery_status, vehicle_odometry and esc_status."""
        self._side_topics, self._side_random = side_topics, np.random.default_rng([seed, 1])
        self._random = np.random.default_rng(seed)
        self.change_body(body)
        self.autopilot = Autopilot(body, plan, STEP_S)
        self._spins = body.vehicle.spins
        self._drive, self._turbulence = Drive(len(self._spins)), np.zeros(len(self._spins))
        whole_steps, self._switch_s = divmod(body.dead_time_s, STEP_S)
        self._pending = deque([self._drive.signals] * (int(whole_steps) + 2), int(whole_steps) + 2)
        self._steps, self._position_ned = 0, np.zeros(3)
        self._velocity_ned, self._rate_frd, self._gusts = np.zeros(3), np.zeros(3), np.zeros(6)
        self._to_world = np.eye(3)
        self._held: np.ndarray | None = None  # the signals that a controller last commanded
        self._commanded_s: float | None = None
        self._accelerometer_bias = self._random.normal(0, 0.02, 3)

    @property
    def time_s(self) -> float:
        """Time since the start."""
        return self._steps * STEP_S

    def change_body(self, body: SimulatedVehicle) -> None:
        """Pick up a payload or damage a rotor. The autopilot is not told."""
        self._body = body
        self._effects = body.rotor_effects() * np.array(body.motor_strengths or 1.0)
        self._effects[3:5] += body.product_of_inertia * self._effects[[4, 3]]

    def odometry(self) -> dict[str, Any]:
        """The true state, as the fields of vehicle_odometry in NED."""
        return {
            "timestamp": self._stamp_us,
            "timestamp_sample": self._stamp_us,
            "pose_frame": ODOMETRY_FRAME_NED,
            "position": self._position_ned.copy(),
            "q": _quaternion(self._to_world),
            "velocity_frame": ODOMETRY_FRAME_NED,
            "velocity": self._velocity_ned.copy(),
            "angular_velocity": self._rate_frd.copy(),
        }

    def step(self, commands: np.ndarray | None = None, stamp_us: int = 0) -> Topics:
        """Advance by one control period, and return the messages published at its end.

        `commands`, one for each rotor as in actuator_motors, arrive from a controller at that end.
        As in PX4, they hold until the next ones, silence the allocator, and keep their `stamp_us`
        unless it is 0 or in the future. After a second without any, the autopilot takes over.
        """
        body, noise = self._body, self._random.standard_normal(12)
        gust_m_s = _GUST_SHARE * body.wind_m_s * math.sqrt(2 * STEP_S / _GUST_TIME_S)
        self._gusts += gust_m_s * noise[:6] - self._gusts * STEP_S / _GUST_TIME_S
        if body.turbulence:
            kicks = self._side_random.standard_normal(len(self._turbulence))
            self._turbulence += body.turbulence * math.sqrt(2 * STEP_S / _TURBULENCE_TIME_S) * kicks
            self._turbulence *= 1 - STEP_S / _TURBULENCE_TIME_S
        # The dead time need not be whole steps, so the command changes inside the step.
        means = self._advance(self._pending[0], self._switch_s) if self._switch_s > 1e-9 else 0.0
        means = (means + self._advance(self._pending[1], STEP_S - self._switch_s)) / STEP_S
        self._steps += 1
        force = means[:3] + self._accelerometer_bias + body.accelerometer_noise_m_s2 * noise[6:9]
        gyro = means[3:] + body.gyro_noise_rad_s * noise[9:]
        now_us = self._stamp_us
        messages: Topics = {
            "sensor_combined": {
                "timestamp": now_us,
                "gyro_rad": gyro,
                "gyro_integral_dt": STEP_US,
                "accelerometer_m_s2": force,
                "accelerometer_integral_dt": STEP_US,
            },
            "vehicle_angular_velocity": {
                "timestamp": now_us,
                "timestamp_sample": now_us,
                "xyz": gyro,
            },
        }
        for topic in self._side_topics:
            if not self._steps % _STEPS_PER_MESSAGE[topic]:
                messages[topic] = {"timestamp": now_us} | self._side_fields(topic)
        return messages | self._control(gyro, commands, stamp_us)

    def release(self) -> None:
        """Drop a controller's last commands, so that the autopilot flies at once."""
        self._held = None

    def record(self, duration_s: float) -> Topics:
        """Fly on, and return each field's values as one array."""
        return stacked([self.step() for _ in range(round(duration_s / STEP_S))])

    @property
    def _stamp_us(self) -> int:
        return _BOOT_US + self._steps * STEP_US

    def _side_fields(self, topic: str) -> dict[str, Any]:
        body, normal = self._body, self._side_random.normal
        if topic == "battery_status":
            share = self._drive.voltage_share * normal(1, _VOLTAGE_NOISE)
            return {"connected": True, "voltage_v": body.voltage_v * share}
        if topic == "esc_status":
            speeds_rad_s = body.max_speed_rad_s * body.rotor_speed(self._drive.signals)[:8]
            reports = np.zeros(ESC_RPM_WORDS.stop, np.int32)
            rpm = speeds_rad_s * 30 / math.pi * normal(1, _SPEED_NOISE, len(speeds_rad_s))
            reports[ESC_RPM_WORDS][: len(rpm)] = rpm
            return {"reports": reports}
        state = self.odometry()
        return state | {"velocity": state["velocity"] + normal(0, _VELOCITY_NOISE_M_S, 3)}

    def _control(self, gyro: np.ndarray, commands: np.ndarray | None, stamp_us: int) -> Topics:
        """Choose the next motor signals; returns the messages that tell of them."""
        factor, was_direct = self._body.vehicle.thrust_model_factor or 0.0, self._held is not None
        if commands is not None:
            self._held = signal_from_command(np.clip(np.nan_to_num(commands), 0, 1), factor)
            self._commanded_s = self.time_s
        elif self.time_s - (self._commanded_s or 0.0) > OFFBOARD_LOSS_S:
            self._held = None
        signals, direct, messages = self._held, self._held is not None, {}
        if signals is None:
            signals = self.autopilot.motor_signals(
                self.time_s, self._position_ned, self._velocity_ned, self._to_world, gyro
            )
        self._pending.append(signals)
        if commands is not None or not direct:
            control = np.full(12, np.nan)
            control[: len(signals)] = command_from_signal(signals, factor)
            stamp_us = min((stamp_us if direct else 0) or self._stamp_us, self._stamp_us)
            stamps = {"timestamp": stamp_us, "timestamp_sample": stamp_us}
            messages["actuator_motors"] = stamps | {"control": control}
        due = direct != was_direct or not self._steps % _STEPS_PER_CONTROL_MODE
        if self._commanded_s is not None and due:
            loops = np.full(8, not direct, dtype=np.uint8)
            messages["vehicle_control_mode"] = {"timestamp": self._stamp_us, "control_loops": loops}
        return messages

    def _advance(self, command: np.ndarray, duration_s: float) -> np.ndarray:
        """Integrate under one command; returns the integrals of specific force and body rate."""
        body, mass_kg = self._body, self._body.vehicle.mass
        change = self._drive.advance(body, command, self.time_s, duration_s)
        signals = self._drive.signals - change / 2
        thrusts_n = body.rotor_thrust_n(signals) * (1 + self._turbulence)
        airspeed = (self._velocity_ned + [body.wind_m_s, 0, 0] - self._gusts[:3]) @ self._to_world
        if body.inflow_1_s and self._position_ned[2] < 0:
            axial_m_s = airspeed @ self._effects[:3] + self._rate_frd @ self._effects[3:]
            speeds = body.rotor_speed(signals) / body.rotor_speed(body.hover_signal)
            thrusts_n = thrusts_n - body.inflow_1_s * mass_kg / len(signals) * speeds * axial_m_s
        wrench = self._effects @ thrusts_n * (1 - body.battery_sag_per_s * self.time_s)
        drag = -airspeed * [body.drag_1_s[0], body.drag_1_s[0], body.drag_1_s[1]]
        force = wrench[:3] / mass_kg + drag
        if self._position_ned[2] >= 0 and (self._velocity_ned[2] > 0 or -force[2] <= GRAVITY_M_S2):
            impact_m_s = max(self._velocity_ned[2], 0.0)
            self._velocity_ned, self._rate_frd = np.zeros(3), np.zeros(3)
            self._position_ned[2] = 0.0
            return np.array([0, 0, -GRAVITY_M_S2 * duration_s - impact_m_s, 0, 0, 0])

        xx, yy, zz = body.inertia_kg_m2
        p, q, r = self._rate_frd.tolist()
        tipping_kg_m = mass_kg * body.drag_height_m
        spin_up_n_m = body.rotor_momentum_n_m_s * (self._spins @ change) / duration_s
        acceleration = _GUST_RAD_S2_PER_M_S * self._gusts[3:] * [1, 1, 0.1] + [
            (wrench[3] + (yy - zz) * q * r + tipping_kg_m * drag[1]) / xx,
            (wrench[4] + (zz - xx) * p * r - tipping_kg_m * drag[0]) / yy,
            (wrench[5] + (xx - yy) * p * q + spin_up_n_m) / zz - YAW_DAMPING_1_S * r,
        ]
        turn = (self._rate_frd + acceleration * duration_s / 2) * duration_s
        self._rate_frd = self._rate_frd + acceleration * duration_s
        x, y, z = turn.tolist()
        skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        self._to_world = self._to_world + self._to_world @ (skew + skew @ skew / 2)
        self._velocity_ned += (self._to_world @ force + [0, 0, GRAVITY_M_S2]) * duration_s
        self._position_ned += self._velocity_ned * duration_s
        if any(body.imu_position_frd_m):
            lever = np.cross(acceleration, body.imu_position_frd_m)
            force = force + lever + skew @ skew @ body.imu_position_frd_m / duration_s**2
        return np.concatenate([force * duration_s, turn])
