"""One stage of the MPC's horizon: the ODE, integrated under a held command."""

from __future__ import annotations

import casadi as ca

from quad_sysid.control.ode import BODY, SIGNALS, ode_function
from quad_sysid.control.values import parameter_names
from quad_sysid.physics.motor import Motor
from quad_sysid.vehicle import Vehicle


def stage_function(vehicle: Vehicle) -> ca.Function:
    """(state, signals commanded, duration, parameter vector) to the next state and its Jacobian."""
    ode = ode_function(vehicle)
    state, command, parameters = (ca.SX.sym(name, ode.size1_in(name)) for name in "xup")
    duration_s = ca.SX.sym("t")
    motor = Motor(parameters[parameter_names(vehicle).index("motor_lag")])

    def signals(elapsed_s: ca.SX) -> ca.SX:
        # In closed form, which stays stable however short the lag is.
        return motor.signal_after(state[SIGNALS], command, elapsed_s, ca.exp)

    def slope(body: ca.SX, elapsed_s: ca.SX) -> ca.SX:
        return ode(ca.vertcat(body, signals(elapsed_s)), command, parameters)[BODY]

    body, half_s = state[BODY], duration_s / 2
    first = slope(body, 0 * half_s)
    second = slope(body + half_s * first, half_s)
    third = slope(body + half_s * second, half_s)
    fourth = slope(body + duration_s * third, duration_s)
    body = body + duration_s / 6 * (first + 2 * second + 2 * third + fourth)
    following = ca.vertcat(body, signals(duration_s))
    jacobian = ca.densify(ca.jacobian(following, ca.vertcat(state, command)))
    inputs = [state, command, duration_s, parameters]
    return ca.Function("stage", inputs, [following, jacobian], {"cse": True})
