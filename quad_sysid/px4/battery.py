"""Which battery feeds the motors, and its voltage without an autopilot's filter.

Both are told by the accelerometer: the current, and so the voltage's dip, grows with the thrust.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quad_sysid.flight import Flight, Stream, Supposition
from quad_sysid.px4.fields import Fields
from quad_sysid.quantiles import median, median_step
from quad_sysid.vehicle import GRAVITY_M_S2

FILTER_TIME_CONSTANT_S = 1.0  # of the voltage that PX4 sends over MAVLink, up to 1.15
_LOAD_EXPONENT = 1.5  # power grows as this power of thrust
_MAX_LOAD_G = 4.0  # beyond it the accelerometer feels the ground
_VOLTAGES_V = (1.0, 1000.0)
_MIN_SAMPLES = 20
_MAX_STEP_S = 1.5
_AIRBORNE_SHARE = 0.6  # of the usual command; below it the ground may carry the vehicle
_SETTLED_S = 1.0  # after such a command
_MAX_PROMPT_SHARE = 0.4  # of the dip; a battery's own resistance gives most of it at once
_MIN_DEVIATIONS = 4.0
_RESTORED_STD = 0.4  # of the inertias, per share of the voltage that hover costs
_BY_DIP = ("thrust_curve", "inertia_xx", "inertia_yy", "inertia_zz", "yaw_ratio")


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


@np.errstate(all="ignore")
def with_unfiltered_voltage(flight: Flight) -> Flight:
    """If the voltage trails the load as a filtered one does, the flight with its dips restored."""
    voltage, force = flight.voltage, flight.specific_force
    if voltage is None or min(len(voltage.time_s), len(flight.commands.time_s)) < _MIN_SAMPLES:
        return flight
    # A filter this slow shows between samples a fifth of a second apart, and noise does less.
    every = max(round(0.2 / median_step(voltage.time_s)), 1)
    time_s, volts = voltage.time_s[::every], voltage.values[::every, 0]
    steps_s, loads = np.diff(time_s), _loads(force.values)
    kept = np.exp(-steps_s / FILTER_TIME_CONSTANT_S)

    def undone(filtered: np.ndarray) -> np.ndarray:
        """The filter's mean input between each two samples."""
        return (filtered[1:] - kept * filtered[:-1]) / (1 - kept)

    area = np.cumsum(loads * np.diff(force.time_s, prepend=force.time_s[0]))

    def mean_loads(from_s: np.ndarray, to_s: np.ndarray) -> np.ndarray:
        before, after = (np.interp(edge_s, force.time_s, area) for edge_s in (from_s, to_s))
        return (after - before) / (to_s - from_s)

    at_once, between = mean_loads(time_s - 0.03, time_s + 0.03), mean_loads(time_s[:-1], time_s[1:])
    airborne = _is_airborne(flight.commands, time_s)
    rows = airborne[1:] & airborne[:-1] & (steps_s < _MAX_STEP_S) & np.isfinite(undone(volts))
    if np.count_nonzero(rows) < _MIN_SAMPLES:
        return flight
    # voltage = level - prompt * load - delayed * filtered load, with the filter undone throughout.
    elapsed = np.cumsum(rows) / np.count_nonzero(rows)
    design = np.column_stack([-undone(at_once), -between, np.vander(elapsed, 3)])
    solution = np.linalg.lstsq(design[rows], undone(volts)[rows], rcond=None)[0]
    errors = undone(volts) - design @ solution
    prompt, delayed = solution[:2]
    delayed_std = errors[rows].std() * np.sqrt(np.linalg.pinv(design[rows].T @ design[rows])[1, 1])
    dip_v = prompt + delayed
    if delayed <= _MIN_DEVIATIONS * delayed_std or prompt > _MAX_PROMPT_SHARE * dip_v:
        return flight
    restored = design[:, 2:] @ solution[2:] + errors - dip_v * at_once[1:]
    supposition = Supposition(
        "voltage_filter",
        "The voltage trails the load, so it is taken to have passed a filter of about a second, "
        "as up to PX4 1.15 over MAVLink. Its dips were restored.",
        "A ULog has the voltage unfiltered.",
        dict.fromkeys(_BY_DIP, float(_RESTORED_STD * dip_v / median(restored[rows]))),
    )
    unfiltered = Stream(time_s[1:][rows], restored[rows, None])
    return replace(flight, voltage=unfiltered).noting(supposed=[supposition])


def _is_sound(volts: np.ndarray) -> np.ndarray:
    return (volts > _VOLTAGES_V[0]) & (volts < _VOLTAGES_V[1])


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
