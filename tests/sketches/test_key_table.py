"""The table takes updates out of order within a block, which must never show."""

import numpy as np
import pytest

from sketches import Updates
from sketches.core._key_table import KeyTable


def one_at_a_time(ids, weights, room, cells, threshold):
    listed = {}
    for i, (key, weight) in enumerate(zip(ids.tolist(), weights.tolist(), strict=True)):
        cell = key % len(cells)
        if key in listed:
            listed[key] += weight
        elif cells[cell] + weight <= threshold:
            cells[cell] += weight
        elif len(listed) == room:
            return i, listed
        else:
            listed[key] = cells[cell] + weight
    return len(ids), listed


@pytest.mark.parametrize("room", [1, 64, 300, 4096])
@pytest.mark.parametrize("filtered", [False, True])
def test_absorbing_equals_taking_one_update_at_a_time(room, filtered):
    random = np.random.default_rng(room)
    rows = random.zipf(1.3, 5000)
    updates = Updates(rows, rows, random.normal(size=len(rows)))
    cells, expected_cells = np.zeros((2, 256))
    weights, threshold = (np.abs(updates.values), 1.0) if filtered else (updates.values, -np.inf)
    stop, listed = one_at_a_time(updates.ids("rows", 1), weights, room, expected_cells, threshold)

    table = KeyTable("rows", 1, room)
    options = (cells, threshold) if filtered else ()
    assert table.absorb(updates, updates.values, 0, *options) == stop
    assert table.ids.tolist() == table.names.ids(1).tolist() == list(listed)
    assert table.weights.tolist() == list(listed.values())
    assert (cells == expected_cells).all()
