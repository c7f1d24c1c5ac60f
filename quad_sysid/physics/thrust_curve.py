"""One rotor's thrust over its motor signal, and the signal at which a vehicle hovers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from quad_sysid.vehicle import GRAVITY_M_S2, Vehicle

TYPICAL_THRUST_EXPONENT = 1.6  # before a curve is known, thrust grows as this power of the signal
_MAX_BEND = 0.99  # leaves a hundredth of the slope at either end


@dataclass(frozen=True)
class ThrustCurve:
    """f(s) = k0 + k1 (s - center) + k2 (s - center)^2, in N, for a motor signal s from 0 to 1.

    A result's `thrust_curve` has a center of 0. The fit expands about hover instead, where the
    coefficients are nearly independent. Signals may be numbers, arrays or CasADi symbols.
    """

    k0: Any
    k1: Any
    k2: Any
    center: Any = 0.0

    @property
    def coefficients(self) -> list[float]:
        """[k0, k1, k2] about the curve's own center."""
        return [self.k0, self.k1, self.k2]

    def thrust_n(self, signal: Any) -> Any:
        """f(s)."""
        offset = signal - self.center
        return self.k0 + offset * (self.k1 + self.k2 * offset)

    def slope_n(self, signal: Any) -> Any:
        """df/ds."""
        return self.k1 + 2 * self.k2 * (signal - self.center)

    def about(self, center: float) -> ThrustCurve:
        """The same curve, expanded about another signal."""
        return ThrustCurve(self.thrust_n(center), self.slope_n(center), self.k2, center)

    def rising(self) -> ThrustCurve:
        """With the least change of curvature that makes it rise from a signal of 0 to 1."""
        if not (self.k1 > 0 and 0 < self.center < 1):
            return self
        steepest = _MAX_BEND * self.k1 / 2
        k2 = min(max(self.k2, -steepest / (1 - self.center)), steepest / self.center)
        return ThrustCurve(self.k0, self.k1, k2, self.center)

    def never_negative(self) -> ThrustCurve:
        """With the least more curvature that keeps it from negative thrust below its center."""
        if not (self.k0 > 0 and self.k1 > 0 and self.center > 0):
            return self
        # The lowest point is at a signal of 0, unless so steep a curve must turn before that.
        reach = min(self.center, 2 * self.k0 / self.k1)
        k2 = max(self.k2, (self.k1 * reach - self.k0) / reach**2)
        return ThrustCurve(self.k0, self.k1, k2, self.center)

    def signal_for(self, thrust_n: float, near: float | None = None) -> float:
        """The signal that gives this thrust; NaN if there is none.

        It lies on the parabola's rising branch, or else on the branch that holds `near`.
        """
        if near is not None and self.slope_n(near) < 0:
            return ThrustCurve(-self.k0, -self.k1, -self.k2, self.center).signal_for(-thrust_n)
        shortfall_n = thrust_n - self.k0
        discriminant = self.k1**2 + 4 * self.k2 * shortfall_n
        if discriminant < 0 or (self.k1 <= 0 and self.k2 == 0):
            return math.nan
        root = math.sqrt(discriminant)
        # Each form avoids the other's cancellation.
        if self.k1 > 0:
            return self.center + 2 * shortfall_n / (self.k1 + root)
        return self.center + (root - self.k1) / (2 * self.k2)

    def hover_signal(self, vehicle: Vehicle, near: float | None = None) -> float:
        """The signal at which equal rotors carry the weight; NaN if there is none."""
        return self.signal_for(hover_thrust_n(vehicle), near)


def hover_thrust_n(vehicle: Vehicle) -> float:
    """Each rotor's thrust when all give the same and together carry the weight."""
    return vehicle.mass * GRAVITY_M_S2 / float(-vehicle.axes_frd[:, 2].sum())
