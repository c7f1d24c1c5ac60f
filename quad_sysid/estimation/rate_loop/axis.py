"""One axis's model, or the reason why the flight gives none."""

from __future__ import annotations

import math

import numpy as np

from quad_sysid.estimation.rate_loop.loop_data import LoopData
from quad_sysid.estimation.rate_loop.plant_fit import AxisFitter, AxisSignals
from quad_sysid.estimation.rate_loop.spectra import Stretches
from quad_sysid.model import Model
from quad_sysid.px4.rate_controller import AXES, RateController
from quad_sysid.rate_loop.loop import Loop, Plant
from quad_sysid.rate_loop.record import FlownAxis

_LEAST_RATE_RAD_S = {"roll": 0.1, "pitch": 0.1, "yaw": 0.05}  # RMS, in a stretch that counts
_MIN_STRETCHES = 6
_MIN_FREQUENCIES = {"roll": 3, "pitch": 3, "yaw": 2}  # yaw takes its lag from the model
_PRIOR, _PRIOR_STD = Plant(1.0, 0.05, 0.005, 0.2, 0.0), Plant(0.0, 0.1, 0.02, 0.7, 0.0)
_YAW_LEAD_S, _YAW_LEAD_STD_S, _YAW_DEAD_TIME_STD_S = 0.02, 0.15, 0.004
# What no flight reveals: the gain moves with the battery and the size of the manoeuvres.
_GAIN_FLOOR, _TIMING_FLOOR_S, _DAMPING_FLOOR_1_S = 0.04, 0.001, 0.05
_MAX_GAIN_STD = 0.2
_PRECISE = 0.15  # a frequency whose response is known less well checks nothing
_MAX_MISFIT, _MISFIT_DEVIATIONS = 0.2, 3.0
# Of a dozen frequencies, chance often takes one that far. So all together must misfit too: by this
# many times the power of their noise, which chance does in one flight of fifty.
_MISFIT_POWER = 2.0
_MAX_LOOP_ERROR = 0.3  # of the motion, when it is predicted from the setpoints
_MAX_SATURATED = 0.4  # of a stretch. Beyond it too little is left to check the controller by


def flown_axis(
    data: LoopData, model: Model, controller: RateController, mix: np.ndarray
) -> FlownAxis | str:
    """`mix` is this axis's column of the allocator's."""
    name, index = controller.axis, AXES.index(controller.axis)
    too_calm = (
        f"The flight has too little brisk {name} motion that was asked for. Let the vehicle excite "
        f"itself, or rock the {name} stick quickly for 15 s."
    )
    if not (mix.any() and controller.gains.k * controller.gains.p > 0):
        return f"PX4 does not control {name}. Check its CA_ROTOR values and its gains."
    stretches = Stretches.liveliest(
        data.usable[:, index],
        data.grid.body_rate[:, index],
        _LEAST_RATE_RAD_S[name],
        data.grid.step_s,
    )
    if len(stretches.samples) < _MIN_STRETCHES:
        return too_calm
    signals, recorded = _signals(data, stretches, controller)
    fitter = AxisFitter(signals, controller)
    if fitter.excited.sum() < _MIN_FREQUENCIES[name]:
        return too_calm
    fit = fitter.fit(*_prior(name, model))
    precise = fit.misfit_std < _PRECISE
    wrong = np.abs(fit.misfit) > np.maximum(_MAX_MISFIT, _MISFIT_DEVIATIONS * fit.misfit_std)
    wrong &= fit.misfit_std < 1  # else the torque is too small there, beside another axis's
    noise_power = 2 * fit.misfit_std**2  # of the real and the imaginary part
    if wrong.any() and np.mean(np.abs(fit.misfit) ** 2 / noise_power) > _MISFIT_POWER:
        worst = np.argmax(np.abs(fit.misfit) * wrong)
        return (
            f"The model misses the flown {name} response by {abs(fit.misfit[worst]):.0%} at "
            f"{fit.frequencies_hz[worst]:g} Hz. Look for a soft mount, a loose part or a swinging "
            "load, and fly in calm air."
        )
    floors = Plant(
        math.hypot(_GAIN_FLOOR, data.scale_std) * fit.plant.gain_rad_s2,
        0.0,
        math.hypot(_TIMING_FLOOR_S, data.timing_std_s),
        0.0,
        0.0,
    )
    covariance = fit.covariance + np.diag(floors) ** 2
    vague = covariance[0, 0] ** 0.5 > _MAX_GAIN_STD * fit.plant.gain_rad_s2
    if vague or precise.sum() < _MIN_FREQUENCIES[name]:
        return too_calm
    checkable = recorded & (data.saturated[stretches.samples].mean(axis=1) < _MAX_SATURATED)
    error = None
    if checkable.sum() >= _MIN_STRETCHES / 2:
        error = fitter.setpoint_error(fit.plant, checkable, data.saturated)
        if not error < _MAX_LOOP_ERROR:
            return (
                f"PX4's gains and filters miss the flown {name} rate by {error:.0%} of it. Fly "
                "with PX4's own rate controller, and don't change its parameters meanwhile."
            )
    loop, s = Loop(fit.plant, controller), 1j * math.tau * fit.frequencies_hz[precise]
    if not loop.margins().phase_deg > 0:
        return f"By the model, the {name} loop that flew is unstable, so the model is not trusted."
    measured = fit.plant.response(s) * (1 + fit.misfit[precise])
    return FlownAxis(
        loop,
        covariance,
        fit.frequencies_hz[precise],
        measured * controller.from_setpoint(s) / (1 + measured * controller.from_rate(s)),
        error,
        data.gyro_noise[:, [0, 1 + index]],
        float(np.abs(mix).max()),
    )


def _signals(
    data: LoopData, stretches: Stretches, controller: RateController
) -> tuple[AxisSignals, np.ndarray]:
    """With which stretches have recorded setpoints. Those of the rest follow from the torque."""
    index, s = AXES.index(controller.axis), stretches.s
    torque, rate, logged = (
        stretches.transform(values[:, index])
        for values in (data.torque, data.grid.body_rate, data.setpoint_rad_s)
    )
    implied = (torque + controller.from_rate(s) * rate) / controller.from_setpoint(s)
    recorded = np.isfinite(logged).all(axis=1)
    setpoint = np.where(recorded[:, None], logged, implied)
    return AxisSignals(stretches, torque, rate, setpoint), recorded


def _prior(name: str, model: Model) -> tuple[Plant, Plant]:
    prior, std = _PRIOR, _PRIOR_STD
    # Damping shows best below our frequencies, where the model's own fit has looked.
    damping = model.details.get("terms", {}).get(f"{name}_damping")
    if damping and damping["std"] < std.damping_1_s:
        prior = prior._replace(damping_1_s=damping["value"])
        std = std._replace(damping_1_s=math.hypot(damping["std"], _DAMPING_FLOOR_1_S))
    if name != "yaw":
        return prior, std
    # Yaw moves too slowly to tell the motors' lag from its lead.
    lag = model.parameters["motor_lag"]
    lag_std_s = math.hypot(lag.std or 0.0, _YAW_DEAD_TIME_STD_S)
    return (
        prior._replace(time_constant_s=lag.value - prior.dead_time_s, lead_s=_YAW_LEAD_S),
        std._replace(
            time_constant_s=lag_std_s, dead_time_s=_YAW_DEAD_TIME_STD_S, lead_s=_YAW_LEAD_STD_S
        ),
    )
