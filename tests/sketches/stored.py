"""Writes the sketches that every later version must open: `python -m tests.sketches.stored`.

It only adds files. One that is there stands for users' stored state, and never changes.
"""

from pathlib import Path

import numpy as np

from sketches import Updates
from sketches.core._storage import VERSION
from tests.sketches.catalog import ROWS, SPECIMENS

FOLDER = Path(__file__).with_name("stored_files")


def fixed_stream(specimen):
    """Made by arithmetic, as NumPy does not promise to keep its random streams."""
    n = np.arange(120)
    rows = np.where(n % 5 == 0, 3, n * n * 7 % 199 % ROWS)
    return Updates(rows, (n * n * n + n // 3) % specimen.cols, n * 37 % 101 - 30, positions=n)


def main():
    FOLDER.mkdir(exist_ok=True)
    for specimen in SPECIMENS:
        if not (path := FOLDER / f"{specimen}.v{VERSION}.sketch").exists():
            path.write_bytes(specimen.make().update(fixed_stream(specimen)).to_bytes())


if __name__ == "__main__":
    main()
