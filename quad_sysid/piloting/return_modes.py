"""The modes to which a borrowed vehicle can be given back."""

from __future__ import annotations

from quad_sysid.piloting.vehicle_state import VehicleState
from quad_sysid.px4 import modes

STICK_MODES = (modes.POSITION, modes.POSITION_SLOW, modes.ALTITUDE)
NO_RETURN = (
    "There is no mode to give the vehicle back to: Hold needs a global position, and Position a "
    "transmitter. Switch one on, and hover in Position mode."
)


def sure_return_mode(state: VehicleState, start_mode: int | None) -> int | None:
    """The best hovering mode that PX4 is known to grant."""
    return next((mode for mode, sure in _granted(state, start_mode).items() if sure), None)


def return_modes(state: VehicleState, start_mode: int | None) -> list[int]:
    """Those to ask for in turn: the sure ones, the possible ones, and Land, which never fails."""
    granted = _granted(state, start_mode)
    sure = [mode for mode in granted if granted[mode]]
    return [*sure, *(mode for mode in granted if granted[mode] is None), modes.LAND]


def _granted(state: VehicleState, start_mode: int | None) -> dict[int, bool | None]:
    """Best first; None where it is not known. The mode of the start proves what it needs."""
    flags = state.latest("failsafe_flags")

    def has(lacking_flag: str, proven: bool) -> bool | None:
        if lacking_flag in flags:
            return not flags[lacking_flag]
        return True if proven else None

    sticks = has("manual_control_signal_lost", start_mode in STICK_MODES)
    position = modes.POSITION_SLOW if start_mode == modes.POSITION_SLOW else modes.POSITION
    granted = {
        modes.HOLD: has("global_position_invalid", start_mode == modes.HOLD),
        position: sticks,
        modes.ALTITUDE: sticks,
    }
    if not state.has_position:
        granted |= {modes.HOLD: False, position: False}
    return granted
