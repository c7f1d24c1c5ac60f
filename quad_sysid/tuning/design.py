"""Searches for the quickest gains that are safe. docs/tuning.md explains each limit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from quad_sysid.px4.rate_controller import HIGHEST_GAINS, LOWEST_GAINS, Gains
from quad_sysid.rate_loop.loop import AXIS_LINE, FREQUENCIES_HZ, Margins, overshoot, rise_time_s
from quad_sysid.rate_loop.record import FlownAxis
from quad_sysid.tuning.figures import Figures, motor_noise, plausible_loops, with_gains, worst_of

MIN_PHASE_MARGIN_DEG, MAX_SENSITIVITY_PEAK = 45.0, 1.7
MAX_FACTOR = 2.0  # on any gain
_AIMED_OVERSHOOT, _GOOD_OVERSHOOT = 0.16, 0.18
_WORTHWHILE = 1.25  # sound gains are left alone unless others are this much quicker
_MAX_MOTOR_NOISE = 0.04
# A mount or a frame may resonate up here unseen. This much loop gain leaves room for that.
_RESONANCES_HZ, _MAX_RESONANT_GAIN = 10.0, 0.2
_CHECK_BEYOND_CROSSOVER = 1.15
_INTEGRAL_PER_BANDWIDTH = 1 / 20  # near that of PX4's defaults on a usual vehicle
_P_FACTORS = MAX_FACTOR * 0.5 ** (np.arange(60) / 14)
_D_FACTORS = (0.0, *MAX_FACTOR * 0.5 ** (np.arange(16) / 4))
# The attitude loop is calmer than it need be, as the position loop is closed around it. Its
# gain rises no further than PX4's default.
_AIMED_ATTITUDE_PEAK, _AIMED_ATTITUDE_MARGIN_DEG = 1.6, 55.0
_ATTITUDE_RANGES_1_S = {"roll": (2.0, 4.0), "pitch": (2.0, 4.0), "yaw": (0.5, 2.8)}


@dataclass(frozen=True)
class AxisTuning:
    """Without a model an axis has neither set of figures. A refused one has no proposal."""

    verdict: str  # a sentence or two
    flown: FlownAxis | None = None
    present: Figures | None = None
    proposed: Figures | None = None  # the present ones, if those are good


def tune_axis(axis: FlownAxis) -> AxisTuning:
    """The proposal for one axis, or its refusal."""
    name, present = axis.loop.controller.axis, Figures.of(axis, axis.loop.controller.gains)
    checked_hz = axis.frequencies_hz[-1] / _CHECK_BEYOND_CROSSOVER
    quickest, best = _search(axis, checked_hz)
    good = (
        _is_safe(present.worst)
        and present.worst.crossover_hz <= checked_hz
        and present.overshoot <= _GOOD_OVERSHOOT
        and present.gains == _allowed(present.gains, axis)
        and (best is None or present.rise_time_s <= _WORTHWHILE * best.rise_time_s)
    )
    if good and _is_safe(present.worst_attitude):
        verdict = "The present gains are good, and stay. This flight supports none much quicker."
        return AxisTuning(verdict, axis, present, present)
    chosen = present if good else best
    if quickest and not good:
        # Gains must not be sluggish only because the flight showed too little.
        bearable_s = max(present.rise_time_s, _WORTHWHILE * quickest.rise_time_s)
        if best is None or best.rise_time_s > bearable_s:
            needed_hz = _CHECK_BEYOND_CROSSOVER * quickest.worst.crossover_hz
            reason = (
                f"The model is borne out only up to {axis.frequencies_hz[-1]:g} Hz, and good gains "
                f"rely on it up to {needed_hz:.1f} Hz. Fly quicker {name} reversals."
            )
            return AxisTuning(reason, axis, present)
    gains = _with_attitude_gain(axis, chosen.gains) if chosen else None
    if gains is None:
        reason = (
            "No gains within one step of the present ones keep the margins on every plausible "
            "model. Fly longer manoeuvres in calm air, and check the gyro's filters."
        )
        return AxisTuning(reason, axis, present)
    proposed = Figures.of(axis, gains)
    return AxisTuning(_why_change(present, proposed), axis, present, proposed)


def _search(axis: FlownAxis, checked_hz: float) -> tuple[Figures | None, Figures | None]:
    """The quickest safe rate gains, and the quickest of those that cross over by `checked_hz`."""
    table = _candidates(axis)
    table = table[_are_quiet(axis, _columns(table))]
    loops = with_gains(axis.loop, _columns(table))
    steps = loops.step()
    fitting = np.flatnonzero(_is_safe(loops.margins()) & (overshoot(steps) <= _AIMED_OVERSHOOT))
    doubted, quickest = plausible_loops(axis), None
    responses = doubted.plant.response(AXIS_LINE)
    for row in table[fitting[np.argsort(rise_time_s(steps[fitting]), kind="stable")]]:
        gains = Gains._make(row.tolist())
        opened = responses * with_gains(doubted, gains).controller.from_rate(AXIS_LINE)
        distant = np.abs(1 + opened).min() > 1 / MAX_SENSITIVITY_PEAK  # a quick first test
        if distant and _is_safe(worst := worst_of(Margins.of(opened))):
            if worst.crossover_hz <= checked_hz:
                best = Figures.of(axis, gains)
                return quickest or best, best
            quickest = quickest or Figures.of(axis, gains)
    return quickest, None


def _candidates(axis: FlownAxis) -> np.ndarray:
    """A row of gains for each. The integral follows the bandwidth, and cancels the damping."""
    plant, flown = axis.loop.plant, axis.loop.controller.gains
    rows = []
    for p in np.minimum(flown.p * _P_FACTORS, HIGHEST_GAINS[axis.loop.controller.axis].p):
        corner_1_s = plant.damping_1_s + _INTEGRAL_PER_BANDWIDTH * plant.gain_rad_s2 * flown.k * p
        for factor in _D_FACTORS:
            exact = {"p": p, "i": p * corner_1_s, "d": flown.d * factor}
            typed = {name: float(f"{gain:.3g}") for name, gain in exact.items()}
            for ff in {flown.ff, 0.0}:
                rows.append(_allowed(flown._replace(**typed, ff=ff), axis))
    return np.unique(rows, axis=0)


def _columns(table: np.ndarray) -> Gains:
    return Gains._make(table.T[..., None])


def _allowed(gains: Gains, axis: FlownAxis) -> Gains:
    """Inside PX4's ranges, and within one step of the gains that flew."""
    controller = axis.loop.controller
    highest = np.minimum(HIGHEST_GAINS[controller.axis], MAX_FACTOR * np.array(controller.gains))
    return Gains._make(np.clip(gains, LOWEST_GAINS, highest).tolist())


