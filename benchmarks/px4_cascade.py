"""Our simulated vehicle under a step-by-step copy of PX4's cascade, shaking itself.

It shares no code with the transfer functions that it is there to check.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import signal

from quad_sysid.flight import Flight
from quad_sysid.piloting.multisine import Multisine
from quad_sysid.px4.allocation import Allocator
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.autopilot import Autopilot
from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.plans import HOVER
from quad_sysid.simulation.simulator import STEP_S, YAW_DAMPING_1_S, Simulator, Topics
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal, signal_from_command

NAMES = ("ROLL", "PITCH", "YAW")
_HEIGHT_M, _START_S = 3.0, 6.0
_PEAKS = np.array([4.0, 6.5, 6.5, 1.4])  # m/s^2 up and sideways, and rad/s
_MAX_RATE_RAD_S, _MAX_SPREAD = 1.9, 0.55
_STEPS_PER_LOGGED_SETPOINT = 5
_FREQUENCIES_HZ = np.geomspace(0.02, 0.499 / STEP_S, 4000)

Filter = tuple[np.ndarray, np.ndarray]  # numerator and denominator


@dataclass(frozen=True)
class Px4Vehicle:
    """A body, its autopilot's parameters, and what lies between the two."""

    body: SimulatedVehicle
    parameters: Mapping[str, float]
    mount_hz: float = 0.0  # of a soft mount's rocking in roll and pitch; 0 is rigid
    mount_damping: float = 0.1
    vibration_rad_s: float = 0.0  # RMS, broadband, of the frame below the mount

    def gains(self, part: str) -> np.ndarray:
        """P, I, D or FF for each axis, with K where it applies."""
        values = np.array([self.parameters[f"MC_{name}RATE_{part}"] for name in NAMES])
        return values if part in ("K", "FF") else values * self.gains("K")

    def allocator(self) -> Allocator:
        found = Allocator.from_parameters(self.parameters)
        assert found is not None
        return found

    def mount(self) -> Filter:
        if not self.mount_hz:
            return np.ones(1), np.ones(1)
        corner = 2 / STEP_S * math.tan(math.pi * self.mount_hz * STEP_S)
        damped = [2 * self.mount_damping * corner, corner**2]
        return signal.bilinear(damped, [1, *damped], 1 / STEP_S)

    def gyro_filter(self) -> Filter:
        return signal.butter(2, self.parameters["IMU_GYRO_CUTOFF"], fs=1 / STEP_S)

    def smoother(self, cutoff: str) -> Filter:
        """PX4's first-order filter."""
        cutoff_hz = self.parameters[cutoff]
        share = STEP_S / (STEP_S + 1 / (math.tau * cutoff_hz)) if cutoff_hz else 1.0
        return np.array([share, 0.0]), np.array([1.0, share - 1])

    def true_gains_rad_s2(self) -> np.ndarray:
        """Each axis's angular acceleration per unit of normalised torque, in hover."""
        body, factor = self.body, self.parameters["THR_MDL_FAC"]
        slope_n = body.thrust_curve_n[1] + 2 * body.thrust_curve_n[2] * body.hover_signal
        torques = body.rotor_effects()[3:] @ self.allocator().mix[:, :3]
        per_command_n = slope_n / (2 * factor * body.hover_signal + 1 - factor)
        return np.diag(torques) * per_command_n / body.inertia_kg_m2

    def true_loops(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Once round the rate loop, and round the attitude loop, for small motions."""
        body, s = self.body, 1j * math.tau * _FREQUENCIES_HZ
        back = np.exp(-s * STEP_S)

        def response(digital: Filter) -> np.ndarray:
            return np.polyval(digital[0][::-1], back) / np.polyval(digital[1][::-1], back)

        levers_m = body.rotor_effects()[3 + axis]
        slope_n = body.thrust_curve_n[1] + 2 * body.thrust_curve_n[2] * body.hover_signal
        damping_1_s, lead_s = YAW_DAMPING_1_S, 0.0
        if axis == 2:
            lead_s = body.rotor_momentum_n_m_s / (body.torque_coefficient_m * slope_n)
        else:
            inflow_kg_s = body.inflow_1_s * body.vehicle.mass
            damping_1_s = inflow_kg_s * np.mean(levers_m**2) / body.inertia_kg_m2[axis]
        plant = self.true_gains_rad_s2()[axis] * (1 + lead_s * s) * np.exp(-s * body.dead_time_s)
        plant /= (1 + body.time_constant_s * s) * (1 + body.esc_time_constant_s * s)
        averaged = (1 - back) / (s * STEP_S)  # by the hold, and again by the gyro
        plant *= averaged / (s + damping_1_s)
        sensed = averaged * response(self.gyro_filter())
        if axis == 2:
            plant *= response(self.smoother("MC_YAW_TQ_CUTOFF"))
        else:
            sensed *= response(self.mount())
        p, i, d, ff = (self.gains(part)[axis] for part in ("P", "I", "D", "FF"))
        on_error = p + i * STEP_S * back / (1 - back)
        on_rate = d * (1 - back) / STEP_S * response(self.smoother("IMU_DGYRO_CUTOFF"))
        opened = plant * sensed * (on_error + on_rate)
        closed = plant * (on_error + ff) / (1 + opened)
        return opened, self.parameters[f"MC_{NAMES[axis]}_P"] * closed / s

    def true_rate_lag_s(self, axis: int) -> float:
        """The first-order lag that is nearest to the first second of a step."""
        rates_rad_s, times_s = math.tau * _FREQUENCIES_HZ, np.arange(0, 1, STEP_S)
        closed = (
            self.true_loops(axis)[1] * 1j * rates_rad_s / self.parameters[f"MC_{NAMES[axis]}_P"]
        )
        waves = np.sin(np.outer(times_s, rates_rad_s)) / rates_rad_s
        step = (
            2
            / math.pi
            * (waves @ (closed.real * np.gradient(rates_rad_s)) + times_s * rates_rad_s[0])
        )
        lags_s = np.geomspace(0.01, 3, 600)
        return float(
            lags_s[((-np.expm1(-times_s / lags_s[:, None]) - step) ** 2).sum(axis=1).argmin()]
        )

    def true_margins_deg(self, axis: int) -> tuple[float, ...]:
        """The phase margins of the rate loop and of the attitude loop; 0 for an unstable one."""
        margins_deg = []
        for opened in self.true_loops(axis):
            turned = np.unwrap(np.angle(1j * (1 + opened)))[-1] - math.pi / 2
            crossings = opened[1:][np.diff(np.abs(opened) > 1)]
            margin_deg = np.abs(np.angle(-crossings, deg=True)).min(initial=180.0)
            margins_deg.append(float(margin_deg) if abs(turned) < math.pi else 0.0)
        return tuple(margins_deg)


def px4_parameters(body: SimulatedVehicle) -> dict[str, float]:
    """PX4's defaults, with the body's own rotors."""
    vehicle = body.vehicle
    parameters: dict[str, float] = {"CA_ROTOR_COUNT": len(vehicle.rotors), "MC_BAT_SCALE_EN": 0}
    parameters |= {"IMU_GYRO_CUTOFF": 40.0, "IMU_DGYRO_CUTOFF": 20.0, "MC_YAW_TQ_CUTOFF": 2.0}
    parameters["THR_MDL_FAC"] = vehicle.thrust_model_factor or 0.0
    for index, (position_m, spin) in enumerate(
        zip(vehicle.positions_frd_m, vehicle.spins, strict=True)
    ):
        rotor = {"PX": position_m[0], "PY": position_m[1], "KM": 0.05 * spin}
        parameters |= {f"CA_ROTOR{index}_{key}": float(value) for key, value in rotor.items()}
    for name in NAMES:
        p, i, d, attitude = (0.2, 0.1, 0.0, 2.8) if name == "YAW" else (0.15, 0.2, 0.003, 4.0)
        gains = {
            "RATE_K": 1.0,
            "RATE_P": p,
            "RATE_I": i,
            "RATE_D": d,
            "RATE_FF": 0.0,
            "_P": attitude,
        }
        parameters |= {f"MC_{name}{part}": value for part, value in gains.items()}
    return parameters


class _Running:
    """A digital filter on a few channels, one sample at a time."""

    def __init__(self, digital: Filter, channels: int) -> None:
        self._numerator, self._denominator = (part[:, None] for part in digital)
        self._state = np.zeros((len(self._numerator), channels))

    def __call__(self, sample: np.ndarray) -> np.ndarray:
        output = self._numerator[0] * sample + self._state[0]
        self._state[:-1] = (self._state + self._numerator * sample - self._denominator * output)[1:]
        return output


class Cascade(Autopilot):
    """Stands in for the simulator's autopilot."""

    def __init__(self, vehicle: Px4Vehicle, seed: int) -> None:
        super().__init__(vehicle.body, HOVER, STEP_S)
        self._vehicle, self._random = vehicle, np.random.default_rng([seed, 2])
        self._allocator = vehicle.allocator()
        self._p, self._i, self._d, self._ff = map(vehicle.gains, ("P", "I", "D", "FF"))
        self._attitude_p = np.array([vehicle.parameters[f"MC_{name}_P"] for name in NAMES])
        self._mount, self._gyro = _Running(vehicle.mount(), 2), _Running(vehicle.gyro_filter(), 3)
        self._derivative = _Running(vehicle.smoother("IMU_DGYRO_CUTOFF"), 3)
        self._yaw_output = _Running(vehicle.smoother("MC_YAW_TQ_CUTOFF"), 1)
        self._shapes = [Multisine(channel) for channel in range(4)]
        self._rate, self._integral, self._levels = np.zeros(3), np.zeros(3), np.zeros(4)
        self._heading_rad = self._lift_trim_m_s2 = 0.0
        self._commands = np.full(len(vehicle.body.vehicle.rotors), 0.5)
        self.strength = 1.0  # of the excitation
        self.offboard: tuple[np.ndarray, float] | None = None  # a controller's rates and thrust
        self.latest: tuple[np.ndarray, np.ndarray] | None = None  # the gyro and the rate setpoint

    def motor_signals(
        self,
        time_s: float,
        position: np.ndarray,
        velocity: np.ndarray,
        to_world: np.ndarray,
        gyro: np.ndarray,
    ) -> np.ndarray:
        gyro = gyro + self._random.normal(0, self._vehicle.vibration_rad_s, 3)
        gyro[:2] = self._mount(gyro[:2])
        rate = self._gyro(gyro)
        acceleration, self._rate = self._derivative((rate - self._rate) / STEP_S), rate
        setpoint, thrust = self.offboard or self._outer_loops(time_s, position, velocity, to_world)
        self.latest = gyro, setpoint
        error = setpoint - rate
        torque = self._p * error + self._integral - self._d * acceleration + self._ff * setpoint
        torque[2:] = self._yaw_output(torque[2:])
        if position[2] < 0:
            self._integral = np.clip(self._integral + self._i * error * STEP_S, -0.3, 0.3)
        self._commands = self._allocator.allocate(torque, np.array([0, 0, -thrust]))
        return signal_from_command(self._commands, self._vehicle.parameters["THR_MDL_FAC"])

    def _outer_loops(
        self, time_s: float, position: np.ndarray, velocity: np.ndarray, to_world: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The rate setpoint and the normalised thrust."""
        up, right, forward, yaw_rate = self._excitation(time_s)
        wanted_m_s = np.clip(0.9 * ([0, 0, -_HEIGHT_M] - position), -1.5, 1.5)
        north, east, down = [1.5, 1.5, 3.0] * (wanted_m_s - velocity)
        self._lift_trim_m_s2 -= 0.3 * STEP_S * down
        cosine, sine = to_world[:2, 0] / math.hypot(*to_world[:2, 0])
        north, east = (
            north + forward * cosine - right * sine,
            east + forward * sine + right * cosine,
        )
        lean = np.array([-north, -east, GRAVITY_M_S2])
        axis = lean @ to_world / np.linalg.norm(lean)
        self._heading_rad += yaw_rate * STEP_S
        turn_rad = math.remainder(self._heading_rad - math.atan2(sine, cosine), math.tau)
        setpoint = self._attitude_p * [-axis[1], axis[0], turn_rad] + yaw_rate * to_world[2]
        load_g = 1 + (up - down + self._lift_trim_m_s2) / GRAVITY_M_S2
        body = self._vehicle.body
        hover = command_from_signal(body.hover_signal, self._vehicle.parameters["THR_MDL_FAC"])
        thrust = hover * (1 + 0.7 * (load_g / max(to_world[2, 2], 0.7) - 1)) * min(time_s, 1.0)
        return np.clip(setpoint, -3.8, 3.8), thrust

    def _excitation(self, time_s: float) -> list[float]:
        """Each channel grows until the rates or the motors ask it to give way."""
        if time_s < _START_S:
            return [0.0] * 4
        low, high = self._commands.min(), self._commands.max()
        pressed = np.append(False, np.abs(self._rate) > _MAX_RATE_RAD_S)
        pressed |= min(low, 1 - high) < 0.05
        pressed[1:] |= high - low > _MAX_SPREAD
        change_1_s = np.where(pressed, -2 * self._levels, 0.6 * (1 - self._levels))
        self._levels = self._levels + change_1_s * STEP_S
        waves = [shape.at(time_s) for shape in self._shapes]
        return (self.strength * self._levels * _PEAKS * waves).tolist()


class Px4Simulator(Simulator):
    """Under the cascade, which takes off and then excites the vehicle."""

    def __init__(
        self, vehicle: Px4Vehicle, seed: int = 0, side_topics: Collection[str] = ()
    ) -> None:
        super().__init__(vehicle.body, seed, side_topics=side_topics)
        self.autopilot = self.cascade = Cascade(vehicle, seed)

    def step(self, commands: np.ndarray | None = None, stamp_us: int = 0) -> Topics:
        self.cascade.latest = None  # and it stays so while the motors are commanded directly
        messages = super().step(commands, stamp_us)
        del messages["vehicle_angular_velocity"]
        if self.cascade.latest:
            imu, (gyro, setpoint) = messages["sensor_combined"], self.cascade.latest
            imu["gyro_rad"] = gyro
            if not self._steps % _STEPS_PER_LOGGED_SETPOINT:
                logged = dict(zip(("roll", "pitch", "yaw"), setpoint, strict=True))
                messages["vehicle_rates_setpoint"] = logged | {"timestamp": imu["timestamp"]}
        return messages


def excited_flight(
    vehicle: Px4Vehicle, seed: int = 0, strength: float = 1.0, duration_s: float = 10.0
) -> Flight:
    """A take-off, and then so long an excitation. A `strength` of 0 is a hover."""
    simulator = Px4Simulator(vehicle, seed)
    simulator.cascade.strength = strength
    topics = simulator.record(_START_S + duration_s)
    return flight_from_px4(f"cascade {seed}", topics, vehicle.parameters)
