"""One stage of the MPC's horizon: the ODE, integrated under a held command."""

from __future__ import annotations

import casadi as ca

from quad_sysid.control.ode import ode_function
from quad_sysid.control.values import MOTORS, RATES, parameter_names
from quad_sysid.physics.motor import Motor
from quad_sysid.piloting.drive import led_states
from quad_sysid.vehicle import Vehicle


def stage_function(vehicle: Vehicle, level: str = MOTORS) -> ca.Function:
    """(state, inputs, duration, parameter vector) to the next state and its Jacobian."""
    ode, led = ode_function(vehicle, level), led_states(vehicle, level)
    state, command, parameters = (ca.SX.sym(name, ode.size1_in(name)) for name in "xup")
    duration_s, names = ca.SX.sym("t"), parameter_names(vehicle, level)
    lags_s = parameters[names.index("motor_lag")]
    if level == RATES:
        first = names.index("rate_lag")
        lags_s = ca.vertcat(lags_s, parameters[first : first + 3])

    def with_lags(moved: ca.SX, elapsed_s: ca.SX) -> ca.SX:
        # In closed form, which stays stable however short a lag is.
        moved = ca.SX(moved)
        moved[led] = Motor(lags_s).signal_after(state[led], command, elapsed_s, ca.exp)
        return moved

    def slope(moved: ca.SX, elapsed_s: ca.SX) -> ca.SX:
        return ode(with_lags(moved, elapsed_s), command, parameters)

    half_s = duration_s / 2
    at_start = slope(state, 0 * half_s)
    second = slope(state + half_s * at_start, half_s)
    third = slope(state + half_s * second, half_s)
    fourth = slope(state + duration_s * third, duration_s)
    moved = state + duration_s / 6 * (at_start + 2 * second + 2 * third + fourth)
    following = with_lags(moved, duration_s)
    jacobian = ca.densify(ca.jacobian(following, ca.vertcat(state, command)))
    inputs = [state, command, duration_s, parameters]
    return ca.Function("stage", inputs, [following, jacobian], {"cse": True})
