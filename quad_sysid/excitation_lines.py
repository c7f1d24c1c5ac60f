"""The frequencies of the self-excitation: piloting/ flies them, and the fit looks for them."""

from __future__ import annotations

PERIOD_S = 5.0  # every frequency is a multiple of its inverse
# By channel, as in `model.CHANNELS`. Thrust stays slow, where the curve is static. Roll and pitch
# reach past the motors' corner, which splits the lag. The slow turn multiplies their rates into the
# gyroscopic torque that shows I_zz.
LINES_HZ = ((0.8, 1.4, 2.4), (1.0, 2.6, 5.0), (1.2, 3.0, 5.4), (0.2, 0.6, 1.6))
