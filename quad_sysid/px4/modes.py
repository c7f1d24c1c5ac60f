"""PX4's flight modes, as vehicle_status names them and as vehicle_command asks for them."""

ARMED = 2  # arming_state
MULTIROTOR = 1  # vehicle_type
ALTITUDE, POSITION, HOLD, POSITION_SLOW, OFFBOARD, TAKEOFF = 1, 2, 4, 6, 14, 17  # nav_state

SET_MODE = 176  # the command
MODE_PARAMETERS = {  # its first three parameters
    OFFBOARD: (1.0, 6.0, 0.0),
    HOLD: (1.0, 4.0, 3.0),
    POSITION: (1.0, 3.0, 0.0),
}
