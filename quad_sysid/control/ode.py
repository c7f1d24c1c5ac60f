"""The delivered model as a CasADi ODE, with its values as inputs. docs/mpc.md has the equations."""

from __future__ import annotations

import casadi as ca

from quad_sysid.control.values import typical_values
from quad_sysid.physics.rigid_body import Inertia, Rotors, angular_acceleration_rad_s2
from quad_sysid.physics.thrust_curve import ThrustCurve
from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

# A state is NED position and velocity, the attitude (w first, FRD to NED), FRD body rates, and
# each rotor's lagged signal.
POSITION, VELOCITY, ATTITUDE, BODY_RATE = slice(0, 3), slice(3, 6), slice(6, 10), slice(10, 13)
BODY, SIGNALS = slice(0, 13), slice(13, None)


def ode_function(vehicle: Vehicle) -> ca.Function:
    """xdot = f(x, u, p), with u each rotor's commanded signal and p from `parameter_vector`."""
    count = len(vehicle.rotors)
    state, commanded = ca.SX.sym("x", BODY.stop + count), ca.SX.sym("u", count)
    values = {
        name: ca.SX.sym(name, ca.DM(typical).numel())
        for name, typical in typical_values(vehicle).items()
    }
    signal_rates = (commanded - state[SIGNALS]) / values["motor_lag"]
    thrusts_n = values["motor_strength"] * ThrustCurve(
        *ca.vertsplit(values["thrust_curve"])
    ).thrust_n(state[SIGNALS])
    rotors = Rotors(vehicle, values["torque_coefficient"], values["center_of_mass"])
    rate, scalar, vector = state[BODY_RATE], state[ATTITUDE][0], state[ATTITUDE][1:]

    def turned(original: ca.SX, sign: int) -> ca.SX:
        return original + 2 * ca.cross(
            vector, ca.cross(vector, original) + sign * scalar * original
        )

    damping = ca.vertcat(values["drag"], values["drag"], values["heave_damping"])
    drag_m_s2 = -damping * turned(state[VELOCITY], -1)
    force_n = rotors.force_n(thrusts_n)
    lead_n = values["thrust_lead"] * ca.dot(vehicle.axes_frd[:, 2], signal_rates)
    specific_force = (force_n + ca.vertcat(0, 0, lead_n)) / values["mass"] + drag_m_s2
    inertia = Inertia(*(values[f"inertia_{axes}"] for axes in ("xx", "yy", "zz")))
    roll, pitch, yaw = angular_acceleration_rad_s2(inertia, rotors.torque_n_m(thrusts_n), rate)
    spin_up = ca.dot(vehicle.torque_directions_frd[:, 2], signal_rates)
    yaw += values["yaw_rotor_acceleration"] * spin_up - values["yaw_collective"] * force_n[2]
    derivative = ca.vertcat(
        state[VELOCITY],
        turned(specific_force, 1) + [0, 0, GRAVITY_M_S2],
        -ca.dot(vector, rate) / 2,
        (scalar * rate + ca.cross(vector, rate)) / 2,
        roll - values["roll_damping"] * rate[0] + values["roll_drag"] * drag_m_s2[1],
        pitch - values["pitch_damping"] * rate[1] + values["pitch_drag"] * drag_m_s2[0],
        yaw - values["yaw_damping"] * rate[2],
        signal_rates,
    )
    inputs = [state, commanded, ca.vertcat(*values.values())]
    return ca.Function("quad_sysid_ode", inputs, [derivative], ["x", "u", "p"], ["xdot"])
