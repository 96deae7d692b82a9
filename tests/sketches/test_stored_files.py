"""Sketches that earlier versions stored still open, answer and merge."""

import pytest

from sketches import Sketch
from sketches.core._storage import VERSION
from tests.sketches.catalog import SPECIMENS
from tests.sketches.stored import FOLDER, fixed_stream
from tests.sketches.test_properties import assert_same, assert_sound

BY_NAME = {specimen.name: specimen for specimen in SPECIMENS}


def test_every_kind_has_a_stored_file():
    stored = {path.name for path in FOLDER.iterdir()}
    missing = {f"{name}.v{VERSION}.sketch" for name in BY_NAME} - stored
    assert not missing, "run python -m tests.sketches.stored"


@pytest.mark.parametrize("path", sorted(FOLDER.iterdir()), ids=lambda path: path.stem)
def test_a_stored_file_opens_whole(path):
    specimen = BY_NAME[path.name.partition(".")[0]]
    sketch, updates = Sketch.from_bytes(path.read_bytes()), fixed_stream(specimen)
    assert_sound(specimen, sketch, updates)
    # The same epsilon must still give the same shape and hashes, or old state could not carry on.
    assert_same(specimen, specimen.make().merge(sketch), specimen.make().update(updates), updates)
