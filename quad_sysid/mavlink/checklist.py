"""Whether an autopilot and its link will do, judged on the bench."""

from __future__ import annotations

from dataclasses import dataclass

from quad_sysid.mavlink.session import MavlinkSession
from quad_sysid.px4.fields import Parameters
from quad_sysid.px4.geometry import arm_disagreement, logged_geometry, misplaced_motors
from quad_sysid.px4.live_source import MIN_RATE_HZ
from quad_sysid.px4.wiring import STREAMED_PORTS
from quad_sysid.vehicle import Vehicle

_OLDEST_RELEASE = (1, 14)
_DEFAULT_TOPICS, _FAST_TOPICS = 1, 0b1_1000  # bits of SDLOG_PROFILE
_OFFBOARD_OVERRIDE = 2  # a bit of COM_RC_OVERRIDE
_MAX_OFFBOARD_LOSS_S = 1.0
_LOSS_ACTIONS = ("Position", "Altitude", "Stabilized", "Return", "Land", "Hold")
_BY_TRANSMITTER = _LOSS_ACTIONS[:3]


@dataclass(frozen=True)
class Item:
    """One line of the list."""

    subject: str
    found: str
    change: str = ""  # what must be done before a flight, if anything


def checklist(session: MavlinkSession, described: Vehicle | None) -> list[Item]:
    """For a session that is prepared. `described` is the vehicle file's, if there is one."""
    table = session.telemetry.parameters
    items = [_firmware(session.version), _link(session)]
    if not table.complete:
        found = f"only {len(table.values)} came"
        return [*items, Item("Parameters", found, "Check that the link carries both directions.")]
    values = table.values
    items += [_motors(session), _rotors(values, described), _logging(values)]
    return [*items, _offboard_loss(values), _override(values), *_forwarding(values)]


def _firmware(version: int) -> Item:
    if not version:
        return Item("Firmware", "PX4, which did not tell its version")
    release = (version >> 24, version >> 16 & 255)
    found = f"PX4 {release[0]}.{release[1]}.{version >> 8 & 255}"
    if release[0] and release < _OLDEST_RELEASE:
        return Item("Firmware", found, "Update to PX4 1.14 or later, or identify from a ULog.")
    return Item("Firmware", found)


def _link(session: MavlinkSession) -> Item:
    capacity = session.capacity
    found = (
        f"{session.link_name} carries {capacity.bytes_per_s / 1e3:.1f} kB/s, with the IMU at "
        f"{capacity.imu_hz:.0f} Hz"
    )
    return Item("Link", found, session.problem() if session.is_too_slow else "")


def _motors(session: MavlinkSession) -> Item:
    if (wiring := session.wiring) is None:
        change = "Put all motors on one output driver, or identify from a ULog."
        return Item("Motors", "no single output driver has all those of a plain multirotor", change)
    if wiring.port not in STREAMED_PORTS:
        return Item("Motors", f"{wiring.description}, on no port", session.motor_problem())
    found = f"{wiring.description}, on port {wiring.port}, at {session.motor_rate_hz:.0f} Hz"
    if session.is_too_slow or session.motor_rate_hz >= MIN_RATE_HZ:
        return Item("Motors", found)
    slow = f"The motor outputs come too slowly. {session.rate_remedy}"
    return Item("Motors", found, session.motor_problem() or slow)


def _rotors(parameters: Parameters, described: Vehicle | None) -> Item:
    subject, (rotors, stock) = "Rotor positions", logged_geometry(parameters)
    if described and rotors and len(rotors) != len(described.rotors):
        found = f"{len(described.rotors)} rotors in the vehicle file, but {len(rotors)} in PX4"
        return Item(subject, found, "Give this vehicle's own file.")
    if described and rotors and (motors := misplaced_motors(described, rotors)):
        found = f"the vehicle file and PX4 disagree on motor {', '.join(map(str, motors))}"
        change = "Give each motor the spin and the place that QGroundControl shows under Actuators."
        return Item(subject, found, change)
    if described and not described.placeholder_geometry:
        # PX4 flies on positions of any scale, so the file may well be the right one.
        caution = arm_disagreement(described, rotors) if rotors and not stock else ""
        return Item(subject, ". ".join(filter(None, ["from the vehicle file", caution])))
    if rotors and not stock and not described:
        return Item(subject, f"real: {len(rotors)} rotors in PX4's CA_ROTOR parameters")
    return Item(
        subject,
        "a stock airframe's, not measured ones" if rotors else "not in PX4's parameters",
        "The inertias need measured rotor positions. Write a vehicle file with `quad-sysid init "
        "--frame quad_x --arm METRES --mass KG --output vehicle.yaml`, and give it as --vehicle "
        "here and as vehicle:= in flight.",
    )


def _logging(parameters: Parameters) -> Item:
    """A ULog is only the second way to a model, so nothing here stands in the way."""
    profile = int(parameters.get("SDLOG_PROFILE", _DEFAULT_TOPICS))
    if parameters.get("SDLOG_MODE") == -1 or not int(parameters.get("SDLOG_BACKEND", 1)) & 1:
        return Item("Logging", "off; to get a ULog too, see SDLOG_MODE and SDLOG_BACKEND")
    if profile & _FAST_TOPICS:
        return Item("Logging", f"SDLOG_PROFILE is {profile}, with fast motor commands")
    return Item("Logging", f"SDLOG_PROFILE is {profile}; 17 would give a more precise lag")


def _offboard_loss(parameters: Parameters) -> Item:
    subject, wait_s = "Offboard failsafe", parameters.get("COM_OF_LOSS_T", _MAX_OFFBOARD_LOSS_S)
    action = int(parameters.get("COM_OBL_RC_ACT", 0))
    if not 0 <= action < len(_LOSS_ACTIONS):
        change = "Set COM_OBL_RC_ACT to 0: now the vehicle falls if the cable comes loose."
        return Item(subject, f"COM_OBL_RC_ACT is {action}, which stops the motors", change)
    found = f"{_LOSS_ACTIONS[action]} mode (COM_OBL_RC_ACT) after {wait_s:g} s (COM_OF_LOSS_T)"
    if _LOSS_ACTIONS[action] in _BY_TRANSMITTER:
        found += "; it needs the transmitter"
    if wait_s > _MAX_OFFBOARD_LOSS_S:
        change = "Set COM_OF_LOSS_T to 1 or less: PX4 follows the last setpoint for that long."
        return Item(subject, found, change)
    return Item(subject, found)


def _override(parameters: Parameters) -> Item:
    if "MAN_OVERRIDE_SPD" in parameters:  # from PX4 1.18
        name, value = "MAN_OVERRIDE_SPD", parameters["MAN_OVERRIDE_SPD"]
        works, hint = value > 0, "a positive value"
    else:
        name, value = "COM_RC_OVERRIDE", parameters.get("COM_RC_OVERRIDE", 1)
        works, hint = bool(int(value) & _OFFBOARD_OVERRIDE), "3"
    if works:
        return Item("Stick override", f"on ({name} is {value:g})")
    found = (
        f"off ({name} is {value:g}): only the mode switch ends the excitation; {hint} turns it on"
    )
    return Item("Stick override", found)


def _forwarding(parameters: Parameters) -> list[Item]:
    if parameters.get("MAV_FWDEXTSP", 1):
        return []
    return [Item("Setpoints", "PX4 ignores them", "Set MAV_FWDEXTSP to 1, for the excitation.")]
