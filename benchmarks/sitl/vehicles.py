"""Vehicles for PX4's SIH simulator, with their true values."""

from __future__ import annotations

from dataclasses import dataclass

from quad_sysid.vehicle import GRAVITY_M_S2, Rotor, Vehicle

_EULER_STEP_S = 0.004  # SIH's explicit step shortens its motors' lag by this much
_QUAD = ((1, 1, "ccw"), (-1, -1, "ccw"), (1, -1, "cw"), (-1, 1, "cw"))
_HEXACOPTER = (
    (0.866, 0.5, "ccw"),
    (0, 1, "cw"),
    (-0.866, 0.5, "ccw"),
    (-0.866, -0.5, "cw"),
    (0, -1, "ccw"),
    (0.866, -0.5, "cw"),
)


@dataclass(frozen=True)
class SihVehicle:
    """A quad X or a hexacopter, whose thrust is linear in the motor signal."""

    mass_kg: float
    inertia_kg_m2: tuple[float, float, float]
    forward_m: float
    right_m: float
    max_thrust_n: float
    max_torque_n_m: float
    time_constant_s: float
    drag_n_s_m: float
    damping_n_m_s: float
    rate_gain: float = 1.0
    thrust_model_factor: float = 0.0
    measured_geometry: bool = True  # else PX4's parameters keep the airframe's placeholders
    yaw_rate_gain: float = 1.0
    hexacopter: bool = False

    @property
    def sih_model(self) -> str:
        return "sihsim_hex" if self.hexacopter else "sihsim_quadx"

    @property
    def vehicle(self) -> Vehicle:
        rotors = tuple(
            Rotor((round(x * self.forward_m, 4), y * self.right_m, 0.0), spin)
            for x, y, spin in (_HEXACOPTER if self.hexacopter else _QUAD)
        )
        return Vehicle(self.mass_kg, rotors, thrust_model_factor=self.thrust_model_factor)

    @property
    def hover_signal(self) -> float:
        return self.mass_kg * GRAVITY_M_S2 / len(self.vehicle.rotors) / self.max_thrust_n

    @property
    def truth(self) -> dict:
        xx, yy, zz = self.inertia_kg_m2
        signal = self.hover_signal
        factor, torque_m = self.thrust_model_factor, self.max_torque_n_m / self.max_thrust_n
        return {
            "motor_lag": self.time_constant_s - _EULER_STEP_S,
            "thrust_curve": [0.0, self.max_thrust_n, 0.0],
            "hover_command": factor * signal**2 + (1 - factor) * signal,
            "inertia_xx": xx,
            "inertia_yy": yy,
            "inertia_zz": zz,
            "yaw_ratio": zz / torque_m,
            "torque_coefficient": torque_m,
            "drag": self.drag_n_s_m / self.mass_kg,
            "heave_damping": self.drag_n_s_m / self.mass_kg,
            "roll_damping": self.damping_n_m_s / xx,
            "pitch_damping": self.damping_n_m_s / yy,
            "yaw_damping": self.damping_n_m_s / zz,
        }

    @property
    def parameters(self) -> dict[str, float]:
        parameters = {
            "SIH_MASS": self.mass_kg,
            **dict(zip(("SIH_IXX", "SIH_IYY", "SIH_IZZ"), self.inertia_kg_m2, strict=True)),
            "SIH_L_PITCH": self.forward_m,
            "SIH_L_ROLL": self.right_m,
            "SIH_T_MAX": self.max_thrust_n,
            "SIH_Q_MAX": self.max_torque_n_m,
            "SIH_T_TAU": self.time_constant_s,
            "SIH_KDV": self.drag_n_s_m,
            "SIH_KDW": self.damping_n_m_s,
            "MC_ROLLRATE_K": self.rate_gain,
            "MC_PITCHRATE_K": self.rate_gain,
            "MC_YAWRATE_K": self.yaw_rate_gain,
            "THR_MDL_FAC": self.thrust_model_factor,
            "MPC_THR_HOVER": round(self.truth["hover_command"], 2),
        }
        if not self.measured_geometry:
            return parameters
        for index, rotor in enumerate(self.vehicle.rotors):
            for axis, position_m in zip("XY", rotor.position, strict=False):
                parameters[f"CA_ROTOR{index}_P{axis}"] = position_m
        return parameters


VEHICLES = {
    "small": SihVehicle(0.8, (0.004, 0.005, 0.008), 0.085, 0.1, 6.0, 0.08, 0.02, 0.25, 0.001, 0.6),
    "default": SihVehicle(
        1.0, (0.025, 0.025, 0.03), 0.2, 0.2, 5.0, 0.1, 0.05, 1.0, 0.025, measured_geometry=False
    ),
    "large": SihVehicle(
        3.2, (0.06, 0.075, 0.12), 0.24, 0.27, 15.0, 0.36, 0.07, 0.9, 0.02, 0.8, 0.3
    ),
    "oblong": SihVehicle(1.6, (0.022, 0.012, 0.031), 0.13, 0.21, 9.0, 0.16, 0.04, 0.4, 0.005),
    "hexacopter": SihVehicle(
        2.4, (0.045, 0.05, 0.085), 0.3, 0.3, 8.5, 0.15, 0.055, 0.6, 0.01, 1.0, 0.3, hexacopter=True
    ),
    "laden": SihVehicle(2.0, (0.02, 0.024, 0.04), 0.17, 0.18, 6.29, 0.12, 0.045, 0.5, 0.005),
    "heavy_double_gains": SihVehicle(
        6.0, (0.22, 0.25, 0.42), 0.33, 0.33, 32.0, 0.9, 0.11, 1.2, 0.04, 2.0, yaw_rate_gain=2.0
    ),
}
