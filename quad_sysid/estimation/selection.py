"""Which samples are free flight, judged from the IMU and the commands alone."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from quad_sysid.errors import NoFlightError, WindowsError
from quad_sysid.estimation.grid import Grid, runs
from quad_sysid.flight import Windows
from quad_sysid.vehicle import GRAVITY_M_S2

TYPICAL_THRUST_EXPONENT = 1.6  # thrust grows about as this power of the signal
_MIN_HOVER_SIGNAL = 0.1
_CUT_SIGNAL = 0.02
_TUMBLE_RATE_RAD_S = 12.0
_CONTACT_MARGIN_S = 0.5
TYPICAL_LAG_S = 0.05


def select_channels(grid: Grid, windows: Windows | None = None) -> np.ndarray:
    """The samples to fit for thrust, roll, pitch and yaw, (n, 4).

    Raises:
        NoFlightError: nothing is selected and the data shows no flight.
        WindowsError: a window names an unknown log or holds no data.
    """
    windows = windows or Windows()
    parts = (windows.thrust, windows.roll_pitch, windows.roll_pitch, windows.yaw)
    automatic = grid.valid if all(parts) else in_flight(grid)
    selected = np.zeros((len(automatic), 4), dtype=bool)
    for channel, part in enumerate(parts):
        if not part:
            selected[:, channel] = automatic
        for window in part:
            inside = grid.valid & (grid.time_s >= window.start_s) & (grid.time_s <= window.end_s)
            if window.log is not None:
                inside &= (np.array(grid.log_names) == window.log)[grid.log_index]
            if not inside.any():
                raise WindowsError(
                    f"the window {window.start_s:g} to {window.end_s:g} s of "
                    f"{window.log or 'the log'} holds no data. Give a log's name and times on "
                    f"its own clock: {_extents(grid)}."
                )
            selected[:, channel] |= inside
    if not selected.any():
        raise NoFlightError(
            f"{', '.join(grid.log_names)}: no flight: the vehicle never moves in answer to its "
            "motors. Use a log in which it takes off and flies for ten seconds or more."
        )
    return selected


def throttle_cut(grid: Grid) -> np.ndarray:
    """True where every motor's command is at zero, (n,)."""
    return grid.signals.max(axis=1) < _CUT_SIGNAL


def in_flight(grid: Grid) -> np.ndarray:
    """True away from the ground, contact, crashes, failed rotors and invalid data, (n,)."""
    return flight_masks(grid)[0]


def flight_masks(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Sure flight, and possible flight, each (n,).

    Possible flight adds stillness at commands somewhat off hover: either the vehicle stands on
    the ground, or it hovers calmly with another load.
    """

    def width(duration_s: float) -> int:
        return 2 * round(duration_s / grid.step_s / 2) + 1

    def smooth(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values, width(0.2), axis=0, mode="nearest")

    def widen(mask: np.ndarray, margin_s: float) -> np.ndarray:
        return maximum_filter1d(mask, width(2 * margin_s))

    def lasting(mask: np.ndarray, duration_s: float) -> np.ndarray:
        return widen(minimum_filter1d(mask, width(duration_s)), duration_s / 2)

    force_g = smooth(grid.specific_force) / GRAVITY_M_S2
    load_g = -force_g[:, 2]
    body_rate = smooth(grid.body_rate)
    rate_rad_s = np.linalg.norm(body_rate, axis=1)
    signals = smooth(np.roll(grid.signals, round(TYPICAL_LAG_S / grid.step_s), axis=0))
    collective = np.sqrt(np.mean(signals**2, axis=1))

    jolt_g = np.linalg.norm(grid.specific_force / GRAVITY_M_S2 - force_g, axis=1)
    powered = grid.valid & (collective > _MIN_HOVER_SIGNAL)
    if not powered.any():
        return powered, powered
    crash = (jolt_g > max(1.5, 8 * np.median(jolt_g[powered]))) | (load_g < -0.3)
    crash |= (rate_rad_s > _TUMBLE_RATE_RAD_S) | (np.linalg.norm(force_g[:, :2], axis=1) > 1.5)
    # Controllers give up a failed rotor, or drive it flat out and idle its opposite.
    rotor_out = lasting((signals.min(axis=1) < 0.02) & (collective > 0.2), 1.5)
    cut = lasting(collective < _CUT_SIGNAL, 0.1)
    clear = grid.valid & ~widen(crash | rotor_out | cut, 0.3)

    # Flight at any load implies the same hover signal.
    implied_hover = collective / np.maximum(load_g, 0.1) ** (1 / TYPICAL_THRUST_EXPONENT)
    candidates = clear & powered & (load_g > 0.6) & (load_g < 1.8)
    if candidates.sum() < width(1.0):
        return np.zeros_like(clear), np.zeros_like(clear)
    moving = candidates & ((np.abs(load_g - 1) > 0.06) | (rate_rad_s > 0.15))
    if moving.sum() >= width(1.0):
        hover = np.percentile(implied_hover[moving], 60)
    else:
        hover = np.percentile(implied_hover[candidates], 90)

    # On the ground the accelerometer reads 1 g although the motors give less.
    ground = lasting((load_g > 0.88) & (implied_hover < 0.75 * hover), 0.15)
    possible = lasting(clear & ~widen(ground, _CONTACT_MARGIN_S), 1.0)
    resting = (np.abs(load_g - 1) < 0.025) & (rate_rad_s < 0.04)
    ground |= lasting(resting & (collective < 0.9 * hover), 0.3)
    # Tied down, it reads 1 g although they give more.
    ground |= lasting(resting & (collective > 1.2 * hover), 0.3)
    flying = clear & ~widen(ground, _CONTACT_MARGIN_S)
    flying = lasting(flying, 1.0)

    # Steady motors and 1 g fit a bench run as well as a hover, so ask for a sign of life.
    near_hover = candidates & (np.abs(implied_hover / hover - 1) < 0.15)
    wobbles = flying.any() and np.median(_wobble_rad_s(body_rate, flying)) > 0.01
    answers = (
        near_hover.sum() >= width(1.0)
        and np.ptp(collective[near_hover]) > 0.01 * hover
        and np.ptp(load_g[near_hover]) > 0.02
        and np.corrcoef(collective[near_hover], load_g[near_hover])[0, 1] > 0.4
    )
    turns = (moving & flying).sum() >= width(1.0)
    return flying & bool(wobbles or answers or turns), possible


def _wobble_rad_s(body_rate: np.ndarray, flying: np.ndarray) -> np.ndarray:
    """Roll and pitch rate about its mean, which takes out the gyro's bias."""
    rates = body_rate[flying, :2]
    return np.linalg.norm(rates - rates.mean(axis=0), axis=1)


def _extents(grid: Grid) -> str:
    extents = []
    for index, name in enumerate(grid.log_names):
        spans = runs(grid.valid & (grid.log_index == index))
        if len(spans):
            first_s, last_s = grid.time_s[spans[0, 0]], grid.time_s[spans[-1, 1] - 1]
            extents.append(f"{name} covers {first_s:.1f} to {last_s:.1f} s")
    return "; ".join(extents)
