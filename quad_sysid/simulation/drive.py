"""The simulated battery, ESCs and rotors."""

from __future__ import annotations

import math

import numpy as np

from quad_sysid.simulation.body import SimulatedVehicle


class Drive:
    """Turns commanded signals into the rotors' own."""

    def __init__(self, count: int) -> None:
        self.signals = self._esc_signals = np.zeros(count)
        self.voltage_share = 1.0  # of the body's `voltage_v`

    def advance(
        self, body: SimulatedVehicle, command: np.ndarray, time_s: float, duration_s: float
    ) -> np.ndarray:
        """Follow one command for a while; returns the change of the signals."""
        if body.esc_time_constant_s:
            share = 1 - math.exp(-duration_s / body.esc_time_constant_s)
            gap = command - self._esc_signals
            self._esc_signals = self._esc_signals + share * gap
            command = command - gap * share * body.esc_time_constant_s / duration_s
        if body.voltage_dip or body.discharge_per_s or body.coasting:
            command = self._reachable(body, command, time_s)
        gap = command - self.signals
        time_constants_s = body.time_constant_s * (1 - body.lag_asymmetry * np.sign(gap))
        change = gap * -np.expm1(-duration_s / time_constants_s)
        self.signals = self.signals + change
        return change

    def _reachable(self, body: SimulatedVehicle, command: np.ndarray, time_s: float) -> np.ndarray:
        """The signals that the rotors head for, given the voltage and the lack of a brake."""
        idle, hover = body.rotor_speed(0.0), body.rotor_speed(body.hover_signal)
        speeds, wanted = body.rotor_speed(self.signals), body.rotor_speed(command)
        current = float((speeds**3).sum()) / len(speeds) / hover**3
        self.voltage_share = 1 + body.voltage_dip * (1 - current) - body.discharge_per_s * time_s
        if not body.speed_governed:
            wanted = wanted * self.voltage_share
        if body.coasting:
            wanted = np.maximum(wanted, speeds - speeds**2 / hover / body.coasting)
        return (wanted - idle) / (1 - idle)
