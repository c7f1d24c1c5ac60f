"""A simulated autopilot's wiring: its parameters, and what each output port then carries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

PWM_RANGE, DSHOT_RANGE, DRONECAN_RANGE = (1100, 1900), (109, 1999), (1, 8191)
_MOTOR_1, _LANDING_GEAR = 101, 400  # functions of an output
_DSHOT600, _PWM_400_HZ = -3, 400  # modes of a timer
_GEAR_DOWN_US = 1500
CHANNELS = 16


@dataclass(frozen=True)
class Board:
    """The default has no IO chip, and PWM motors."""

    motors: str = "pwm"  # pwm, dshot or dronecan
    io_chip: bool = False  # it has the MAIN pins, and the processor's own are then called AUX
    on_aux: bool = False  # only beside an IO chip, where DShot is always there
    servo_on_main: bool = False  # landing gear on MAIN 1, with the motors elsewhere or after it

    @property
    def motor_port(self) -> int:
        """The instance of actuator_outputs."""
        if self.motors == "dronecan":
            return 2 if self.io_chip else 1
        return int(self._prefix == "PWM_AUX")

    def parameters(self, motor_count: int) -> dict[str, float]:
        """Those of the outputs."""
        prefix, (low, high) = self._prefix, self._range
        found: dict[str, float] = {"PWM_AUX_FUNC1": 0} if self.io_chip else {}
        if self.servo_on_main:
            found |= {"PWM_MAIN_FUNC1": _LANDING_GEAR, "PWM_MAIN_MIN1": 1000, "PWM_MAIN_MAX1": 2000}
        if self.motors == "dshot":
            found |= {f"{prefix}_TIM0": _DSHOT600, "DSHOT_MIN": 0.055}
            low, high = PWM_RANGE  # which PX4 keeps, and ignores
        elif prefix == "PWM_AUX":
            found[f"{prefix}_TIM0"] = _PWM_400_HZ
        for motor in range(motor_count):
            values = {"FUNC": _MOTOR_1 + motor, "MIN": low, "MAX": high}
            channel = self._first_channel + motor + 1
            found |= {f"{prefix}_{key}{channel}": value for key, value in values.items()}
        return found

    def outputs(self, signals: np.ndarray, port: int) -> list[int] | None:
        """None if no driver has that port."""
        if port > max(self.motor_port, int(self.io_chip)):
            return None
        values, (low, high) = [0] * CHANNELS, self._range
        if port == 0 and self.servo_on_main:
            values[0] = _GEAR_DOWN_US
        if port == self.motor_port:
            for motor, signal in enumerate(signals):
                values[self._first_channel + motor] = round(low + (high - low) * signal)
        return values

    @property
    def _prefix(self) -> str:
        if self.motors == "dronecan":
            return "UAVCAN_EC"
        aux = self.io_chip and (self.on_aux or self.motors == "dshot")
        return "PWM_AUX" if aux else "PWM_MAIN"

    @property
    def _range(self) -> tuple[int, int]:
        return {"pwm": PWM_RANGE, "dshot": DSHOT_RANGE, "dronecan": DRONECAN_RANGE}[self.motors]

    @property
    def _first_channel(self) -> int:
        return int(self.servo_on_main and self._prefix == "PWM_MAIN")