def _are_quiet(axis: FlownAxis, gains: Gains) -> np.ndarray:
    """Whether high frequencies get no more gain than they can bear, or else than they had."""
    high = FREQUENCIES_HZ > _RESONANCES_HZ
    before, after = (
        np.abs(x.opened()[..., high]) for x in (axis.loop, with_gains(axis.loop, gains))
    )
    if not len(axis.gyro_noise):
        return (after <= before).all(axis=-1)
    noise_limit = max(_MAX_MOTOR_NOISE, motor_noise(axis, axis.loop.controller.gains))
    bearable = (after <= np.maximum(before, _MAX_RESONANT_GAIN)).all(axis=-1)
    return bearable & (motor_noise(axis, gains) <= noise_limit)


def _is_safe(margins: Margins) -> Any:
    return (margins.phase_deg >= MIN_PHASE_MARGIN_DEG) & (
        margins.sensitivity_peak < MAX_SENSITIVITY_PEAK
    )


def _with_attitude_gain(axis: FlownAxis, gains: Gains) -> Gains | None:
    """With the highest attitude gain that is calm or, failing that, the lowest if it is safe."""
    flown, doubted = gains.attitude_p, plausible_loops(axis)
    low, high = _ATTITUDE_RANGES_1_S[axis.loop.controller.axis]
    for tenths in range(round(10 * max(high, flown)), round(10 * min(low, flown)) - 1, -1):
        tried = _allowed(gains._replace(attitude_p=tenths / 10), axis)
        worst = worst_of(with_gains(doubted, tried).attitude_margins())
        calm = worst.sensitivity_peak < _AIMED_ATTITUDE_PEAK
        if calm and worst.phase_deg >= _AIMED_ATTITUDE_MARGIN_DEG:
            break
    return tried if _is_safe(worst) else None


def _why_change(present: Figures, proposed: Figures) -> str:
    faults = {
        "leave the rate loop too little margin": not _is_safe(present.worst),
        "leave the attitude loop too little margin": not _is_safe(present.worst_attitude),
        f"overshoot by {present.overshoot:.1%}": present.overshoot > _GOOD_OVERSHOOT,
        "are slower than they need be": present.rise_time_s > _WORTHWHILE * proposed.rise_time_s,
    }
    found = [fault for fault, applies in faults.items() if applies]
    found = found or ["go beyond PX4's ranges, or beyond what this flight bears out"]
    return f"New gains are proposed, as the present ones {', and '.join(found)}."
