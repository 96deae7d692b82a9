"""Matrices as streams whose entries repeat and cancel, and back."""

import numpy as np

from sketches import Updates


def noisy_low_rank(height, width, rank=4, seed=0):
    random = np.random.default_rng(seed)
    signal = random.normal(size=(height, rank)) @ random.normal(size=(rank, width))
    return np.rint(10 * signal + 4 * random.normal(size=(height, width)))


def turnstile(matrix, seed=0):
    """Each entry as two updates far larger than it, shuffled."""
    random = np.random.default_rng(seed)
    rows, cols = np.nonzero(matrix)
    detours = random.integers(-1000, 1000, len(rows))
    values = np.concatenate([matrix[rows, cols] + detours, -detours])
    order = random.permutation(len(values))
    return [Updates(np.tile(rows, 2)[order], np.tile(cols, 2)[order], values[order])]


def by_row(matrix, of="rows"):
    """The same updates, each row (or column) in one piece, the pieces in no order."""
    (updates,) = turnstile(matrix)
    return [updates.take(np.argsort(updates.ids(of, 99), kind="stable"))]


def dense(updates, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, (updates.rows.indices(), updates.cols.indices()), updates.values)
    return matrix


def placed(block, rows, cols, shape):
    matrix = np.zeros(shape)
    matrix[np.ix_(rows.indices(), cols.indices())] = block
    return matrix
