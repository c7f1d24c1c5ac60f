"""PX4's flight modes, as vehicle_status names them and as vehicle_command asks for them."""

DISARMED, ARMED = 1, 2  # arming_state
MULTIROTOR, FIXED_WING = 1, 2  # vehicle_type
# nav_state
MANUAL, ALTITUDE, POSITION, MISSION, HOLD, RETURN, POSITION_SLOW = range(7)
OFFBOARD, STABILIZED, TAKEOFF, LAND = 14, 15, 17, 18
UNKNOWN = 255

NAMES = {
    HOLD: "Hold",
    POSITION: "Position",
    POSITION_SLOW: "Position Slow",
    ALTITUDE: "Altitude",
    LAND: "Land",
}

SET_MODE = 176  # the command
# Each mode's main and sub-mode, as in a heartbeat. Termination is left out, so none can ask for it.
_CUSTOM_MODES = {
    MANUAL: (1, 0),
    ALTITUDE: (2, 0),
    POSITION: (3, 0),
    MISSION: (4, 4),
    HOLD: (4, 3),
    RETURN: (4, 5),
    POSITION_SLOW: (3, 2),
    8: (11, 0),  # Altitude Cruise
    10: (5, 0),  # Acro
    OFFBOARD: (6, 0),
    STABILIZED: (7, 0),
    TAKEOFF: (4, 2),
    LAND: (4, 6),
    19: (4, 8),  # Follow
    20: (4, 9),  # Precision Land
    21: (3, 1),  # Orbit
    **{23 + index: (4, 11 + index) for index in range(8)},  # external modes
}
# The first three parameters of SET_MODE.
MODE_PARAMETERS = {
    mode: (1.0, float(main), float(sub)) for mode, (main, sub) in _CUSTOM_MODES.items()
}
CUSTOM_MODE = {mode: main << 16 | sub << 24 for mode, (main, sub) in _CUSTOM_MODES.items()}
_BY_CUSTOM_MODE = {custom: mode for mode, custom in CUSTOM_MODE.items()}


def nav_state(custom_mode: int) -> int:
    """The mode that a MAVLink message names."""
    return _BY_CUSTOM_MODE.get(custom_mode, UNKNOWN)
