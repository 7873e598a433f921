"""Each fuzz target, on its seeds and on a fixed series of changes to them. It needs no atheris."""

import importlib
import random

import pytest

import hushcount as hc
from fuzz import TARGETS, repeatable
from fuzz.common import small_tasks
from fuzz.mutation import change_bytes, swap_value
from hushcount.device.protocol import sealing

ROUNDS = {"tables": 150, "metrics_file": 2000, "tasks": 4000, "plaintexts": 2000}


@pytest.fixture(autouse=True)
def the_same_seeds(seeded, monkeypatch):
    """One byte of a seed that differs between runs can shift the whole series after it."""
    monkeypatch.setattr(hc.PrivateKey, "generate", repeatable.generate)
    monkeypatch.setattr(sealing, "seal", repeatable.seal)
    small_tasks()  # Only the first call in a process draws coins.
    seeded.seed(0)


@pytest.mark.parametrize("name", TARGETS)
def test_a_changed_input_is_read_rightly_or_refused_in_one_line(name):
    target, draw = importlib.import_module(f"fuzz.{name}"), random.Random(name)
    seeds = target.seeds()
    for seed in seeds:
        target.run(seed)
    for _ in range(ROUNDS.get(name, 400)):
        data = draw.choice(seeds)
        for _ in range(draw.choice((1, 1, 2, 4))):
            data = draw.choice((swap_value, change_bytes))(data, draw.choice(seeds), draw)
        target.run(data)
