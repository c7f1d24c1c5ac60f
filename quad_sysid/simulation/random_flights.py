"""Seeded random vehicles and flights, for the tests and the accuracy benchmark."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.flight import Flight
from quad_sysid.px4.layouts import TOPIC_TYPES
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import SimulatedVehicle
from quad_sysid.simulation.plans import HOVER, Plan
from quad_sysid.simulation.simulator import Simulator
from quad_sysid.vehicle import GRAVITY_M_S2, Rotor, Vehicle

KINDS = ("good", "weak", "gappy", "short", "noisy", "hover", "unmodelled", "slow_commands")


def random_body(random: np.random.Generator) -> SimulatedVehicle:
    """An uneven quad or hexacopter of 0.5 to 7 kg, with an offset payload, in some wind."""
    uniform = random.uniform
    mass_kg = float(np.exp(uniform(np.log(0.5), np.log(7))))
    arm_m = 0.18 * mass_kg**0.45 * uniform(0.85, 1.2)
    count = int(random.choice([4, 4, 6]))
    angles = (np.arange(count) + 0.5) * 2 * np.pi / count + uniform(-0.1, 0.1, count)
    stretch = uniform(0.8, 1.25)
    rotors = tuple(
        Rotor((arm_m * stretch * np.cos(a), arm_m / stretch * np.sin(a), 0.0), ("ccw", "cw")[n % 2])
        for n, a in enumerate(angles)
    )
    hover, idle = uniform(0.35, 0.65), uniform(0.08, 0.2)
    full_n = mass_kg * GRAVITY_M_S2 / count / (idle + (1 - idle) * hover) ** 2
    xx, yy = mass_kg * arm_m**2 * uniform(0.14, 0.26, 2) * [1 / stretch, stretch]
    torque_m = arm_m * uniform(0.05, 0.1)
    return SimulatedVehicle(
        Vehicle(mass_kg, rotors, thrust_model_factor=float(random.choice([0.0, 0.3]))),
        (full_n * idle**2, 2 * full_n * idle * (1 - idle), full_n * (1 - idle) ** 2),
        (xx, yy, (xx + yy) * uniform(0.78, 0.98)),
        torque_m,
        time_constant_s=uniform(0.02, 0.08),
        dead_time_s=uniform(0.002, 0.015),
        center_of_mass_frd_m=(arm_m * uniform(-0.06, 0.06), arm_m * uniform(-0.06, 0.06)),
        rotor_momentum_n_m_s=full_n * torque_m * uniform(0, 0.08),
        drag_1_s=(uniform(0.1, 0.4), uniform(0.05, 0.4)),
        drag_height_m=arm_m * uniform(0, 0.2),
        wind_m_s=uniform(0, 5),
    )


def with_real_drive(body: SimulatedVehicle, random: np.random.Generator) -> SimulatedVehicle:
    """The vehicle with a sagging battery, inflow damping, coasting rotors and turbulence."""
    uniform = random.uniform
    return replace(
        body,
        voltage_dip=uniform(0.02, 0.09),
        discharge_per_s=uniform(1e-4, 4e-4),  # flights of 6 to 25 minutes
        speed_governed=bool(random.random() < 0.15),
        inflow_1_s=uniform(0.1, 0.6),
        drag_1_s=(body.drag_1_s[0], 0.0),  # the inflow is what that drag along the axis stood for
        coasting=uniform(2, 6),
        turbulence=uniform(0.003, 0.02),
    )


def random_flight(
    seed: int, manoeuvre_s: float = 6.0, rotor_speeds: bool = False
) -> tuple[SimulatedVehicle, Flight]:
    """A vehicle and its flight; the kind of flight goes round `KINDS` with the seed.

    Throttle, roll and pitch, and yaw are each flown for `manoeuvre_s`. Half of the flights come
    through the bridge, with thinned commands and a voltage once a second.
    """
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    uniform, body = random.uniform, random_body(random)
    body, bridged = with_real_drive(body, random), kind == "gappy" or random.random() < 0.5
    thrust, roll_pitch, yaw = ((4 + n * manoeuvre_s, 4 + (n + 1) * manoeuvre_s) for n in range(3))
    plan, duration_s = Plan(thrust, roll_pitch, yaw, uniform(0.7, 1.3)), yaw[1]
    if kind == "weak":
        plan = replace(plan, vigour=uniform(0.05, 0.35))
    elif kind == "short":
        plan, duration_s = Plan((3, 9), (3, 9), (3, 9)), uniform(5, 9)
    elif kind == "hover":
        plan, duration_s = HOVER, 16.0
        body = replace(body, wind_m_s=uniform(0, 12), gyro_noise_rad_s=uniform(0.005, 0.08))
    elif kind == "noisy":
        body = replace(
            body, gyro_noise_rad_s=uniform(0.02, 0.06), accelerometer_noise_m_s2=uniform(0.5, 2)
        )
    elif kind == "unmodelled":
        strengths = 1 + random.normal(0, 0.03, len(body.vehicle.rotors))
        body = replace(
            body,
            motor_strengths=tuple(strengths / strengths.mean()),
            lag_asymmetry=uniform(0, 0.25),
            battery_sag_per_s=uniform(0, 0.001),
            esc_time_constant_s=uniform(0.001, 0.005),
            product_of_inertia=uniform(-0.05, 0.05),
            imu_position_frd_m=tuple(0.15 * uniform(-1, 1, 3) * body.vehicle.positions_frd_m.max()),
        )
    side_topics = ["battery_status", "vehicle_odometry", *(["esc_status"] if rotor_speeds else [])]
    topics = Simulator(body, seed, plan, side_topics).record(duration_s)
    stall_s = uniform(5, 20)
    for topic, fields in topics.items():
        index = np.arange(len(fields["timestamp"]))
        if kind == "slow_commands" and topic == "actuator_motors":
            index = index[::25]
        elif bridged and topic == "battery_status":
            index = index[::5]
        elif bridged and topic in TOPIC_TYPES:  # 100 of 250 messages a second
            index = np.arange(uniform(0, 2.5), len(index), 2.5).astype(int)
        if kind == "gappy":  # loss, and a stall
            stalled = (
                np.abs((fields["timestamp"][index] - fields["timestamp"][0]) / 1e6 - stall_s) < 0.5
            )
            index = index[(random.random(len(index)) > 0.2) & ~stalled]
        topics[topic] = {name: values[index] for name, values in fields.items()}
    return body, flight_from_px4(f"{kind} {seed}", topics)
