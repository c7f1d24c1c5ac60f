"""The MPC. Its solver is built once, and each update of the model only changes numbers."""

from __future__ import annotations

from pathlib import Path

import casadi as ca
import numpy as np
from acados_template import AcadosOcp, AcadosOcpSolver

from quad_sysid.control.conversions import Conversions
from quad_sysid.control.ode import ATTITUDE, BODY_RATE, POSITION, VELOCITY, ode_function
from quad_sysid.control.values import RATES, parameter_vector
from quad_sysid.physics.motor import Motor
from quad_sysid.usable import UsableModel
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal, signal_from_command

PERIOD_S, STAGE_S, STAGES = 0.02, 0.05, 20
_MAX_RATES_RAD_S = np.array([3.0, 3.0, 1.0])
_THROTTLE_RANGE = (0.1, 0.9)  # leaves PX4's rate loop some room
# On the squared errors of position, velocity, heading and body rates, and of the inputs.
_STATE_WEIGHTS = [200.0] * 3 + [10.0] * 3 + [20.0] + [0.3] * 3
_THRUST_WEIGHT_PER_G, _RATE_WEIGHT, _SIGNAL_WEIGHT = 5.0, 0.5, 10.0


class AcadosMpc:
    """Holds a heading of north. `update` suits `subscribe_to_model` as its callback."""

    def __init__(self, model: UsableModel, level: str, build_folder: Path) -> None:
        """Raises ResultError unless the model has all that the level needs."""
        self._level, self._model, self._vehicle = level, model, model.vehicle
        self._solver = AcadosOcpSolver(self._problem(build_folder), verbose=False)
        self.failures = 0
        self.update(model)
        # Neither thrust nor rotor signals are measured, so they are predicted from the inputs.
        self._lagged = self._hover[:1] if level == RATES else self._hover
        self._restart = True

    def update(self, model: UsableModel) -> None:
        """Fly on with these values. One that is no longer usable keeps its last."""
        usable = {name: value for name, value in vars(model).items() if value is not None}
        self._model = model = UsableModel(**vars(self._model) | usable)
        self._convert, weight_n = Conversions(model), model.mass * GRAVITY_M_S2
        if self._level == RATES:
            least_n, most_n = map(self._convert.collective_thrust_n, _THROTTLE_RANGE)
            low, high = np.append(least_n, -_MAX_RATES_RAD_S), np.append(most_n, _MAX_RATES_RAD_S)
            self._hover = np.array([weight_n, 0.0, 0.0, 0.0])
        else:
            commands = self._convert.motor_commands(weight_n, (0.0, 0.0, 0.0))
            self._hover = signal_from_command(commands, model.thrust_model_factor)
            low, high = np.zeros(len(commands)), np.ones(len(commands))
        values = parameter_vector(self._vehicle, model, self._level)
        for stage in range(STAGES + 1):
            self._solver.set(stage, "p", values)
        for stage in range(STAGES):
            self._solver.constraints_set(stage, "lbu", low)
            self._solver.constraints_set(stage, "ubu", high)

    def step(self, body: np.ndarray, path: np.ndarray) -> np.ndarray:
        """Call it once a period. Returns each motor's command, or the thrust setpoint and 3 rates.

        Args:
            body: position and velocity in NED, the attitude, and the body rates.
            path: the wanted position and velocity at each stage, (STAGES + 1, 6).
        """
        solver, state = self._solver, np.append(body, self._lagged)
        for stage, wanted in enumerate(np.pad(path, ((0, 0), (0, 4)))):
            if self._restart:
                solver.set(stage, "x", state)
            if self._restart and stage < STAGES:
                solver.set(stage, "u", self._hover)
            solver.set(stage, "yref", np.append(wanted, self._hover) if stage < STAGES else wanted)
        inputs = solver.solve_for_x0(
            state, fail_on_nonzero_status=False, print_stats_on_failure=False
        )
        self._restart = solver.get_status() != 0 or not np.isfinite(inputs).all()
        if self._restart:
            self.failures, inputs = self.failures + 1, self._hover
            solver.reset()
        motor, driving = Motor(self._model.motor_lag), inputs[: len(self._lagged)]
        self._lagged = motor.signal_after(self._lagged, driving, PERIOD_S)
        if self._level == RATES:
            return np.append(self._convert.thrust_setpoint(inputs[0]), inputs[1:])
        return command_from_signal(inputs, self._model.thrust_model_factor)

    def _problem(self, build_folder: Path) -> AcadosOcp:
        ode, ocp = ode_function(self._vehicle, self._level), AcadosOcp()
        x, u, p = (ca.SX.sym(name, ode.size1_in(name)) for name in "xup")
        model, cost, options = ocp.model, ocp.cost, ocp.solver_options
        model.name, model.x, model.u, model.p = f"quad_sysid_{self._level}", x, u, p
        model.xdot = ca.SX.sym("xdot", x.numel())
        model.f_impl_expr = model.xdot - ode(x, u, p)
        ocp.parameter_values = parameter_vector(self._vehicle, self._model, self._level)

        tracked = ca.vertcat(x[POSITION], x[VELOCITY], x[ATTITUDE][3], x[BODY_RATE])
        input_weights = [_SIGNAL_WEIGHT] * u.numel()
        if self._level == RATES:
            weight_n = self._model.mass * GRAVITY_M_S2
            input_weights = [_THRUST_WEIGHT_PER_G / weight_n**2, *[_RATE_WEIGHT] * 3]
        cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
        model.cost_y_expr, model.cost_y_expr_e = ca.vertcat(tracked, u), tracked
        cost.W, cost.W_e = (
            np.diag(_STATE_WEIGHTS + input_weights),
            STAGE_S * np.diag(_STATE_WEIGHTS),
        )
        cost.yref, cost.yref_e = np.zeros(len(cost.W)), np.zeros(len(cost.W_e))
        ocp.constraints.x0 = np.zeros(x.numel())
        ocp.constraints.idxbu = np.arange(u.numel())
        ocp.constraints.lbu, ocp.constraints.ubu = np.zeros(u.numel()), np.ones(u.numel())

        options.N_horizon, options.tf = STAGES, STAGES * STAGE_S
        options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "GAUSS_NEWTON"
        # An explicit step is unstable once it is about three times a lag. Radau's never is.
        options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
        options.sim_method_num_stages = 2
        ocp.code_gen_options.code_export_directory = str(build_folder)
        ocp.code_gen_options.json_file = str(build_folder / "problem.json")
        return ocp
