"""The pull that feedback on disturbances has on the fit, measured where nothing else is flown.

A disturbance is in the residual, and the controller answers it, so it is in the torque too. Their
product does not average out, and reads as a faster motor. Calm flight has that product alone, and
a manoeuvre only adds a part that is independent of it. So it can be measured, and subtracted.
"""

from __future__ import annotations

import numpy as np

from quad_sysid.estimation.fitting.terms import AXES
from quad_sysid.estimation.fitting.weights import huber_weights
from quad_sysid.estimation.prepare.blocks import Blocks
from quad_sysid.estimation.prepare.instrument import Instrument
from quad_sysid.quantiles import median

# Where calm flight has nearly all of the motion, subtracting it would leave nothing to fit.
_MAX_CALM_SHARE = 0.5


def looped_columns(channel: int, names: list[str]) -> list[int]:
    """The places of the coefficients whose signals are part of an axis's control loop."""
    own = [f"{AXES[channel - 1]}_{name}" for name in ("gain", "damping", "rotor_acceleration")]
    return [names.index(name) for name in (*own, "time_constant", "dead_time") if name in names]


def instrumented(
    jacobian: np.ndarray, in_loop: list[int], weights: np.ndarray, instrument: Instrument
) -> np.ndarray:
    """The first stage of two-stage least squares: the columns, as far as clean ones predict them.

    Args:
        jacobian: (blocks, rows, columns), of which those `in_loop` answer disturbances.
    """
    present, columns = instrument.present, jacobian.shape[2]
    clean = jacobian.copy()
    clean[:, 1:, in_loop] = instrument.copy_of(jacobian[..., in_loop])[:, 1:]
    clean, real = (x[present].reshape(-1, columns) for x in (clean, jacobian))
    weighted = clean.T * weights[present].ravel()
    scale = 1 / np.sqrt((weighted.T * clean).sum(axis=0) + 1e-300)
    clean, weighted = clean * scale, weighted * scale[:, None]
    shares = np.linalg.solve(weighted @ clean + 1e-9 * np.eye(columns), weighted @ real)
    regressors = jacobian.copy()
    regressors[present] = (clean @ shares).reshape(-1, *jacobian.shape[1:])
    return regressors


def feedback_pull(
    manoeuvres: np.ndarray,
    calm: np.ndarray,
    looped: list[int],
    weights: np.ndarray,
    blocks: Blocks,
) -> np.ndarray:
    """The mean product of the residual and each column in calm flight, (rows, columns).

    Args:
        manoeuvres: projected blocks (blocks, rows, 1 + columns), with the residual first.
        calm: likewise, with only the `looped` columns, of which the torque is the first.
        weights: (blocks, rows) those of the manoeuvres.
    """
    usual, jacobian = weights.mean(axis=0), manoeuvres[..., 1:]
    usual[0] = 0  # the means hold the trim, and are discounted on their own
    errors, calm_errors = (rows[..., 0] ** 2 @ usual for rows in (manoeuvres, calm))
    shares = huber_weights(np.sqrt(calm_errors / (median(errors) + 1e-30))) / len(calm)
    powers = [(jacobian[..., looped[0]] ** 2).mean(axis=0), shares @ calm[..., 1] ** 2]
    power, calm_power = powers @ blocks.same_frequency
    room = _MAX_CALM_SHARE * power / (calm_power + 1e-30)
    pull = np.einsum("br,brk->rk", shares[:, None] * calm[..., 0], calm[..., 1:])
    pull *= (np.minimum(room, 1) * (usual > 0))[:, None]
    # Other axes' manoeuvres excite the remaining columns, so calm flight can't show their pull.
    # They have it as far as they resemble the torque.
    resemblance = np.tensordot(usual * jacobian[..., looped[0]], jacobian)
    whole = np.outer(pull[:, 0], resemblance / (resemblance[looped[0]] + 1e-30))
    whole[:, looped] = pull
    return whole
