"""Fitted coefficients as physical parameters, each with an uncertainty and a status."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quad_sysid.estimation.blocks import Blocks
from quad_sysid.estimation.dynamics import CURVE_COEFFICIENTS, Dynamics, arm_length_m, yaw_lever_m
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.estimation.geometry_check import GeometryCheck
from quad_sysid.estimation.grid import SLOW_COMMAND_RATE_HZ
from quad_sysid.estimation.selection import TYPICAL_THRUST_EXPONENT
from quad_sysid.estimation.solver import TIME_CONSTANT_RANGE_S, Solution
from quad_sysid.estimation.uncertainty import Spread
from quad_sysid.model import (
    ASSUMED,
    CHANNELS,
    IDENTIFIED,
    OPTIONAL_UNITS,
    UNCERTAIN,
    UNIDENTIFIED,
    UNITS,
    Parameter,
)
from quad_sysid.vehicle import GRAVITY_M_S2, YAW_INERTIA_RATIO, command_from_signal

MAX_RELATIVE_STD = 0.06  # puts a 15% error two and a half deviations away
_MAX_DEAD_TIME_STD_S = 0.002
_TIMING_STD_S = 0.0007  # what stamps and nominal sensor lags leave open
_YAW_INERTIA_RATIO_STD = 0.2  # relative, over the paper's table of vehicles
_MIN_EXPLAINED = 0.7
_MIN_THRUST_SPAN = 0.25
_GYRATION_PER_ARM = (0.12, 1.3)  # sqrt(inertia / mass) / arm of any real multirotor
_MAX_TORQUE_PER_ARM = 0.6

_SLOW_COMMANDS = (
    "The commands were recorded too slowly. Set SDLOG_PROFILE to 17, or record actuator_motors "
    "at 100 Hz or more."
)
_PLACEHOLDERS = (
    "The rotor positions are a stock airframe's, not measurements. Give a vehicle file with "
    "measured positions."
)
_SHARP_INPUTS = "Fly sharp, quick stick reversals in roll and pitch."

Function = Callable[[dict[str, float]], object]


class Assessment:
    """Decides what the data supports. A `doubt` is a reason to withhold trust, or empty."""

    def __init__(
        self,
        dynamics: Dynamics,
        blocks: Blocks,
        excited: np.ndarray,
        solution: Solution,
        geometry: GeometryCheck,
    ) -> None:
        self._dynamics, self._solution, self._geometry = dynamics, solution, geometry
        self._vehicle = dynamics.vehicle
        self._arm_m = arm_length_m(self._vehicle)
        self._spread = Spread(solution)
        self._slow = dynamics.grid.command_rate_hz < SLOW_COMMAND_RATE_HZ
        length = len(dynamics.grid.time_s)
        self.used = np.zeros((length, 4), dtype=bool)
        self._unexplained: dict[int, float] = {}  # by excited channel
        for index, channel in solution.channels.items():
            self.used[:, index] = blocks.covered(channel.blocks[channel.kept], length)
            if excited[:, index].any():
                weights = channel.weights[:, 1:]
                power = (weights * channel.measured[:, 1:] ** 2).sum() + 1e-30
                self._unexplained[index] = (weights * channel.residual[:, 1:] ** 2).sum() / power
        signals = dynamics.motor_signals(solution.coefficients)[self.used[:, 0]]
        self._signal_range = self._well_known(np.clip(np.percentile(signals, [1, 99]), 0, 1))

    def thrust_range(self) -> dict[str, list[float]]:
        """Where the thrust curve was seen, and may be used."""
        commands = command_from_signal(self._signal_range, self._vehicle.thrust_model_factor or 0)
        return {"signal": self._signal_range.tolist(), "command": commands.tolist()}

    def channel_done(self, channel: str, parameters: dict[str, Parameter]) -> bool:
        """Whether more flying of this channel is needless."""
        name = {"roll": "inertia_xx", "pitch": "inertia_yy", "yaw": "yaw_ratio"}.get(channel)
        parameter = parameters[name or "thrust_curve"]
        return parameter.usable or parameter.reason == _PLACEHOLDERS

    def parameters(self) -> dict[str, Parameter]:
        """Every parameter of the result."""
        found = self._motor() | {"thrust_curve": self._curve()}
        found["hover_command"] = self._hover(found["thrust_curve"].usable)
        # Torque is known only as well as the thrust curve's slope.
        curve_doubt = (
            ""
            if found["thrust_curve"].usable
            else (f"It rests on the thrust curve, which is not identified. {MANOEUVRES['thrust']}")
        )
        found["inertia_xx"] = self._inertia("inertia_xx", 1, curve_doubt)
        found["inertia_yy"] = self._inertia("inertia_yy", 2, curve_doubt)
        found["inertia_zz"] = self._yaw_inertia(found["inertia_xx"], found["inertia_yy"])
        found |= self._yaw(found["inertia_zz"], curve_doubt)
        found["center_of_mass"] = self._center_of_mass(found["inertia_xx"], found["inertia_yy"])
        found |= self._optional(found)
        return found

    def _fit_doubt(self, channel: int) -> str:
        if self._unexplained[channel] > 1 - _MIN_EXPLAINED:
            return f"The commands explain too little of the motion in {CHANNELS[channel]}. " + (
                _SLOW_COMMANDS if self._slow else f"In calm air: {MANOEUVRES[CHANNELS[channel]]}"
            )
        low, high = TIME_CONSTANT_RANGE_S
        time_constant_s = self._solution.coefficients["time_constant"]
        if time_constant_s >= high or (time_constant_s <= low and not self._slow):
            return f"The motor lag ran into the limit of its range. {_SHARP_INPUTS}"
        return ""

    def _bias(self, channel: int) -> float:
        """Relative bias that feedback and aliasing can cause: it grows with what is unexplained."""
        return float(np.hypot(0.4 * self._unexplained[channel], 0.03 if self._slow else 0.008))

    def _missing(self, name: str, channel: int) -> Parameter:
        if channel in self._geometry.contradicted:
            return _unidentified(name, self._geometry.message)
        flown = CHANNELS[channel]
        return _unidentified(name, f"No {flown} manoeuvre was found. {MANOEUVRES[flown]}")

    def _motor(self) -> dict[str, Parameter]:
        def time_constant_s(c: dict[str, float]) -> float:
            return c["time_constant"] / (1 - c.get("asymmetry", 0) ** 2)

        functions: dict[str, Function] = {
            "motor_time_constant": time_constant_s,
            "motor_dead_time": lambda c: c["dead_time"],
            "motor_lag": lambda c: time_constant_s(c) + c["dead_time"],
        }
        # Yaw alone can't tell motor lag from the torque of rotor acceleration.
        witnesses = [index for index in self._unexplained if index < 3]
        if not witnesses:
            reason = f"No thrust, roll or pitch manoeuvre was found. {_SHARP_INPUTS}"
            return {name: _unidentified(name, reason) for name in functions}
        best = min(witnesses, key=lambda index: self._unexplained[index])
        doubt = self._fit_doubt(best)
        if witnesses == [0]:
            doubt = f"Thrust alone mixes motor lag with vertical drag. {_SHARP_INPUTS}"
        lag_s = float(self._spread.of(functions["motor_lag"])[0])
        found = {}
        for name, function in functions.items():
            value, std = self._spread.of(function)
            share = 0.3 if name == "motor_dead_time" else 1.0
            std = np.hypot(std, np.hypot(share * self._bias(best) * lag_s, _TIMING_STD_S))
            limit = MAX_RELATIVE_STD * value
            if name == "motor_dead_time":
                limit = max(limit, _MAX_DEAD_TIME_STD_S)
            remedy = _SLOW_COMMANDS if self._slow else _SHARP_INPUTS
            found[name] = _judged(name, value, std, std <= limit, doubt, remedy)
            if self._slow and name != "motor_lag":
                found[name] = _unidentified(name, _SLOW_COMMANDS)
        return found

    def _thrust_n(self, coefficients: dict[str, float], signal: np.ndarray) -> np.ndarray:
        k0, k1, k2 = (coefficients[name] for name in CURVE_COEFFICIENTS)
        offset = signal - self._dynamics.curve_center
        return k0 + k1 * offset + k2 * offset**2

    def _well_known(self, flown: np.ndarray) -> np.ndarray:
        """The flown range of signals, less any ends at which thrust is vague."""
        signals = np.linspace(flown[0], flown[1], 41)
        thrust, std = self._spread.of(lambda c: self._thrust_n(c, signals))
        known = signals[std <= 0.8 * MAX_RELATIVE_STD * thrust]
        return known[[0, -1]] if len(known) > len(signals) / 2 else flown

    def _curve(self) -> Parameter:
        if 0 not in self._unexplained:
            return self._missing("thrust_curve", 0)
        center = self._dynamics.curve_center

        def polynomial(c: dict[str, float]) -> list[float]:
            slope = c["curve_1"] - 2 * c["curve_2"] * center
            return [float(self._thrust_n(c, np.zeros(()))), slope, c["curve_2"]]

        value, std = self._spread.of(polynomial)
        slope, slope_std = self._spread.of(lambda c: c["curve_1"])
        bias = self._bias(0)
        # A bias in slope or curvature about the centre moves all three coefficients.
        std = np.hypot(std, 2 * bias * abs(slope) * np.array([center, 2, 1 / center]))
        signals = np.linspace(self._signal_range[0], self._signal_range[1], 9)
        thrust, thrust_std = self._spread.of(lambda c: self._thrust_n(c, signals))
        doubt = self._fit_doubt(0)
        if thrust.min() <= 0 or slope <= 0 or np.diff(thrust)[1:].min() <= 0:
            doubt = "The fitted thrust does not rise with the command. Check the motor mapping."
        precise = (thrust_std <= MAX_RELATIVE_STD * thrust).all()
        # The slope's error also passes into the inertias, which are judged on their own.
        precise &= np.hypot(slope_std, bias * slope) <= 1.5 * MAX_RELATIVE_STD * slope
        precise &= np.ptp(thrust) > _MIN_THRUST_SPAN * thrust.mean()
        return _judged("thrust_curve", value, std, precise, doubt, MANOEUVRES["thrust"])

    def _hover(self, curve_is_known: bool) -> Parameter:
        weight_n = self._vehicle.mass * GRAVITY_M_S2 / self._dynamics.mix[:, 0].sum()

        def hover_signal(c: dict[str, float]) -> float:
            shortfall_n = weight_n - c["curve_0"]
            root = np.sqrt(max(c["curve_1"] ** 2 + 4 * c["curve_2"] * shortfall_n, 0.0))
            return self._dynamics.curve_center + 2 * shortfall_n / max(c["curve_1"] + root, 1e-12)

        factor = self._vehicle.thrust_model_factor or 0.0
        signal, signal_std = self._spread.of(hover_signal)
        if not curve_is_known:
            signal, signal_std = self._mean_hover_signal()
        value = np.asarray(command_from_signal(signal, factor))
        std = command_from_signal(signal + signal_std, factor) - value
        std = np.hypot(std, 0.005 * value)  # the accelerometer's bias looks like thrust
        low, high = self._signal_range
        remedy = "Hover for a few seconds, clear of the ground."
        seen = 0.97 * low <= signal <= min(1.03 * high, 1.0)
        doubt = "" if seen else f"It lies outside the commands that were flown. {remedy}"
        return _judged("hover_command", value, std, std <= 0.03 * value, doubt, remedy)

    def _mean_hover_signal(self) -> tuple[float, float]:
        """The mean signal, scaled to 1 g by a typical curve; and its standard deviation."""
        used = self.used[:, 0]
        signals = self._dynamics.grid.signals[used].mean(axis=1)
        loads_g = self._dynamics.measured[used, 0] / (self._vehicle.mass * GRAVITY_M_S2)
        columns = np.column_stack([np.maximum(signals, 0) ** TYPICAL_THRUST_EXPONENT, loads_g])
        power, load_g = np.array([part.mean(axis=0) for part in np.array_split(columns, 5)]).T
        hovers = (power / np.maximum(load_g, 0.1)) ** (1 / TYPICAL_THRUST_EXPONENT)
        scaling_std = (
            0.25 * hovers.mean() * (abs(load_g.mean() - 1) + np.var(loads_g.clip(0.7, 1.3)))
        )
        return hovers.mean(), np.hypot(hovers.std(ddof=1) / 2, scaling_std)

    def _inverse_gain(self, name: str, channel: int, curve_doubt: str) -> Parameter:
        if channel not in self._unexplained:
            return self._missing(name, channel)
        axis = CHANNELS[channel]
        if self._solution.coefficients[f"{axis}_gain"] <= 0:
            return _unidentified(
                name,
                f"The {axis} motion opposes the commands, as it does when gusts drive it or the "
                f"rotors are listed wrongly. {MANOEUVRES[axis]}",
            )
        value, std = self._spread.of(lambda c: 1 / c[f"{axis}_gain"])
        curve_bias = self._bias(0) if 0 in self._unexplained else 0.3
        std = np.hypot(std, value * np.hypot(self._bias(channel), curve_bias))
        doubt = self._fit_doubt(channel) or curve_doubt
        remedy = _SLOW_COMMANDS if self._slow else MANOEUVRES[axis]
        return _judged(name, value, std, std <= MAX_RELATIVE_STD * value, doubt, remedy)

    def _inertia(self, name: str, channel: int, curve_doubt: str) -> Parameter:
        if self._vehicle.placeholder_geometry:
            return _unidentified(name, _PLACEHOLDERS)
        inertia = self._inverse_gain(name, channel, curve_doubt)
        if inertia.usable:
            low, high = np.square(_GYRATION_PER_ARM) * self._vehicle.mass * self._arm_m**2
            if not low < inertia.value < high:
                reason = (
                    "No multirotor of this mass and size has such an inertia. Check that the "
                    "rotor positions are measured, in metres."
                )
                return replace(inertia, status=UNCERTAIN, reason=reason)
        return inertia

    def _yaw_inertia(self, roll: Parameter, pitch: Parameter) -> Parameter:
        weakest = _weakest(roll, pitch)
        if weakest.value is None:
            return _unidentified("inertia_zz", weakest.reason or "")
        # Euler's equations tie it to roll and to pitch; the two must agree.
        estimates, stds = self._spread.of(
            lambda c: [
                1 / c["pitch_gain"] - c["roll_gyroscopic"] / c["roll_gain"],
                1 / c["roll_gain"] + c["pitch_gyroscopic"] / c["pitch_gain"],
            ]
        )
        value = estimates.mean()
        scale_std = value * max(roll.std / roll.value, pitch.std / pitch.value)
        std = np.linalg.norm([stds.mean(), np.ptp(estimates) / 2, scale_std])
        possible = abs(roll.value - pitch.value) < value < 1.02 * (roll.value + pitch.value)
        if weakest.usable and possible and std <= 0.04 * value:
            return Parameter(float(value), float(std), UNITS["inertia_zz"], IDENTIFIED)
        value = YAW_INERTIA_RATIO * (roll.value + pitch.value) / 2
        reason = (
            f"Taken as {YAW_INERTIA_RATIO} times the mean of inertia_xx and inertia_yy. To measure "
            "it, yaw fast while rocking in roll and pitch."
        )
        assumed = Parameter(value, _YAW_INERTIA_RATIO_STD * value, roll.unit, ASSUMED, reason)
        return _no_better_than(assumed, weakest)

    def _yaw(self, inertia: Parameter, curve_doubt: str) -> dict[str, Parameter]:
        ratio = self._inverse_gain("yaw_ratio", 3, curve_doubt)
        weakest = _weakest(ratio, inertia)
        lever_m = yaw_lever_m(self._vehicle)
        canted = abs(lever_m) > 1e-3 * self._arm_m
        if weakest.value is None:
            torque = _unidentified("torque_coefficient", weakest.reason or "")
            if canted:
                ratio = _unidentified("yaw_ratio", weakest.reason or "")
            return {"yaw_ratio": ratio, "torque_coefficient": torque}
        total_m = inertia.value / ratio.value
        value = total_m - lever_m
        std = total_m * float(np.hypot(ratio.std / ratio.value, inertia.std / inertia.value))
        torque = _no_better_than(Parameter(value, std, "m", IDENTIFIED), weakest)
        if not 0 < value < _MAX_TORQUE_PER_ARM * self._arm_m or std > 0.35 * value:
            reason = "The yaw torque is implausible or vague. Check the rotors' spins and axes."
            torque = _no_better_than(torque, replace(torque, status=UNCERTAIN, reason=reason))
        if canted and value <= 0:
            ratio = _unidentified("yaw_ratio", torque.reason or "")
        elif canted:
            rescaled = inertia.value / value
            ratio = replace(torque, value=rescaled, std=rescaled * std / value, unit=ratio.unit)
        return {"yaw_ratio": ratio, "torque_coefficient": torque}

    def _center_of_mass(self, roll: Parameter, pitch: Parameter) -> Parameter:
        weakest = _weakest(roll, pitch)
        if weakest.value is None:
            return _unidentified("center_of_mass", weakest.reason or "")
        value, std = self._spread.of(
            lambda c: [
                -c["pitch_collective"] / c["pitch_gain"],
                c["roll_collective"] / c["roll_gain"],
            ]
        )
        # Motors of slightly unequal strength, and steady wind, look like an offset.
        std = np.hypot(std, 0.006 * self._arm_m)
        precise = (std <= 0.02 * self._arm_m).all()
        offset = _judged("center_of_mass", value, std, precise, "", "Fly again in calm air.")
        return _no_better_than(offset, weakest)

    def _optional(self, found: dict[str, Parameter]) -> dict[str, Parameter]:
        coefficients, optional = self._solution.coefficients, {}
        if "asymmetry" in coefficients:
            mean = found["motor_time_constant"]
            value, std = self._spread.of(
                lambda c: c["time_constant"] / (1 + c["asymmetry"] * np.array([1, -1]))
            )
            std = np.hypot(std, value * mean.std / mean.value)
            for index, edge in enumerate(("rising", "falling")):
                name = f"motor_time_constant_{edge}"
                precise = std[index] <= MAX_RELATIVE_STD * value[index]
                judged = _judged(name, value[index], std[index], precise, "", _SHARP_INPUTS)
                optional[name] = _no_better_than(judged, mean)
        names = self._dynamics.strength_names
        if names[0] in coefficients:
            value, std = self._spread.of(lambda c: [1 + c[name] for name in names])
            std = np.hypot(std, 0.005)
            judged = _judged("motor_strength", value, std, std.max() <= 0.04, "", _SHARP_INPUTS)
            optional["motor_strength"] = _no_better_than(judged, found["thrust_curve"])
        return optional


def _unidentified(name: str, reason: str) -> Parameter:
    return Parameter(None, None, (UNITS | OPTIONAL_UNITS)[name], UNIDENTIFIED, reason)


def _judged(
    name: str, value: np.ndarray, std: np.ndarray, precise: object, doubt: str, remedy: str
) -> Parameter:
    if not (np.isfinite(value).all() and np.isfinite(std).all()):
        return _unidentified(name, f"The fit found no value. {remedy}")
    reason = doubt or (None if precise else f"The data leaves it too vague. {remedy}")
    unit = (UNITS | OPTIONAL_UNITS)[name]
    return Parameter(
        value.tolist(), std.tolist(), unit, UNCERTAIN if reason else IDENTIFIED, reason
    )


def _weakest(*parameters: Parameter) -> Parameter:
    order = (IDENTIFIED, ASSUMED, UNCERTAIN, UNIDENTIFIED)
    return max(parameters, key=lambda parameter: order.index(parameter.status))


def _no_better_than(parameter: Parameter, basis: Parameter) -> Parameter:
    """A derived value inherits the status of what it rests on."""
    weakest = _weakest(parameter, basis)
    if weakest.status == UNIDENTIFIED:
        return replace(weakest, unit=parameter.unit)
    return replace(parameter, status=weakest.status, reason=weakest.reason)
