"""Which output channels drive the motors, and over what range, by PX4's parameters."""

from __future__ import annotations

from dataclasses import dataclass

from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.geometry import pushers

OUTPUT_PREFIXES = ("PWM_", "DSHOT_", "UAVCAN_", "SIM_GZ_EC", "CA_R_REV")
PWM, DSHOT, OTHER = "PWM", "DShot", "other"

PWM_LIMITS, DSHOT_LIMITS, DRONECAN_LIMITS = (1000.0, 2000.0), (109.0, 1999.0), (1.0, 8191.0)

_DEFAULT_LIMITS = {
    "PWM_MAIN": PWM_LIMITS,
    "PWM_AUX": PWM_LIMITS,
    "UAVCAN_EC": DRONECAN_LIMITS,
    "SIM_GZ_EC": (0.0, 1000.0),
}
DRIVERS = tuple(_DEFAULT_LIMITS)  # the prefixes of their parameters
_MIXER_MOTOR_COUNTS = {2: 4, 13: 6, 14: 8}  # by MAV_TYPE
MOTOR_1_FUNCTION = 101
FIRST_DSHOT_TIMER_MODE = -2  # DShot1200; the other speeds lie below
_UAVCAN_ESCS_ENABLED = 3


@dataclass(frozen=True)
class OutputRange:
    """One way in which the motors may appear in actuator_outputs. Tuples are by motor."""

    protocol: str
    channels: tuple[int, ...]
    limits: tuple[tuple[float, float], ...]  # lowest and highest output
    reversed: tuple[bool, ...]
    certain: bool = True  # else the parameters leave open whether these pins carry PWM or DShot


def output_ranges(parameters: Parameters) -> list[OutputRange]:
    """Every reading that the parameters allow; none if no one driver has all the motors."""
    if parameters.get("SYS_CTRL_ALLOC") != 0:
        motors = {prefix: motor_channels(parameters, prefix) for prefix in DRIVERS}
        if count := max((motor + 1 for found in motors.values() for motor in found), default=0):
            count = min(count, int(parameters.get("CA_ROTOR_COUNT", 0)) or count)
            count = min([count, *pushers(parameters)])  # they follow the lift rotors
            if count < 3 or int(parameters.get("CA_R_REV", 0)) % 2**count:
                return []
            return [
                entry
                for prefix, found in motors.items()
                if found.keys() >= set(range(count))
                for entry in _assigned(parameters, prefix, tuple(found[m] for m in range(count)))
            ]
    count = _MIXER_MOTOR_COUNTS.get(int(parameters.get("MAV_TYPE", 2)), 0)
    return _mixed(parameters, tuple(range(count))) if count else []


def output_limits(parameters: Parameters) -> tuple[tuple[float, float], ...] | None:
    """Each motor's lowest and highest output, where the parameters leave no doubt of them."""
    ranges = output_ranges(parameters) if states_motor_channels(parameters) else []
    return ranges[0].limits if len(ranges) == 1 else None


def states_output_limits(parameters: Parameters) -> bool:
    """Whether a partial set of parameters has all motors' channels, each with its limits."""
    names = [
        f"{prefix}_{end}{channel + 1}"
        for prefix in DRIVERS
        for channel in motor_channels(parameters, prefix).values()
        for end in ("MIN", "MAX")
    ]
    return states_motor_channels(parameters) and parameters.keys() >= set(names)


def states_motor_channels(parameters: Parameters) -> bool:
    """Whether the parameters put every motor on a channel."""
    assigned = any(motor_channels(parameters, prefix) for prefix in DRIVERS)
    lift_rotors = int(parameters.get("CA_ROTOR_COUNT", 0)) - len(pushers(parameters))
    return assigned and any(len(r.channels) >= lift_rotors for r in output_ranges(parameters))


def is_first_instance_taken(parameters: Parameters) -> bool:
    """Whether MAIN drives something, but no motor. Its driver starts first."""
    in_use = any(parameters.get(f"PWM_MAIN_FUNC{number}") for number in range(1, 17))
    return in_use and not motor_channels(parameters, "PWM_MAIN")


def motor_channels(parameters: Parameters, prefix: str) -> dict[int, int]:
    """Each motor's channel on one driver, both counted from 0."""
    functions = (int(parameters.get(f"{prefix}_FUNC{n}", 0)) for n in range(1, 17))
    motors = (function - MOTOR_1_FUNCTION for function in functions)
    return {motor: channel for channel, motor in enumerate(motors) if 0 <= motor < 12}


def _assigned(parameters: Parameters, prefix: str, channels: tuple[int, ...]) -> list[OutputRange]:
    low, high = _DEFAULT_LIMITS[prefix]
    limits = tuple(
        (parameters.get(f"{prefix}_MIN{c + 1}", low), parameters.get(f"{prefix}_MAX{c + 1}", high))
        for c in channels
    )
    flipped = tuple(bool(int(parameters.get(f"{prefix}_REV", 0)) >> c & 1) for c in channels)
    if not prefix.startswith("PWM"):
        return [OutputRange(OTHER, channels, limits, flipped)]
    modes = [parameters[name] for n in range(16) if (name := f"{prefix}_TIM{n}") in parameters]
    # The log doesn't say which pins a timer has, but the first pin is the first timer's.
    protocols = {
        DSHOT if mode <= FIRST_DSHOT_TIMER_MODE else PWM
        for mode in (modes[:1] if 0 in channels else modes)
    }
    by_protocol = {PWM: limits, DSHOT: _dshot_limits(parameters, len(channels))}
    return [
        OutputRange(protocol, channels, by_protocol[protocol], flipped, len(protocols) < 2)
        for protocol in sorted(protocols or {PWM})
    ]


def _mixed(parameters: Parameters, channels: tuple[int, ...]) -> list[OutputRange]:
    """Before control allocation, mixer files put the motors on the first channels."""

    def limit(end: str, channel: int, default: float) -> float:
        names = (f"PWM_MAIN_{end}{channel + 1}", f"PWM_MAIN_{end}", f"PWM_{end}")
        return next((parameters[name] for name in names if parameters.get(name, -1) > 0), default)

    count, forward = len(channels), (False,) * len(channels)
    dshot = parameters.get("DSHOT_CONFIG", 0) > 0
    has_pwm = not dshot or parameters.get("SYS_USE_IO", 0) > 0  # the IO board can't do DShot
    ranges = []
    if has_pwm:
        limits = tuple((limit("MIN", c, 1075), limit("MAX", c, 1950)) for c in channels)
        flipped = tuple(parameters.get(f"PWM_MAIN_REV{c + 1}", 0) > 0 for c in channels)
        ranges.append(OutputRange(PWM, channels, limits, flipped, not dshot))
    if dshot:
        limits = _dshot_limits(parameters, count)
        ranges.append(OutputRange(DSHOT, channels, limits, forward, not has_pwm))
    if parameters.get("UAVCAN_ENABLE") == _UAVCAN_ESCS_ENABLED:
        ranges.append(OutputRange(OTHER, channels, (DRONECAN_LIMITS,) * count, forward))
    return ranges


def _dshot_limits(parameters: Parameters, count: int) -> tuple[tuple[float, float], ...]:
    low, high = DSHOT_LIMITS
    if "DSHOT_MIN" in parameters:
        low = int(high * parameters["DSHOT_MIN"])
    return ((low, high),) * count
