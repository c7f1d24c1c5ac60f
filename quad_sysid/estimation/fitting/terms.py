"""Every fitted coefficient, declared once. To add a term, add a row to `TERMS`.

Priors are wide and physical: they keep a weak fit finite, and decide no status.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quad_sysid.estimation.fitting.motion import Motion
from quad_sysid.physics.motor import Motor
from quad_sysid.physics.rigid_body import Inertia, arm_length_m
from quad_sysid.physics.thrust_curve import TYPICAL_THRUST_EXPONENT, ThrustCurve, hover_thrust_n
from quad_sysid.vehicle import Vehicle

THRUST, ROLL, PITCH, YAW = range(4)  # the channels, as in `model.CHANNELS`
AXES = ("roll", "pitch", "yaw")
MOTOR_COEFFICIENTS = ("time_constant", "dead_time", "asymmetry", "coasting")
CURVE_COEFFICIENTS = ("curve_0", "curve_1", "curve_2")
GAINS = ("curve_1", *(f"{axis}_gain" for axis in AXES))  # each channel's, from its commands
TIME_CONSTANT_RANGE_S = (0.004, 0.4)

Coefficients = Mapping[str, float]  # by name; a missing one is zero
Priors = dict[str, tuple[float, float]]  # mean and standard deviation, by coefficient


class Size(NamedTuple):
    """The scales of a vehicle, to which priors are relative."""

    arm_m: float
    short_arm_m: float  # offsets of the IMU and the rotor plane stop growing with large frames
    gain: float  # 1 / typical roll inertia
    slope_n: float  # typical thrust of a rotor per signal


@dataclass(frozen=True)
class Term:
    """A coefficient times a signal, added to one channel. One `of_` field gives the signal."""

    name: str
    channel: int
    unit: str | None  # None for those that the result states as parameters instead
    prior_std: Callable[[Size], float]  # about a mean of zero
    minimum: float = -math.inf
    needs_odometry: bool = False  # then it is fitted only where it helps
    of_motion: Callable[[Motion, float], np.ndarray] | None = None  # also gets the mass in kg
    of_thrusts: int | None = None  # the thrusts, summed by this column of `rotor_mix`
    of_signal_rates: int | None = None  # likewise the motor signals' rates of change


def _axis_terms(channel: int) -> tuple[Term, ...]:
    axis, own = AXES[channel - 1], channel - 1
    first, second = (index for index in range(3) if index != own)
    return (
        # 1 / inertia; in yaw, 1 / yaw_ratio.
        Term(f"{axis}_gain", channel, None, lambda size: 1e3 * size.gain, of_thrusts=channel),
        # Trim, which in roll and pitch places the centre of mass.
        Term(
            f"{axis}_collective",
            channel,
            "1/(kg m)" if channel == YAW else None,
            lambda size: 1e2 * size.gain * size.arm_m,
            of_thrusts=THRUST,
        ),
        # Air never feeds a rotation, but feedback on gusts makes it seem to, at the lag's expense.
        Term(
            f"{axis}_damping",
            channel,
            "1/s",
            lambda _: 1.5,
            minimum=0.0,
            of_motion=lambda motion, _: -motion.body_rate[:, own],
        ),
        # `with_euler_priors` centres it.
        Term(
            f"{axis}_gyroscopic",
            channel,
            "1",
            lambda _: 1.0,
            of_motion=lambda motion, _: motion.body_rate[:, first] * motion.body_rate[:, second],
        ),
    )


def _imu_offset(axis: str, acceleration: Callable[[Motion], np.ndarray]) -> Term:
    """An IMU off the centre of mass feels the rotation."""
    return Term(
        f"imu_offset_{axis}",
        THRUST,
        "m",
        lambda size: 0.2 * size.short_arm_m,
        of_motion=lambda motion, mass_kg: mass_kg * acceleration(motion),
    )


def _wind(name: str, along: int) -> Term:
    """A steady wind blows through the rotors as they lean into it."""
    return Term(
        f"wind_{name}",
        THRUST,
        None,
        lambda _: 2.0,  # m/s^2: heave damping times wind speed
        needs_odometry=True,
        of_motion=lambda motion, mass_kg: mass_kg * motion.lean[:, along],
    )


def _drag_moment(channel: int, along: int) -> Term:
    """Drag on rotors above or below the centre of mass tips the vehicle."""
    return Term(
        f"{AXES[channel - 1]}_drag",
        channel,
        "1/m",
        lambda size: 2.5 / size.short_arm_m,
        of_motion=lambda motion, _: motion.drag_m_s2[:, along],
    )


TERMS = (
    Term(
        "heave_damping",
        THRUST,
        "1/s",
        lambda _: 0.7,
        minimum=0.0,
        of_motion=lambda motion, mass_kg: -mass_kg * motion.climb_m_s,
    ),
    Term(
        "measured_heave_damping",
        THRUST,
        "1/s",
        lambda _: 0.7,
        needs_odometry=True,
        of_motion=lambda motion, mass_kg: -mass_kg * motion.climb_error_m_s,
    ),
    _wind("north", 0),
    _wind("east", 1),
    # Collective thrust lags less than one rotor's where the battery dips, and more where rotors
    # coast. The prior allows for 10 ms.
    Term("thrust_lead", THRUST, "N s", lambda size: 0.01 * size.slope_n, of_signal_rates=THRUST),
    _imu_offset("x", lambda motion: motion.angular_acceleration[:, 1]),
    _imu_offset("y", lambda motion: -motion.angular_acceleration[:, 0]),
    _imu_offset("z", lambda motion: (motion.body_rate[:, :2] ** 2).sum(axis=1)),
    *_axis_terms(ROLL),
    _drag_moment(ROLL, along=1),
    *_axis_terms(PITCH),
    _drag_moment(PITCH, along=0),
    *_axis_terms(YAW),
    # Speeding a rotor up turns the body the other way.
    Term("yaw_rotor_acceleration", YAW, "rad/s", lambda _: 100.0, of_signal_rates=YAW),
)
TERM_UNITS = {term.name: term.unit for term in TERMS if term.unit}  # the result's `terms`
BOUNDS = {
    "time_constant": TIME_CONSTANT_RANGE_S,
    "dead_time": (-0.004, 0.1),  # stamps and nominal sensor lags may be off by a control period
    "dip_exponent": (0.0, 3.0),
    "asymmetry": (-0.6, 0.6),  # one edge four times as slow as the other
    "coasting": (0.0, 200.0),
    **{term.name: (term.minimum, math.inf) for term in TERMS},
}
ASYMMETRY_PRIOR: Priors = {"asymmetry": (0.0, 0.3)}
COASTING_PRIOR: Priors = {"coasting": (0.0, 30.0)}  # rotors without a brake have 2 to 30
# Thrust goes with the voltage to these powers: that of its slow level, and that of its dip.
VOLTAGE_COEFFICIENTS = ("level_exponent", "dip_exponent")
_STRENGTH_PREFIX = "strength_"
_MAX_SHORT_ARM_M = 0.3


def motor_of(coefficients: Coefficients) -> Motor:
    """The motor that the coefficients describe."""
    return Motor(*(coefficients.get(name, 0.0) for name in MOTOR_COEFFICIENTS))


def curve_of(coefficients: Coefficients, center: float) -> ThrustCurve:
    """The thrust curve that the coefficients describe, about the signal `center`."""
    k0, k1, k2 = (coefficients[name] for name in CURVE_COEFFICIENTS)
    return ThrustCurve(k0, k1, k2, center)


def curve_coefficients(curve: ThrustCurve, center: float) -> dict[str, float]:
    """The reverse of `curve_of`."""
    return dict(zip(CURVE_COEFFICIENTS, curve.about(center).coefficients, strict=True))


def strength_priors(vehicle: Vehicle) -> Priors:
    """Each rotor's factor on the thrust curve, less 1."""
    return {f"{_STRENGTH_PREFIX}{index}": (0.0, 0.1) for index in range(len(vehicle.rotors))}


