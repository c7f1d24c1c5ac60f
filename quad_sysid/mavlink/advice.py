"""What to do about a link that does not bring the motors and the IMU fast enough."""

from __future__ import annotations

import os

from quad_sysid.mavlink.connection import serial_port
from quad_sysid.px4.wiring import Wiring

_FAST_BAUD = 921_600
_FASTER = "Connect by USB, by Ethernet, or by a cable to a UART at 921600 baud."
BY_ULOG = (
    "Launch with excite:=true duration:=15, let the vehicle shake itself, and give its ULog to "
    "`quad-sysid identify`."
)


def link_name(url: str, hears_radio: bool) -> str:
    """`hears_radio` may be believed only of a slow link, as PX4 forwards a radio's reports."""
    device, baud = serial_port(url)
    if _is_usb(device):
        return f"the USB link {device}"
    if hears_radio:
        return f"the telemetry radio on {url}"
    return f"the UART {device} at {baud} baud" if device else f"the network link {url}"


def rate_remedy(url: str, hears_radio: bool) -> str:
    """How to make this link carry more."""
    device, baud = serial_port(url)
    if _is_usb(device):
        return (
            "USB carries a fixed 100 kB/s, so other traffic fills it. Stop log streaming and other "
            "programs' requests, and reboot the autopilot."
        )
    if hears_radio:
        return f"A telemetry radio can't carry enough. {_FASTER}"
    if device and baud < _FAST_BAUD:
        return (
            f"If it is a cable, set the port's SER_*_BAUD to {_FAST_BAUD} and its MAV_n_RATE to "
            "80000, reboot, and give that baud rate here. If it is a radio, use USB or Ethernet."
        )
    if device:
        return "Set that port's MAV_n_RATE to 80000, and reboot."
    return (
        "Raise the MAV_n_RATE of the port behind it to 80000 or more, and reboot. If a radio or a "
        f"slow UART lies on the way, that won't help. {_FASTER}"
    )


def unstreamed(wiring: Wiring) -> str:
    """For motors on a third driver."""
    return f"No MAVLink stream carries the motors ({wiring.description}). {BY_ULOG}"


def slow_second_port(wiring: Wiring, given_up: bool) -> str:
    """For motors on port 1, if the shell did not help or the vehicle is armed."""
    where = f"The motors ({wiring.description}) are on the second output port"
    if not given_up:
        return f"{where}, whose rate is raised only while disarmed. Land, disarm and wait 20 s."
    return (
        f"{where}, and PX4's shell did not raise its rate. On a UART, add `mavlink stream -d "
        "DEVICE -s SERVO_OUTPUT_RAW_1 -r 250` to etc/extras.txt on the card, and reboot. Or do "
        f"without it. {BY_ULOG}"
    )


def _is_usb(device: str) -> bool:
    """An autopilot's own USB port. Adapters and radios are called ttyUSB."""
    return bool(device) and os.path.basename(os.path.realpath(device)).startswith("ttyACM")
