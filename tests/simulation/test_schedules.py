"""Hundreds of seeded schedules. SIMULATION_SEEDS=1000:5000 runs those seeds instead."""

import logging
import os

import pytest

from tests.simulation.schedule import Run

SEEDS = range(*map(int, os.environ.get("SIMULATION_SEEDS", "0:200").split(":")))


@pytest.mark.timeout(0)
@pytest.mark.parametrize("share", range(4))
def test_every_message_is_exact_under_any_schedule(share, caplog):
    caplog.set_level(logging.CRITICAL, "matsketch")
    for seed in SEEDS[share::4]:
        try:
            Run(seed).play()
        except BaseException as error:
            error.add_note(f"seed {seed}: run it again with SIMULATION_SEEDS={seed}:{seed + 1}")
            raise
