"""The low-rank part of normal traffic: the few ways in which many keys move together.

A window's departure from the mean is modelled as `factors @ strengths` plus noise of each key's
own spread, where the strengths have unit variance (factor analysis).
"""

import numpy as np

from sketches.core._kernels import Array

_ROUNDS = 3
# A key that is this many spreads away from the fit gets half the weight in it.
_HALF_WEIGHT_DISTANCE = 3.0
# Movement along a known pattern is normal only up to this many of its standard deviations.
_STRONGEST = 4.0


def shared_movement(factors: Array, departures: Array, spreads: Array) -> Array:
    """For each key, the departure from its mean that the *other* keys predict.

    With a plain projection, a heavy key that dominates a factor would explain its own spike, and
    the spike would leak into other keys. So outliers get less weight, and each key is left out of
    its own prediction.
    """
    if not factors.any():
        return np.zeros(len(departures))
    design = factors / spreads[:, None]
    target = departures / spreads
    prior = np.eye(design.shape[1])
    misfit = target
    middle = len(target) // 2
    for _ in range(_ROUNDS):
        scale = _HALF_WEIGHT_DISTANCE * max(1.0, np.partition(np.abs(misfit), middle)[middle])
        weighted = design / (1 + (misfit / scale) ** 2)[:, None]
        gain = weighted @ np.linalg.inv(prior + weighted.T @ design)
        strengths = target @ gain
        misfit = target - design @ strengths
    leverage = np.minimum(np.einsum("ij,ij->i", gain, design), 1 - 1e-9)
    without_each = strengths - gain * (misfit / (1 - leverage))[:, None]
    moved: Array = np.einsum("ij,ij->i", factors, without_each.clip(-_STRONGEST, _STRONGEST))
    return moved


def updated_factors(factors: Array, departures: Array, spreads: Array, rate: float) -> Array:
    """Blend one window into the covariance `factors @ factors.T`, and truncate it again.

    This is an incremental SVD with forgetting. It is taken in units of each key's spread, so that
    it keeps what many keys share rather than what the noisiest one does alone.
    """
    stacked = np.column_stack([factors * (1 - rate) ** 0.5, departures * rate**0.5])
    whitened = stacked / spreads[:, None]
    _, rotation = np.linalg.eigh(whitened.T @ whitened)
    leading: Array = stacked @ rotation[:, :0:-1]
    return leading
