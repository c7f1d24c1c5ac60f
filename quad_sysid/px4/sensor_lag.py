"""Delays of the filters that autopilots put on their sensors. A cutoff of 0 Hz turns one off."""

from __future__ import annotations

import math


def first_order_lag_s(cutoff_hz: float) -> float:
    """Low-frequency delay of a first-order low-pass filter."""
    return 1 / (2 * math.pi * cutoff_hz) if cutoff_hz > 0 else 0.0


def butterworth_lag_s(cutoff_hz: float, order: int = 2) -> float:
    """Low-frequency delay of a Butterworth filter."""
    return first_order_lag_s(cutoff_hz) / math.sin(math.pi / (2 * order))


def notch_lag_s(center_hz: float, bandwidth_hz: float) -> float:
    """Low-frequency delay of a second-order notch filter."""
    return first_order_lag_s(center_hz) * bandwidth_hz / center_hz if center_hz > 0 else 0.0
