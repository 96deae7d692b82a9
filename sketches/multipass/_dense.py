"""Helpers for dense matrices with many rows and few columns."""

import numpy as np

from sketches.core._hashing import hash_ids
from sketches.core._intrinsics import PRIME
from sketches.core._kernels import Array, kernel
from sketches.linalg._operators import Operator

_BLOCK = 1 << 13


def sign_matrix(width: int, seed: int, purpose: str, independence: int = 4) -> Operator:
    return Operator("sign", 1, width, seed, f"multipass/{purpose}", independence)


def uniforms(ids: Array, seed: int, purpose: str) -> Array:
    """A number in (0, 1] for each id, the same whenever it is asked for."""
    draws: Array = (hash_ids(ids, seed, f"multipass/{purpose}", 8) + 1) / PRIME
    return draws


@kernel
def add_scaled(target: Array, places: Array, source: Array, origins: Array, values: Array) -> None:
    """target[places[i]] += values[i] * source[origins[i]]; a negative origin adds nothing."""
    for i in range(len(values)):
        if origins[i] >= 0:
            into = target[places[i]]
            row = source[origins[i]]
            value = values[i]
            for j in range(len(into)):
                into[j] += value * row[j]


def folded(triangle: Array, block: Array) -> Array:
    """The R of the QR decomposition of both matrices stacked. It has the same singular values."""
    return np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))


def spectrum(tall: Array) -> tuple[Array, Array]:
    """Singular values and right singular vectors (as columns), holding one block at a time."""
    triangle: Array = np.zeros((0, tall.shape[1]))
    for at in range(0, tall.shape[0], _BLOCK):
        block = tall[at : at + _BLOCK]
        block = block.toarray() if hasattr(block, "toarray") else block
        triangle = folded(triangle, block)
    _, values, vt = np.linalg.svd(triangle, full_matrices=False)
    return values, vt.T


def whitener(tall: Array, tolerance: float) -> Array:
    """W such that `tall @ W` is an orthonormal basis, without directions under the tolerance."""
    values, vectors = spectrum(tall)
    kept = values > tolerance * values.max(initial=0)
    weights: Array = vectors[:, kept] / values[kept]
    return weights


def orthonormalise(tall: Array) -> None:
    """Replace the columns by an orthonormal basis of their span, padded with zero columns."""
    # The second round removes the rounding errors of the first.
    for tolerance in (1e-13, 0.01):
        multiply_in_place(tall, whitener(tall, tolerance))


def multiply_in_place(tall: Array, weights: Array) -> Array:
    """Overwrite `tall` with `tall @ weights` and zeros after it. Returns a view of the product."""
    padded = np.pad(weights, ((0, 0), (0, tall.shape[1] - weights.shape[1])))
    for at in range(0, len(tall), _BLOCK):
        tall[at : at + _BLOCK] = tall[at : at + _BLOCK] @ padded
    return tall[:, : weights.shape[1]]
