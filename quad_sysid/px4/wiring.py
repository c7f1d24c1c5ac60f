"""Where the motors are plugged in, and so which port of SERVO_OUTPUT_RAW carries them.

A port is an instance of actuator_outputs. The drivers take those in the order of their start: the
IO chip, DShot, PWM and DroneCAN. MAVLink has streams for the first two only.
"""

from __future__ import annotations

from dataclasses import dataclass

from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.output_ranges import (
    DSHOT,
    FIRST_DSHOT_TIMER_MODE,
    MOTOR_1_FUNCTION,
    output_ranges,
)

STREAMED_PORTS = (0, 1)


@dataclass(frozen=True)
class Wiring:
    """Such as "DShot on AUX", on port 1."""

    description: str
    port: int


def motor_wiring(parameters: Parameters) -> Wiring | None:
    """None if no one driver has all the motors, or the parameters don't say."""
    protocols = {entry.protocol for entry in output_ranges(parameters)}
    drivers = [
        name.rpartition("_FUNC")[0]
        for name, function in parameters.items()
        if "_FUNC" in name and function == MOTOR_1_FUNCTION
    ]
    if not protocols or len(drivers) != 1:
        return None
    # Beside an IO chip, the processor's own pins are called AUX.
    own_pins = "PWM_AUX" if "PWM_AUX_FUNC1" in parameters else "PWM_MAIN"
    before = int(own_pins == "PWM_AUX" and parameters.get("SYS_USE_IO", 1) != 0)
    timers = (parameters.get(f"{own_pins}_TIM{index}", 0) for index in range(16))
    runs_dshot = any(mode <= FIRST_DSHOT_TIMER_MODE for mode in timers)
    (driver,) = drivers
    if driver == "UAVCAN_EC":
        return Wiring("DroneCAN", before + int(runs_dshot) + 1)
    if not driver.startswith("PWM_"):
        return Wiring("a simulator's outputs", 0)
    pins = driver.removeprefix("PWM_")
    if driver != own_pins:
        return Wiring(f"PWM on {pins}", 0)
    if DSHOT in protocols:
        return Wiring(f"DShot on {pins}", before)
    return Wiring(f"PWM on {pins}", before + int(runs_dshot))
