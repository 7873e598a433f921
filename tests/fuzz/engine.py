"""One target under atheris: `python -m fuzz.engine TARGET CORPUS [libFuzzer's flags]`.

Given a finding in the place of the corpus, it runs that one input.
"""

import hashlib
import importlib
import random
import sys
from pathlib import Path

import atheris

from fuzz.mutation import swap_value


def main(name, corpus, *flags):
    # It stays on, since hushcount imports much of itself only on first use.
    atheris.instrument_imports(include=["hushcount", "tomllib"]).__enter__()
    target = importlib.import_module(f"fuzz.{name}")
    seeds = target.seeds()
    if Path(corpus).is_dir():
        for seed in seeds:
            Path(corpus, hashlib.sha1(seed).hexdigest()).write_bytes(seed)

    def mutate(data, most, seed):
        draw = random.Random(seed)
        if draw.random() < 0.5:
            return atheris.Mutate(data, most)
        return swap_value(data, draw.choice(seeds), draw)[:most]

    atheris.Setup([sys.argv[0], *flags, corpus], target.run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
