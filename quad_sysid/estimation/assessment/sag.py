"""What a battery that dips under load leaves open, unless a voltage or rotor speeds show it.

It flattens the thrust curve, and shrinks the inertias by as much. Predictions stay right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from quad_sysid.estimation.assessment.fit_quality import FitQuality
from quad_sysid.estimation.fitting.battery_effect import BatteryEffect
from quad_sysid.model import IDENTIFIED, UNCERTAIN, Parameter
from quad_sysid.physics.battery import LOAD_EXPONENT
from quad_sysid.physics.matched_set import SHRUNK_BY_SAG
from quad_sysid.physics.thrust_curve import ThrustCurve

# An ordinary battery dips by up to 9% in hover, which makes the inertias up to 20% too low.
_ORDINARY_STD = 0.1
_RECORD_IT = "The physical values need a sound battery_status, or pm.vbat on a Crazyflie."
_NO_VOLTAGE = (
    "No voltage shows how the battery dips under load. That makes the curve's slope and the "
    "inertias up to 20% too low, and up to 40% on a weak battery. Together they still predict the "
    f"motion. {_RECORD_IT}"
)


@dataclass(frozen=True)
class Sag:
    """Its share of the curve's slope and of the inertias."""

    std: float
    note: str = ""  # for values that keep their status
    doubt: str = ""  # a reason to withhold the inertias

    def applied(self, parameters: dict[str, Parameter], center: float) -> dict[str, Parameter]:
        """`center` is the signal about which the curve was fitted."""
        widened = {}
        for name in parameters.keys() & {"thrust_curve", *SHRUNK_BY_SAG}:
            if (entry := parameters[name]).value is None:
                continue
            scale = np.array(entry.value)
            if name == "thrust_curve":  # sag turns it about hover, and bends it
                slope_n = ThrustCurve(*entry.value).slope_n(center)
                scale = slope_n * np.array([center, 2, 1 / center])
            entry = replace(entry, std=np.hypot(entry.std, self.std * scale).tolist())
            if self.doubt and entry.usable and name != "thrust_curve":
                entry = replace(entry, status=UNCERTAIN, reason=self.doubt)
            elif self.note and entry.status == IDENTIFIED:
                entry = replace(entry, reason=self.note)
            widened[name] = entry
        return parameters | widened


def open_sag(battery: BatteryEffect | None, quality: FitQuality) -> Sag:
    """A voltage that does not dip is a faulty sensor's, and counts as none."""
    if battery is None or not battery.dips:
        return _unseen_sag(quality)
    chance, share = battery.probability, battery.share
    misjudged = math.sqrt(chance * (1 - share) ** 2 + (1 - chance) * share**2)
    by_dip = min(2 * LOAD_EXPONENT * battery.voltage.dip_std, _ORDINARY_STD)
    return Sag(math.hypot(battery.size * misjudged, by_dip))


def _unseen_sag(quality: FitQuality) -> Sag:
    """The dip shortens the lag of collective thrust by the same share as it flattens the curve."""
    share, std = quality.uncertainty.of(
        lambda c: c["thrust_lead"] / (c["curve_1"] * c["time_constant"])
    )
    if not 2 * std < share < 1:
        return Sag(_ORDINARY_STD, _NO_VOLTAGE)
    doubt = ""
    if share - 2 * std > 2 * _ORDINARY_STD:
        doubt = (
            f"Thrust answers as on a weak battery, which makes it {share:.0%} too low. {_RECORD_IT}"
        )
    return Sag(max(_ORDINARY_STD, float(share / (1 - share))), _NO_VOLTAGE, doubt)
