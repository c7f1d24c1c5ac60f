"""The rows of one file that belong in the flight, with their true times."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from quad_sysid.errors import LogError
from quad_sysid.flight import Supposition
from quad_sysid.logs.csv.header import Header, plain_name
from quad_sysid.logs.csv.sampling import MAX_BURST_S, burst_period_s, evenly_spaced

INSTANCE = "instance"
_INSTANCE_NAMES = ("i", INSTANCE, "imu", "imu_id", "imu_index", "sensor", "sensor_id", "device_id")
_MAX_IMUS = 4
_UNEVEN_STD = 0.02  # relative, of all that depends on the length of a second
_BY_TIME = ("motor_lag", "motor_time_constant", "inertia_xx", "inertia_yy", "yaw_ratio")


def instance_place(header: Header) -> int | None:
    """The column that tells the rows of several IMUs apart, if there is one."""
    for place, name in enumerate(header.names):
        cells = {row[place].strip() for row in header.first_rows if len(row) > place} - {""}
        numbered = all(cell.replace(".", "", 1).isdigit() for cell in cells)
        if plain_name(name) in _INSTANCE_NAMES and numbered and 1 < len(cells) <= _MAX_IMUS:
            return place
    return None


def of_other_imus(time_s: np.ndarray, values: dict[str, np.ndarray]) -> np.ndarray:
    """Marks the rows of all but the first IMU: by their instance, or as they repeat the rest."""
    others = np.zeros(len(time_s), dtype=bool)
    if "rate" not in values or not (measured := np.isfinite(values["rate"][:, 0])).any():
        return others
    if INSTANCE in values:
        instances = values[INSTANCE][:, 0]
        return np.asarray(measured & (instances > np.nanmin(instances)))
    others[1:] = (np.diff(time_s) == 0) & measured[1:] & measured[:-1]
    if others.mean() > 1 / 3 and "commands" in values:
        rows = np.flatnonzero(others)
        if (values["commands"][rows] == values["commands"][rows - 1]).mean() > 0.99:
            return others
    return np.zeros(len(time_s), dtype=bool)


def true_times_s(
    path: Path, time_s: np.ndarray, pacing: np.ndarray
) -> tuple[np.ndarray, list[Supposition]]:
    """Stamps that come in bursts, spread out. `pacing` marks the rows of the fastest signal."""
    paced_s = time_s if pacing.all() else time_s[pacing]
    if not (period_s := burst_period_s(paced_s)):
        return time_s, []
    if period_s > MAX_BURST_S:
        raise LogError(
            f"{path}: most rows have nearly the time of the row before, as when a spreadsheet "
            "rounds it, or they are stamped on arrival in long bursts. Save the sensor's own time, "
            "with all its digits."
        )
    rows = np.arange(len(time_s))
    supposition = Supposition(
        "row_times",
        f"The rows are stamped in bursts {1e3 * period_s:.0f} ms apart, as on arrival or by "
        "rounding. They are taken to be evenly sampled, in order, with none lost.",
        "Record the sensor's own time, with all its digits.",
        dict.fromkeys(_BY_TIME, _UNEVEN_STD),
        lag_std_s=0.0 if pacing.all() else period_s / 4,  # other rows have waited for themselves
    )
    even_s = np.interp(rows, rows[pacing], evenly_spaced(paced_s, period_s))
    return np.where(np.isfinite(time_s), even_s, np.nan), [supposition]
