"""A CSV log says nothing of its units and frame, so the data must bear out what the user says."""

from __future__ import annotations

import numpy as np

from quad_sysid.flight import CsvColumns, Stream
from quad_sysid.quantiles import median_step
from quad_sysid.vehicle import GRAVITY_M_S2

_STEPS_S = (1e-4, 0.3)  # an IMU runs at 10 kHz at most
_LOADS_G = (0.4, 2.5)  # of the median sample
_MAX_RATE_RAD_S, _MAX_USUAL_RATE_RAD_S = 35.0, 3.0  # a gyro's range; and the median of any flight
_MIN_PEAK_RATE_RAD_S = 0.15  # a flight in rad/s that is read as deg/s stays below it
_RANGE_MARGIN = 0.1  # share of the range, by which disarmed outputs lie below it
_MAX_OUTSIDE_SHARE = 0.02
_MIN_PEAK_COMMAND = 0.1
_VOLTAGES_V = (1.0, 1000.0)


def contradiction(force: Stream, rate: Stream, shares: np.ndarray, columns: CsvColumns) -> str:
    """What in the data contradicts the columns, with the remedy; or nothing.

    Args:
        shares: the commands as shares of their range, not yet clipped.
    """
    step_s = median_step(force.time_s)
    if not _STEPS_S[0] <= step_s <= _STEPS_S[1]:
        return (
            f"the samples are {step_s:.3g} s apart, so the unit of time is wrong. Give s, ms, us "
            "or ns"
        )
    usual = np.median(force.values, axis=0) / GRAVITY_M_S2
    if not _LOADS_G[0] < (load_g := float(np.linalg.norm(usual))) < _LOADS_G[1]:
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
    rates_rad_s = np.linalg.norm(rate.values, axis=1)
    usual_rad_s, peak_rad_s = np.percentile(rates_rad_s, [50, 99.5])
    if peak_rad_s > _MAX_RATE_RAD_S or usual_rad_s > _MAX_USUAL_RATE_RAD_S:
        return (
            f"the gyro reaches {peak_rad_s:.0f} rad/s, so its unit is wrong. Set the rate's unit "
            "to deg/s"
        )
    low, high = columns.command_range
    lowest, highest = low + (high - low) * np.percentile(shares, [1, 99])
    # Stopped motors read 0, whatever the range.
    outside = (np.abs(shares - 0.5) > 0.5 + _RANGE_MARGIN) & (shares != -low / (high - low))
    if outside.mean() > _MAX_OUTSIDE_SHARE or shares.max() < _MIN_PEAK_COMMAND:
        return (
            f"the commands run from {lowest:.4g} to {highest:.4g}, which does not fit a range of "
            f"{low:g} to {high:g}. Give their range"
        )
    return ""


def rate_doubts(rate: Stream, columns: CsvColumns) -> list[str]:
    """Rates in rad/s that are read as deg/s look like a very calm flight."""
    peak_rad_s = float(np.percentile(np.abs(rate.values), 99))
    if columns.scales.get("rate", 1.0) == 1.0 or peak_rad_s > _MIN_PEAK_RATE_RAD_S:
        return []
    return [f"the gyro hardly exceeds {np.degrees(peak_rad_s):.2g} deg/s. Its unit may be rad/s."]


def voltage_contradiction(voltage: Stream | None) -> str:
    """As `contradiction`, for the battery's voltage."""
    if (
        voltage is None
        or _VOLTAGES_V[0] < (usual_v := np.nanmedian(voltage.values)) < _VOLTAGES_V[1]
    ):
        return ""
    return f"the voltage is usually {usual_v:.3g} V, so its unit is wrong. Give V or mV"
