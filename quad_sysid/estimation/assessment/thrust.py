"""The thrust curve and the hover command."""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.assessment.findings import Findings
from quad_sysid.estimation.assessment.status import (
    MAX_RELATIVE_STD,
    judged,
)
from quad_sysid.estimation.dynamics import CURVE_COEFFICIENTS
from quad_sysid.estimation.excitation import MANOEUVRES
from quad_sysid.estimation.selection import TYPICAL_THRUST_EXPONENT
from quad_sysid.model import Parameter
from quad_sysid.vehicle import GRAVITY_M_S2, command_from_signal

_MIN_THRUST_SPAN = 0.25
_CURRENT_S = 10.0  # the flight that shows the present hover signal


def seen_signals(findings: Findings) -> np.ndarray:
    """The lowest and highest signal flown, less any ends at which thrust is vague."""
    lagged = findings.dynamics.motor_signals(findings.coefficients)[findings.used[:, 0]]
    flown = np.clip(np.percentile(lagged, [1, 99]), 0, 1)
    signals = np.linspace(flown[0], flown[1], 41)
    thrust, std = findings.spread.of(lambda c: _thrust_n(findings, c, signals))
    known = signals[std <= 0.8 * MAX_RELATIVE_STD * thrust]
    return known[[0, -1]] if len(known) > len(signals) / 2 else flown


def thrust_curve(findings: Findings, signal_range: np.ndarray) -> Parameter:
    """The polynomial, judged over `signal_range`."""

    if 0 not in findings.unexplained:
        return findings.missing("thrust_curve", 0)
    center = findings.dynamics.curve_center

    def polynomial(c: dict[str, float]) -> list[float]:
        slope = c["curve_1"] - 2 * c["curve_2"] * center
        return [float(_thrust_n(findings, c, np.zeros(()))), slope, c["curve_2"]]

    value, std = findings.spread.of(polynomial)
    slope, slope_std = findings.spread.of(lambda c: c["curve_1"])
    bias = findings.bias(0)
    # A bias in slope or curvature about the centre moves all three coefficients.
    std = np.hypot(std, 2 * bias * abs(slope) * np.array([center, 2, 1 / center]))
    signals = np.linspace(signal_range[0], signal_range[1], 9)
    thrust, thrust_std = findings.spread.of(lambda c: _thrust_n(findings, c, signals))
    doubt = findings.doubt(0)
    if thrust.min() <= 0 or slope <= 0 or np.diff(thrust)[1:].min() <= 0:
        doubt = "The fitted thrust does not rise with the command. Check the motor mapping."
    precise = (thrust_std <= MAX_RELATIVE_STD * thrust).all()
    # The slope's error also passes into the inertias, which are judged on their own.
    precise &= np.hypot(slope_std, bias * slope) <= 1.5 * MAX_RELATIVE_STD * slope
    precise &= np.ptp(thrust) > _MIN_THRUST_SPAN * thrust.mean()
    return judged("thrust_curve", value, std, precise, doubt, MANOEUVRES["thrust"])


def hover_command(
    findings: Findings, signal_range: np.ndarray, curve_is_known: bool, current: bool
) -> Parameter:
    """The hover command over the whole flight, or, if `current`, at its end."""

    weight_n = findings.vehicle.mass * GRAVITY_M_S2 / findings.dynamics.mix[:, 0].sum()

    def hover_signal(c: dict[str, float]) -> float:
        shortfall_n = weight_n - c["curve_0"]
        root = np.sqrt(max(c["curve_1"] ** 2 + 4 * c["curve_2"] * shortfall_n, 0.0))
        return findings.dynamics.curve_center + 2 * shortfall_n / max(c["curve_1"] + root, 1e-12)

    factor = findings.vehicle.thrust_model_factor or 0.0
    signal, signal_std = findings.spread.of(hover_signal)
    if curve_is_known:
        drift = findings.drift
        thrust_std = drift.latest_std if current else drift.efficiency.std()
        signal_std = np.hypot(signal_std, signal * thrust_std / TYPICAL_THRUST_EXPONENT)
    else:
        signal, signal_std = _mean_hover_signal(findings, current)
    value = np.asarray(command_from_signal(signal, factor))
    std = command_from_signal(signal + signal_std, factor) - value
    std = np.hypot(std, 0.005 * value)  # the accelerometer's bias looks like thrust
    low, high = signal_range
    remedy = "Hover for a few seconds, clear of the ground."
    seen = 0.97 * low <= signal <= min(1.03 * high, 1.0)
    doubt = "" if seen else f"It lies outside the commands that were flown. {remedy}"
    return judged("hover_command", value, std, std <= 0.03 * value, doubt, remedy)


def _mean_hover_signal(findings: Findings, current: bool) -> tuple[float, float]:
    """The mean signal, scaled to 1 g by a typical curve; and its standard deviation."""
    used = np.flatnonzero(findings.used[:, 0])
    if current:
        used = used[-round(_CURRENT_S / findings.dynamics.grid.step_s) :]
    signals = findings.dynamics.grid.signals[used].mean(axis=1)
    loads_g = findings.dynamics.measured[used, 0] / (findings.vehicle.mass * GRAVITY_M_S2)
    columns = np.column_stack([np.maximum(signals, 0) ** TYPICAL_THRUST_EXPONENT, loads_g])
    power, load_g = np.array([part.mean(axis=0) for part in np.array_split(columns, 5)]).T
    hovers = (power / np.maximum(load_g, 0.1)) ** (1 / TYPICAL_THRUST_EXPONENT)
    scaling_std = 0.25 * hovers.mean() * (abs(load_g.mean() - 1) + np.var(loads_g.clip(0.7, 1.3)))
    return hovers.mean(), np.hypot(hovers.std(ddof=1) / 2, scaling_std)


def _thrust_n(findings: Findings, coefficients: dict[str, float], signal: np.ndarray) -> np.ndarray:
    k0, k1, k2 = (coefficients[name] for name in CURVE_COEFFICIENTS)
    offset = signal - findings.dynamics.curve_center
    return k0 + k1 * offset + k2 * offset**2
