"""A tuning for a person to read."""

from __future__ import annotations

from quad_sysid.px4.rate_controller import gain_names
from quad_sysid.tables import number, table
from quad_sysid.tuning import Tuning
from quad_sysid.tuning.design import AxisTuning
from quad_sysid.tuning.figures import DEVIATIONS, EXTRA_DELAY_S, Figures

LEGEND = (
    f'"At worst" covers every model within {DEVIATIONS:g} std, with up to {1e3 * EXTRA_DELAY_S:g} '
    "ms more delay. Motor noise is the RMS that the gyro's noise puts on a command, as a share of "
    "its range."
)


def tuning_text(tuning: Tuning) -> str:
    """Each axis's verdict and table, then the notes."""
    parts = [
        "\n".join(filter(None, [verdict(name, axis), table(rows) if rows else ""]))
        for name, axis in tuning.axes.items()
        for rows in [comparison(name, axis)]
    ]
    return "\n\n".join([*parts, LEGEND, tuning.thrust_advice])


def verdict(name: str, axis: AxisTuning) -> str:
    """What becomes of the axis, and why."""
    return f"{name.capitalize()}{'' if axis.proposed else ' is refused'}: {axis.verdict}"


def comparison(name: str, axis: AxisTuning) -> list[list[str]]:
    """A heading and rows, with the present loop beside the proposed one; none without a model."""
    if axis.present is None:
        return []
    present = _entries(name, axis.present)
    proposed = _entries(name, axis.proposed) if axis.proposed else {}
    rows = [[label, text, proposed.get(label, "-")] for label, text in present.items()]
    return [[name.capitalize(), "Present", "Proposed"], *rows]


def _entries(name: str, figures: Figures) -> dict[str, str]:
    margins, worst, attitude = figures.margins, figures.worst, figures.worst_attitude
    noise = figures.motor_noise
    return dict(zip(gain_names(name), map(number, figures.gains), strict=True)) | {
        "Time to 90%": f"{1e3 * figures.rise_time_s:.0f} ms",
        "Overshoot": f"{figures.overshoot:.0%}",
        "Phase margin (at worst)": f"{margins.phase_deg:.0f} ({worst.phase_deg:.0f}) deg",
        "Sensitivity peak (at worst)": (
            f"{margins.sensitivity_peak:.2f} ({worst.sensitivity_peak:.2f})"
        ),
        "Crossover": f"{margins.crossover_hz:.1f} Hz",
        "Attitude margin, at worst": f"{attitude.phase_deg:.0f} deg",
        "Attitude peak, at worst": f"{attitude.sensitivity_peak:.2f}",
        "Motor noise": "not known" if noise is None else f"{noise:.1%}",
    }
