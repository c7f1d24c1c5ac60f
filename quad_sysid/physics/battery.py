"""How thrust depends on the battery's voltage, and the voltage on thrust."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from quad_sysid.physics.thrust_curve import ThrustCurve

LOAD_EXPONENT = 1.5  # a rotor's power, and so the current, grows as this power of its thrust


@dataclass(frozen=True)
class Battery:
    """thrust = curve(s) (V / voltage_v)^exponent, and V / voltage_v = 1 + dip (1 - load).

    The load is the mean over the rotors of (thrust / hover thrust)^1.5, so it is 1 in hover.
    """

    voltage_v: float  # in hover
    exponent: float
    dip: float  # the share of the voltage that the current of hover costs

    def thrust_factor(self, voltage_v: Any) -> Any:
        """On the thrust curve, at another voltage."""
        return (voltage_v / self.voltage_v) ** self.exponent

    @property
    def slope_factor(self) -> float:
        """The slope of collective thrust in hover, over that of one rotor alone."""
        return 1 / (1 + LOAD_EXPONENT * self.exponent * self.dip)

    def folded(self, curve: ThrustCurve, hover_thrust_n: float, signals: np.ndarray) -> ThrustCurve:
        """The curve of all rotors together, with the dip that they cause, fitted over `signals`."""
        alone = np.maximum(curve.thrust_n(signals), 0.0) / hover_thrust_n
        together = alone
        for _ in range(20):  # damped, as the plain iteration rings for a weak battery
            voltage = np.maximum(1 + self.dip * (1 - together**LOAD_EXPONENT), 0.0)
            together = (together + alone * voltage**self.exponent) / 2
        change = np.polynomial.polynomial.polyfit(signals, (together - alone) * hover_thrust_n, 2)
        k0, k1, k2 = (change + curve.about(0.0).coefficients).tolist()
        return ThrustCurve(k0, k1, k2)
