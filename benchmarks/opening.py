"""`select` and `aggregate` beside the bare HPKE rate. `discovery.py` prints the method."""

import argparse
import tempfile
from pathlib import Path

from common import CORES, bare_open_rate, command, table, target

import hushcount as hc
from hushcount.device.protocol import sealing

REPORTS = 1_000_000
STEPS = {
    "select": ("discovery --selector s.pub --epsilon 2 --protocol 1", "s.key"),
    "aggregate": ("frequency --epsilon 4 --buckets 1024 --rows 1024", "a.key"),
}


def measure(step: str, reports: int) -> list[str]:
    kind, key = STEPS[step]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "items.txt").write_text("".join(f"item {at}\n" for at in range(reports)))
        for line in (
            "keygen a",
            "keygen s",
            f"task {kind} --analyzer a.pub -o task.json",
            "report task.json items.txt -o reports",
            "shuffle task.json reports -o batch",
        ):
            command(line, folder)
        plaintext_bytes = hc.Task.load(Path(folder, "task.json")).report_bytes - sealing.OVERHEAD
        line = f"{step} task.json batch --key {key} -o result"
        rounds = [(*command(line, folder), bare_open_rate(plaintext_bytes)) for _ in range(2)]
    times, peaks, bare_rates = zip(*rounds, strict=True)
    rate, peak, bare = reports / min(times), max(peaks), max(bare_rates)
    share = rate / (CORES * bare)
    verdict = target("75%, 1,000 MB", share >= 0.75 and peak < 1000)
    figures = f"{reports:,}", f"{rate:,.0f}", f"{bare:,.0f}", f"{share:.0%}", f"{peak:.0f} MB"
    return [f"`{step}`", *figures, verdict]


def opening(reports: int = REPORTS) -> None:
    share = f"Share of {CORES} × bare"
    table(
        ["Command", "Reports", "A second", "Bare rate", share, "Peak", "Target"],
        [measure(step, reports) for step in STEPS],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", type=int, nargs="?", default=REPORTS, help="in each batch")
    opening(parser.parse_args().reports)
