"""A CSV log says nothing of its units and frame, so the data must bear out what the user says."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import maximum_filter1d

from quad_sysid.flight import CsvColumns, Stream
from quad_sysid.logs.csv.sampling import some
from quad_sysid.px4.battery import VOLTAGES_V
from quad_sysid.quantiles import median, median_step
from quad_sysid.vehicle import GRAVITY_M_S2

_STEPS_S = (1e-4, 0.3)  # an IMU runs at 10 kHz at most
_LOADS_G = (0.4, 2.5)  # of the median sample
_MAX_RATE_RAD_S, _MAX_USUAL_RATE_RAD_S = 35.0, 3.0  # a gyro's range; and the median of any flight
_MIN_PEAK_RATE_RAD_S = 0.15  # a flight in rad/s that is read as deg/s stays below it
_RANGE_MARGIN = 0.1  # share of the range, by which disarmed outputs lie below it
_MAX_OUTSIDE_SHARE = 0.02
_MIN_PEAK_COMMAND = 0.1
_RAW_LOAD_G = 20.0
_RANGES = {  # the middle, and how far a sound value may lie from it
    "acceleration": (0.0, 32 * GRAVITY_M_S2),
    "rate": (0.0, _MAX_RATE_RAD_S),
    "commands": (0.5, 0.5 + _RANGE_MARGIN),
}
_MAX_CORRUPT_SHARE = 0.6


def corrupt_rows(
    values: Mapping[str, np.ndarray], present: Mapping[str, np.ndarray], columns: CsvColumns
) -> np.ndarray:
    """Marks the rows in which a signal has leapt out of its range, and their neighbours.

    A signal in a wrong unit leaves its range too, but gradually, or for good.
    """
    corrupt = np.zeros(len(next(iter(present.values()))), dtype=bool)
    for signal in values.keys() & _RANGES.keys():
        center, reach = _RANGES[signal]
        sizes = np.zeros(len(corrupt), np.float32)
        for column in values[signal].T:
            running = ~_is_stopped(column, columns) if signal == "commands" else True
            np.maximum(sizes, np.abs(column - center) / reach, out=sizes, where=running)
        sizes = sizes[present[signal]]
        outside = sizes > 1
        starts = np.flatnonzero(outside[1:] & ~outside[:-1])
        leaps = (sizes[starts + 1] > 2 * sizes[starts]) & (sizes[starts] > 0)
        if len(starts) and leaps.mean() > 0.7 and outside.mean() < _MAX_CORRUPT_SHARE:
            corrupt[present[signal]] |= maximum_filter1d(outside, 3)
    return corrupt


def contradiction(streams: Mapping[str, Stream], columns: CsvColumns) -> str:
    """What in the data contradicts the columns, with the remedy; or nothing.

    Args:
        streams: by signal. The commands are shares of their range, not yet clipped.
    """
    force, rate, shares = (
        some(streams[s].values).astype(float) for s in ("acceleration", "rate", "commands")
    )
    step_s = median_step(streams["acceleration"].time_s)
    if not _STEPS_S[0] <= step_s <= _STEPS_S[1]:
        return (
            f"the samples are {step_s:.3g} s apart, so the unit of time is wrong. Give s, ms, us "
            "or ns"
        )
    usual = np.median(force, axis=0) / GRAVITY_M_S2
    if (load_g := float(np.linalg.norm(usual))) > _RAW_LOAD_G:
        return (
            f"the accelerometer usually reads {load_g:.0f} g instead of 1, so it is in raw counts, "
            "as Betaflight's blackbox has it. Give their size, such as `unit: g, scale: "
            "0.00048828` for 2048 counts per g"
        )
    if not _LOADS_G[0] < load_g < _LOADS_G[1]:
        return (
            f"the accelerometer usually reads {load_g:.2g} g instead of 1, so its unit is wrong, "
            "or gravity was taken out. Give specific force, in m/s^2 or g"
        )
    if usual[2] > 0:
        other = "flu" if columns.frame == "frd" else "frd"
        return (
            f"the accelerometer points down in {columns.frame}, so the frame is wrong. Set frame "
            f"to {other}"
        )
    rates_rad_s = np.linalg.norm(rate, axis=1)
    usual_rad_s, peak_rad_s = np.percentile(rates_rad_s, [50, 99.5])
    if peak_rad_s > _MAX_RATE_RAD_S or usual_rad_s > _MAX_USUAL_RATE_RAD_S:
        return (
            f"the gyro reaches {peak_rad_s:.0f} rad/s, so its unit is wrong. Set the rate's unit "
            "to deg/s, or give a scale for raw counts"
        )
    low, high = columns.command_range
    lowest, highest = low + (high - low) * np.percentile(shares, [1, 99])
    outside = (np.abs(shares - 0.5) > 0.5 + _RANGE_MARGIN) & ~_is_stopped(shares, columns)
    if outside.mean() > _MAX_OUTSIDE_SHARE or shares.max() < _MIN_PEAK_COMMAND:
        return (
            f"the commands run from {lowest:.4g} to {highest:.4g}, which does not fit a range of "
            f"{low:g} to {high:g}. Give their range"
        )
    volts = some(streams["voltage"].values) if "voltage" in streams else np.zeros(0)
    if (usual_v := median(volts[volts > 0])) and not VOLTAGES_V[0] < usual_v < VOLTAGES_V[1]:
        return (
            f"the voltage is usually {usual_v:.3g} V, so its unit is wrong. Give V, mV or a scale"
        )
    return ""


def rate_doubts(rate: Stream, columns: CsvColumns) -> list[str]:
    """Rates in rad/s that are read as deg/s look like a very calm flight."""
    peak_rad_s = float(np.percentile(np.abs(some(rate.values)), 99))
    if columns.scales.get("rate", 1.0) == 1.0 or peak_rad_s > _MIN_PEAK_RATE_RAD_S:
        return []
    return [f"the gyro hardly exceeds {np.degrees(peak_rad_s):.2g} deg/s. Its unit may be rad/s."]


def _is_stopped(shares: np.ndarray, columns: CsvColumns) -> np.ndarray:
    """Stopped motors read 0, whatever the range."""
    low, high = columns.command_range
    return np.abs(shares + low / (high - low)) < 1e-6
