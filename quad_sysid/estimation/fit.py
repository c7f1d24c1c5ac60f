"""What an estimator returns: the model, and the evidence for plots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from quad_sysid.estimation.fitting import Fitted
from quad_sysid.model import Model


@dataclass(frozen=True)
class FrequencyResponse:
    """From a channel's commands to its motion, without the further terms; 1 at rest."""

    frequency_hz: np.ndarray
    modelled: np.ndarray  # complex
    measured: np.ndarray  # complex
    noise: np.ndarray  # the deviation of that
    coherence: np.ndarray


@dataclass(frozen=True)
class Traces:
    """The fit sample by sample. Four-column arrays follow `model.CHANNELS`."""

    log_index: np.ndarray  # (n,) which of the flights
    time_s: np.ndarray  # (n,) on that flight's clock
    used: np.ndarray  # (n, 4) bool
    unlagged_signals: np.ndarray  # (n, rotors) commands with THR_MDL_FAC undone
    signals: np.ndarray  # (n, rotors) the same through the motor model
    measured: np.ndarray  # (n, 4) total thrust in N, then angular acceleration in rad/s^2
    predicted: np.ndarray  # (n, 4) likewise; NaN where there is no prediction
    held_out: np.ndarray  # (n, 4) likewise, from fits that did not see the sample
    torque: np.ndarray  # (n, 3) roll and pitch in N m; yaw as the signed thrust sum in N
    sweep_time_constants_s: np.ndarray  # (k,)
    sweep_error: np.ndarray  # (k,) RMS residual relative to the smallest
    responses: dict[int, FrequencyResponse] = field(default_factory=dict)  # by excited channel


@dataclass(frozen=True)
class Fit:
    """A model, with its traces computed only on demand."""

    model: Model
    traces: Callable[[], Traces]
    fitted: Fitted | None = None  # from which a later fit can carry on, if the model is whole