def is_strength(name: str) -> bool:
    """Whether a coefficient is one of `strength_priors`."""
    return name.startswith(_STRENGTH_PREFIX)


def _size(vehicle: Vehicle, center: float) -> Size:
    arm_m, gain = arm_length_m(vehicle) + 1e-6, 1 / (Inertia.typical(vehicle).xx + 1e-18)
    slope_n = TYPICAL_THRUST_EXPONENT * hover_thrust_n(vehicle) / center
    return Size(arm_m, min(arm_m, _MAX_SHORT_ARM_M), gain, slope_n)


def odometry_priors(vehicle: Vehicle, center: float) -> Priors:
    """The terms that need velocity and attitude."""
    size = _size(vehicle, center)
    return {term.name: (0.0, term.prior_std(size)) for term in TERMS if term.needs_odometry}


def initial_priors(vehicle: Vehicle, center: float, excited: np.ndarray) -> Priors:
    """The coefficients that are always fitted: thrust's, and those of each excited axis."""
    hover_n, size = hover_thrust_n(vehicle), _size(vehicle, center)
    priors = {
        "time_constant": (0.04, 0.1),
        "dead_time": (0.008, 0.02),
        # Between a straight line and a parabola through zero thrust and hover.
        "curve_0": (hover_n, hover_n),
        "curve_1": (1.5 * hover_n / center, hover_n / center),
        "curve_2": (0.6 * hover_n / center**2, hover_n / center**2),
    }
    for term in TERMS:
        if not term.needs_odometry and (term.channel == THRUST or excited[:, term.channel].any()):
            priors[term.name] = (0.0, term.prior_std(size))
    return with_euler_priors(priors, {})


def with_euler_priors(priors: Priors, coefficients: Coefficients) -> Priors:
    """Centre the gyroscopic terms on what Euler's equations give for the fitted gains."""
    roll_gain, pitch_gain = (coefficients.get(f"{axis}_gain", 0.0) for axis in ("roll", "pitch"))
    known = roll_gain > 0 and pitch_gain > 0
    xx_over_yy = float(np.clip(pitch_gain / roll_gain, 0.3, 3)) if known else 1.0
    roll, pitch, yaw = Inertia.with_assumed_yaw(xx_over_yy, 1.0).gyroscopic_factors
    # In roll and pitch they are free to measure I_zz. In yaw the gains leave little open.
    euler = {
        "roll_gyroscopic": (roll, 0.4),
        "pitch_gyroscopic": (pitch, 0.4),
        "yaw_gyroscopic": (yaw, 0.01 + 0.15 * abs(yaw) if known else 0.3),
    }
    return {name: euler.get(name, prior) for name, prior in priors.items()}
