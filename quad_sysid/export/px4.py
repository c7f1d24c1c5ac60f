"""PX4 parameters, in QGroundControl's file format."""

from __future__ import annotations

from numpy.polynomial import Polynomial

from quad_sysid.export.source import Source
from quad_sysid.export.thrust import fit_signal_square, note_refit

_MAV_PARAM_TYPE_INT32, _MAV_PARAM_TYPE_REAL32 = 6, 9


def write(source: Source) -> str:
    """The file's text. Loading it changes only what it lists, so unusable values are left out."""
    vehicle = source.model.vehicle
    parameters = {"MPC_THR_HOVER": float(source.value("hover_command"))}
    # THR_MDL_FAC is not written: from a bag it may be only our default, not the vehicle's.
    source.note(
        f"MPC_THR_HOVER holds for a mass of {vehicle.mass:g} kg and the THR_MDL_FAC that was flown "
        f"(taken as {vehicle.thrust_model_factor or 0:g}). Identify again if either changes."
    )
    if vehicle.placeholder_geometry:
        source.note("The rotor positions are placeholders, so the CA_ROTOR values are left out.")
    else:
        parameters |= _allocation(source)
    rows = [
        f"1\t1\t{name}\t{value + 0:.9g}\t"
        f"{_MAV_PARAM_TYPE_INT32 if isinstance(value, int) else _MAV_PARAM_TYPE_REAL32}\n"
        for name, value in sorted(parameters.items())
    ]
    return f"{source.comment()}#\n# Vehicle-Id Component-Id Name Value Type\n{''.join(rows)}"


def _allocation(source: Source) -> dict[str, float]:
    """The control allocator's rotors, in FRD."""
    vehicle = source.model.vehicle
    source.note(
        "CA_ROTOR0 is the vehicle's first rotor. Before you fly, check that this order is that of "
        "PX4's Motor 1, Motor 2 and so on."
    )
    columns = {
        **dict(zip(("PX", "PY", "PZ"), source.positions_frd_m().T, strict=True)),
        **dict(zip(("AX", "AY", "AZ"), vehicle.axes_frd.T, strict=True)),
    }
    if source.optional("thrust_curve", "CA_ROTORn_CT is left out") is not None:
        coefficient_n = fit_signal_square(source)
        note_refit(source, Polynomial([0.0, 0.0, coefficient_n]))
        source.note(
            "PX4 normalises its allocation, so only the rotors' CT relative to each other affect "
            "flight, and that error does not."
        )
        columns["CT"] = coefficient_n * source.strengths()
    torque_coefficient_m = source.optional("torque_coefficient", "CA_ROTORn_KM is left out")
    if torque_coefficient_m is not None:
        columns["KM"] = torque_coefficient_m * vehicle.spins
    return {"CA_ROTOR_COUNT": len(vehicle.rotors)} | {
        f"CA_ROTOR{index}_{suffix}": float(value)
        for suffix, values in columns.items()
        for index, value in enumerate(values)
    }
