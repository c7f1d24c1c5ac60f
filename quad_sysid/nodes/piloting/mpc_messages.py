"""The example MPC's output as PX4's messages, at either level."""

from __future__ import annotations

from typing import Any

import numpy as np

from quad_sysid.control.values import MOTORS, RATES

HEARTBEAT_FLAGS = {MOTORS: "direct_actuator", RATES: "body_rate"}
OUTPUTS = {  # type names by topic, the main one first
    MOTORS: {
        "actuator_motors": "ActuatorMotors",
        "vehicle_thrust_setpoint": "VehicleThrustSetpoint",
    },
    RATES: {"vehicle_rates_setpoint": "VehicleRatesSetpoint"},
}
_CONTROLS = 12


def setpoint_messages(
    level: str, commands: np.ndarray, sample_us: int
) -> dict[str, dict[str, Any]]:
    """Fields by topic. Their stamp is 0: PX4 keeps any other, and it would look like dead time."""
    if level == RATES:
        rates = dict(zip(("roll", "pitch", "yaw"), commands[1:].tolist(), strict=True))
        return {"vehicle_rates_setpoint": rates | {"thrust_body": _upward(commands[0])}}
    control = np.full(_CONTROLS, np.nan, np.float32)
    control[: len(commands)] = commands
    return {
        "actuator_motors": {"timestamp_sample": sample_us, "control": control},
        # PX4's land detector would otherwise read a stale thrust.
        "vehicle_thrust_setpoint": {"timestamp_sample": sample_us, "xyz": _upward(commands.mean())},
    }


def _upward(thrust: float) -> np.ndarray:
    return np.array([0, 0, -thrust], np.float32)
