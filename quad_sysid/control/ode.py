"""The delivered model as a CasADi ODE, with its values as inputs. docs/mpc.md has the equations."""

from __future__ import annotations

import casadi as ca

from quad_sysid.control.values import MOTORS, RATES, Values, typical_values
from quad_sysid.physics.rigid_body import Inertia, Rotors, angular_acceleration_rad_s2
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

# A state is NED position and velocity, the attitude (w first, FRD to NED) and FRD body rates. Each
# rotor's lagged signal follows or, at the level of rates, the lagged collective thrust in N.
POSITION, VELOCITY, ATTITUDE, BODY_RATE = slice(0, 3), slice(3, 6), slice(6, 10), slice(10, 13)
BODY, SIGNALS, THRUST = slice(0, 13), slice(13, None), 13


def ode_function(vehicle: Vehicle, level: str = MOTORS) -> ca.Function:
    """xdot = f(x, u, p), with p from `parameter_vector` at the same level.

    For "motors", u is each rotor's commanded signal. For "rates", it is the commanded collective
    thrust in N, and then the setpoints of the FRD body rates in rad/s.
    """
    values = {
        name: ca.SX.sym(name, ca.DM(typical).numel())
        for name, typical in typical_values(vehicle, level).items()
    }
    count = len(vehicle.rotors)
    lagged, inputs, drive = (1, 4, _by_rates) if level == RATES else (count, count, _by_motors)
    state, commanded = ca.SX.sym("x", BODY.stop + lagged), ca.SX.sym("u", inputs)
    rate, scalar, vector = state[BODY_RATE], state[ATTITUDE][0], state[ATTITUDE][1:]

    def turned(original: ca.SX, sign: int) -> ca.SX:
        return original + 2 * ca.cross(
            vector, ca.cross(vector, original) + sign * scalar * original
        )

    damping = ca.vertcat(values["drag"], values["drag"], values["heave_damping"])
    drag_m_s2 = -damping * turned(state[VELOCITY], -1)
    force_n, driven = drive(vehicle, values, state, commanded, drag_m_s2)
    derivative = ca.vertcat(
        state[VELOCITY],
        turned(force_n / values["mass"] + drag_m_s2, 1) + [0, 0, GRAVITY_M_S2],
        -ca.dot(vector, rate) / 2,
        (scalar * rate + ca.cross(vector, rate)) / 2,
        driven,
    )
    arguments = [state, commanded, ca.vertcat(*values.values())]
    return ca.Function("quad_sysid_ode", arguments, [derivative], ["x", "u", "p"], ["xdot"])


def _by_motors(
    vehicle: Vehicle, values: Values, state: ca.SX, commanded: ca.SX, drag_m_s2: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The rotors' force in FRD, and the derivative of the state from the body rates on."""
    rate, signal_rates = state[BODY_RATE], (commanded - state[SIGNALS]) / values["motor_lag"]
    curve = ThrustCurve(*ca.vertsplit(values["thrust_curve"]))
    thrusts_n = values["motor_strength"] * curve.thrust_n(state[SIGNALS])
    rotors = Rotors(vehicle, values["torque_coefficient"], values["center_of_mass"])
    force_n = rotors.force_n(thrusts_n)
    lead_n = values["thrust_lead"] * ca.dot(vehicle.axes_frd[:, 2], signal_rates)
    inertia = Inertia(*(values[f"inertia_{axes}"] for axes in ("xx", "yy", "zz")))
    roll, pitch, yaw = angular_acceleration_rad_s2(inertia, rotors.torque_n_m(thrusts_n), rate)
    spin_up = ca.dot(vehicle.torque_directions_frd[:, 2], signal_rates)
    yaw += values["yaw_rotor_acceleration"] * spin_up - values["yaw_collective"] * force_n[2]
    return force_n + ca.vertcat(0, 0, lead_n), ca.vertcat(
        roll - values["roll_damping"] * rate[0] + values["roll_drag"] * drag_m_s2[1],
        pitch - values["pitch_damping"] * rate[1] + values["pitch_drag"] * drag_m_s2[0],
        yaw - values["yaw_damping"] * rate[2],
        signal_rates,
    )


def _by_rates(
    vehicle: Vehicle, values: Values, state: ca.SX, commanded: ca.SX, _drag_m_s2: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """Likewise. PX4's rate loop cancels the torques of drag and trim."""
    thrust_rate = (commanded[0] - state[THRUST]) / values["motor_lag"]
    k0, k1, k2 = (values["thrust_curve"][index] for index in range(3))
    hover_n = values["mass"] * GRAVITY_M_S2 / float(-vehicle.axes_frd[:, 2].sum())
    hover_slope_n = ca.sqrt(ca.fmax(k1**2 + 4 * k2 * (hover_n - k0), (hover_n / 10) ** 2))
    upward_n = state[THRUST] + values["thrust_lead"] * thrust_rate / hover_slope_n
    turning = (commanded[1:] - state[BODY_RATE]) / values["rate_lag"]
    return ca.vertcat(0, 0, -upward_n), ca.vertcat(turning, thrust_rate)
