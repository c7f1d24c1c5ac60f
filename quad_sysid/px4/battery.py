"""Which battery feeds the motors, and its voltage without an autopilot's filter.

Both are told by the accelerometer: the current, and so the voltage's dip, grows with the thrust.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quad_sysid.flight import Flight, Stream, Supposition
from quad_sysid.px4.fields import Fields
from quad_sysid.quantiles import median, median_step
from quad_sysid.vehicle import GRAVITY_M_S2

_FILTER_TIME_CONSTANT_S = 1.0  # of the voltage that PX4 sends over MAVLink, up to 1.15
_LOAD_EXPONENT = 1.5  # power grows as this power of thrust
_MAX_LOAD_G = 4.0  # beyond it the accelerometer feels the ground
VOLTAGES_V = (1.0, 1000.0)  # no battery lies beyond these
_MIN_SAMPLES = 20
_STEP_S, _MAX_STEP_S = 0.2, 1.5  # between samples: closer ones show more noise than filter
_INSTANT_S = 0.03  # either side of a sample, over which vibration averages out
_NEGLIGIBLE_DIP = 0.01  # share of the voltage
_AIRBORNE_SHARE = 0.6  # of the usual command; below it the ground may carry the vehicle
_SETTLED_S = 1.0  # after such a command
_MAX_PROMPT_SHARE = 0.4  # of the dip; a battery's own resistance gives most of it at once
_MIN_DEVIATIONS = 3.0
_RESTORED_STD = 0.4  # of the inertias, per share of the voltage that hover costs
_BY_DIP = ("thrust_curve", "inertia_xx", "inertia_yy", "inertia_zz", "yaw_ratio")
_RESTORED = Supposition(
    "voltage_filter",
    "The voltage trails the load, so it is taken to have passed a filter of about a second, as "
    "over MAVLink up to PX4 1.15. Its dips were restored.",
    "A ULog has the voltage unfiltered.",
)
_LEFT_OUT = Supposition(
    "voltage_filter",
    "The voltage may have passed a filter, as over MAVLink up to PX4 1.15, and the data does not "
    "show whether. It was left out.",
    "Pump the throttle for longer, send SYS_STATUS at 5 Hz or more, or use a ULog.",
)


@np.errstate(all="ignore")  # damaged samples may be any bits
def motors_battery(batteries: Sequence[Fields], imu: Fields | None) -> Fields:
    """Of several, the one whose voltage falls most surely with the load.

    If there was a choice, it gets a field `rivals`, with their number.
    """
    live = [b for b in batteries if "voltage_v" in b and _is_sound(b["voltage_v"]).mean() > 0.5]
    if len(live) < 2 or imu is None:
        return (live or batteries)[0]
    loads = _loads(imu["accelerometer_m_s2"])

    def correlation(battery: Fields) -> float:
        sound = _is_sound(battery["voltage_v"])
        at = np.searchsorted(imu["timestamp"], battery["timestamp"][sound]).clip(0, len(loads) - 1)
        if len(at) < _MIN_SAMPLES:
            return 1.0
        changes = np.diff([battery["voltage_v"][sound], loads[at]])
        return float(np.nan_to_num(np.corrcoef(changes)[0, 1]))

    chosen = min(live, key=correlation)
    return {**chosen, "rivals": np.full(len(chosen["timestamp"]), len(live) - 1)}


def battery_suppositions(battery: Fields) -> list[Supposition]:
    """What `motors_battery` supposed."""
    if "rivals" not in battery or not len(battery["rivals"]):
        return []
    count, usual_v = battery["rivals"][0] + 1, median(battery["voltage_v"])
    statement = (
        f"Of {count} batteries, the one near {usual_v:.1f} V is taken to feed the motors, as it "
        "dips most clearly under load."
    )
    return [Supposition("battery", statement, "If it does not, record only the motors' battery.")]


class _Dip(NamedTuple):
    """voltage = level - prompt * load - delayed * filtered load, where the load is 1 in hover."""

    prompt_v: float
    delayed_v: float
    delayed_std_v: float
    unfiltered: Stream  # the voltage, if all of its dip is prompt


def with_unfiltered_voltage(flight: Flight, likely: bool = True) -> Flight:
    """If the voltage trails the load as a filtered one does, the flight with its dips restored.

    Where the data can't tell and a filter is `likely`, the voltage is left out.
    """
    if flight.voltage is None:
        return flight
    if dip := _fitted_dip(flight, flight.voltage):
        total_v, usual_v = dip.prompt_v + dip.delayed_v, median(dip.unfiltered.values)
        margin_v = _MIN_DEVIATIONS * dip.delayed_std_v
        if dip.delayed_v > margin_v and dip.prompt_v < _MAX_PROMPT_SHARE * total_v:
            stds = dict.fromkeys(_BY_DIP, _RESTORED_STD * total_v / usual_v)
            supposed = [replace(_RESTORED, relative_stds=stds)]
            return replace(flight, voltage=dip.unfiltered).noting(supposed=supposed)
        delayed_at_most_v = dip.delayed_v + margin_v
        is_prompt = dip.prompt_v > _MAX_PROMPT_SHARE * (dip.prompt_v + delayed_at_most_v) > 0
        if is_prompt or delayed_at_most_v < _NEGLIGIBLE_DIP * usual_v:
            return flight
    return replace(flight, voltage=None).noting(supposed=[_LEFT_OUT]) if likely else flight


@np.errstate(all="ignore")
def _fitted_dip(flight: Flight, voltage: Stream) -> _Dip | None:
    """None if too few samples lie in flight."""
    force = flight.specific_force
    if min(len(stream.time_s) for stream in (voltage, force, flight.commands)) < _MIN_SAMPLES:
        return None
    every = max(round(_STEP_S / median_step(voltage.time_s)), 1)
    time_s, volts = voltage.time_s[::every], voltage.values[::every, 0]
    steps_s = np.diff(time_s)
    kept = np.exp(-steps_s / _FILTER_TIME_CONSTANT_S)
    area = np.cumsum(_loads(force.values) * np.diff(force.time_s, prepend=force.time_s[0]))

    def undone(filtered: np.ndarray) -> np.ndarray:
        """The filter's mean input between each two samples."""
        return (filtered[1:] - kept * filtered[:-1]) / (1 - kept)

    def mean_loads(from_s: np.ndarray, to_s: np.ndarray) -> np.ndarray:
        before, after = (np.interp(edge_s, force.time_s, area) for edge_s in (from_s, to_s))
        return (after - before) / (to_s - from_s)

    at_once = mean_loads(time_s - _INSTANT_S, time_s + _INSTANT_S)
    airborne = _is_airborne(flight.commands, time_s)
    rows = airborne[1:] & airborne[:-1] & (steps_s < _MAX_STEP_S) & np.isfinite(undone(volts))
    if np.count_nonzero(rows) < _MIN_SAMPLES:
        return None
    # With the filter undone throughout, no row depends on what came before a gap.
    trend = np.vander(np.cumsum(rows) / np.count_nonzero(rows), 3)
    design = np.column_stack([-undone(at_once), -mean_loads(time_s[:-1], time_s[1:]), trend])[rows]
    covariance = np.linalg.inv(design.T @ design + 1e-9 * np.eye(5))
    prompt_v, delayed_v, *level = solution = covariance @ design.T @ undone(volts)[rows]
    errors = undone(volts)[rows] - design @ solution
    restored = trend[rows] @ level + errors - (prompt_v + delayed_v) * at_once[1:][rows]
    std_v = errors.std() * np.sqrt(covariance[1, 1])
    return _Dip(prompt_v, delayed_v, std_v, Stream(time_s[1:][rows], restored[:, None]))


def _is_sound(volts: np.ndarray) -> np.ndarray:
    return (volts > VOLTAGES_V[0]) & (volts < VOLTAGES_V[1])


def _loads(specific_force: np.ndarray) -> np.ndarray:
    """In flight, the current over that of hover."""
    lift_g = np.nan_to_num(-specific_force[:, 2].astype(float) / GRAVITY_M_S2, nan=1.0)
    # Linear about hover: a power would turn vibration into load.
    return 1 + _LOAD_EXPONENT * (lift_g.clip(-_MAX_LOAD_G, _MAX_LOAD_G) - 1)


def _is_airborne(commands: Stream, time_s: np.ndarray) -> np.ndarray:
    mean = np.nan_to_num(commands.values[:, :4]).mean(axis=1)
    powered = mean[mean > 0.1]
    usual = median(powered) if len(powered) else np.inf
    low_s = commands.time_s[mean < _AIRBORNE_SHARE * usual]
    recent = np.searchsorted(low_s, time_s) - np.searchsorted(low_s, time_s - _SETTLED_S)
    return (recent == 0) & (time_s > commands.time_s[0]) & (time_s < commands.time_s[-1])
