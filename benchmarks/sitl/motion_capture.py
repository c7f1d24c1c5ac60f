"""Motion capture for SITL: SIH's true pose, sent back to PX4 at 50 Hz. Run it as a process."""

from __future__ import annotations

import math

from pymavlink import mavutil
from scipy.spatial.transform import Rotation

PARAMETERS = {
    "EKF2_GPS_CTRL": 0,
    "SYS_HAS_GPS": 0,
    "SIM_GPS_USED": 0,
    "EKF2_EV_CTRL": 11,
    "EKF2_HGT_REF": 3,
    "EKF2_MAG_TYPE": 5,
    "EKF2_EV_DELAY": 10,
    "COM_ARM_WO_GPS": 1,
}
_METRES_PER_UNIT = math.radians(1e-7) * 6_371_000  # of latitude
_HIL_ACTUATOR_CONTROLS, _HIL_STATE_QUATERNION = 93, 115


def main() -> None:
    link, origin = mavutil.mavlink_connection("udpin:127.0.0.1:19410", dialect="common"), None
    while True:
        state = link.recv_match(type="HIL_STATE_QUATERNION", blocking=True)
        if origin is None:
            origin, command = state, mavutil.mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
            for stream, interval_us in ((_HIL_ACTUATOR_CONTROLS, -1), (_HIL_STATE_QUATERNION, 2e4)):
                link.mav.command_long_send(1, 1, command, 0, stream, interval_us, *[0] * 5)
        north_m = (state.lat - origin.lat) * _METRES_PER_UNIT
        east_m = (
            (state.lon - origin.lon) * _METRES_PER_UNIT * math.cos(math.radians(state.lat / 1e7))
        )
        w, x, y, z = state.attitude_quaternion
        angles = Rotation.from_quat([x, y, z, w]).as_euler("xyz")
        down_m = (origin.alt - state.alt) / 1e3
        link.mav.vision_position_estimate_send(state.time_usec, north_m, east_m, down_m, *angles)


if __name__ == "__main__":
    main()
