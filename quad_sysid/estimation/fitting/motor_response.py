"""The motors' signals over a whole flight, and their derivatives.

The linear part is solved exactly, on spectra. What asymmetry and coasting add to it is solved by
Newton's method with the trapezoid rule, each step of which is one bidiagonal system. Single
precision is far finer than any sensor, and halves the cost.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import fft
from scipy.linalg.lapack import stbtrs

from quad_sysid.estimation.prepare.grid import Grid
from quad_sysid.physics.filters import derivative
from quad_sysid.physics.motor import Drive, Motor

_MAX_NEWTON_STEPS = 4
_SETTLED_SIGNAL = 2e-3  # after a smaller step, the error left is about its square


class MotorResponse:
    """Arrays are (n, rotors), column-major."""

    def __init__(self, grid: Grid, precision: type = np.float32) -> None:
        self._length, self._step_s = len(grid.time_s), grid.step_s
        self._fft_length = fft.next_fast_len(self._length, real=True)
        frequency_hz = fft.rfftfreq(self._fft_length, grid.step_s)
        self._laplace = 2j * np.pi * frequency_hz.astype(precision)
        padded = np.empty((grid.signals.shape[1], self._fft_length), precision)
        padded[:, : self._length], padded[:, self._length :] = grid.signals.T, grid.signals[-1:].T
        self._commands = fft.rfft(padded)
        self._latest: dict[Motor, np.ndarray] = {}
        self._added = np.zeros(grid.signals.shape, np.float32, "F")  # the last, to start from

    def signals(self, motor: Motor) -> np.ndarray:
        """The lagged signal of each rotor. The same motor is often asked for again."""
        if motor not in self._latest:
            self._latest = {motor: self._signals(motor)}
        return self._latest[motor]

    def _signals(self, motor: Motor) -> np.ndarray:
        spectrum = motor.response(self._laplace) * self._commands
        linear = self._in_time(spectrum)
        if not (motor.asymmetry or motor.coasting):
            return linear
        gap = motor.time_constant_s * self._in_time(self._laplace * spectrum)
        return linear + self._addition(motor, gap, linear)[0]

    def with_slopes(
        self, motor: Motor, names: Collection[str]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The signals, and their derivatives by the lags and by any nonlinear `names`."""
        laplace, spectrum = self._laplace, motor.response(self._laplace) * self._commands
        linear, rate = self._in_time(spectrum), self._in_time(laplace * spectrum)
        by_lag = self._in_time(-laplace / (1 + laplace * motor.time_constant_s) * spectrum)
        slopes = {"time_constant": by_lag, "dead_time": -rate}
        if "asymmetry" not in names and "coasting" not in names:
            return linear, slopes
        added, drive = self._addition(motor, motor.time_constant_s * rate, linear)
        added_rate = derivative(added, self._step_s)
        sources = {
            "time_constant": (1 - drive.by_gap) * by_lag - added_rate,
            "asymmetry": drive.by_asymmetry,
            "coasting": drive.by_coasting,
        }
        for name in sources.keys() & names:
            slopes[name] = slopes.get(name, 0.0) + self._follow(motor, drive, sources[name])
        slopes["dead_time"] = -rate - added_rate
        self._latest = {motor: linear + added}
        return self._latest[motor], slopes

    def _addition(
        self, motor: Motor, gap: np.ndarray, linear: np.ndarray
    ) -> tuple[np.ndarray, Drive]:
        """The d of T d' = drive(gap - d) - gap, where `gap` is that of the linear solution."""
        if not (motor.asymmetry or motor.coasting):
            return np.zeros_like(gap), motor.drive(gap, linear)
        for _ in range(_MAX_NEWTON_STEPS):
            last, drive = self._added, motor.drive(gap - self._added, linear)
            self._added = self._follow(motor, drive, drive.value - gap + drive.by_gap * last)
            if np.abs(self._added - last).max() < _SETTLED_SIGNAL:
                break
        return self._added, drive

    def _follow(self, motor: Motor, drive: Drive, source: np.ndarray) -> np.ndarray:
        """The x of T x' + drive.by_gap x = source. The rotors are solved end to end, as one."""
        stiffness, flat = drive.by_gap.ravel("F"), source.ravel("F")
        inertia = 2 * motor.time_constant_s / self._step_s
        bands = np.empty((2, len(flat)), np.float32, order="F")
        bands[0], bands[1] = stiffness + inertia, stiffness - inertia
        sums = flat.astype(np.float32)
        sums[1:] += flat[:-1]
        return stbtrs(bands, sums[:, None], uplo="L", overwrite_b=True)[0].reshape(
            source.shape, order="F"
        )

    def _in_time(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft(spectrum, self._fft_length)[:, : self._length].T
