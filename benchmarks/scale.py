"""## The encrypted file commands at scale

Whole commands, start-up and files included, at ε = 4 with 1,024 buckets and 1,024 rows. Memory is
the peak of the largest process.
"""

import tempfile
from pathlib import Path

from common import command, table, target

SMALL, LARGE = 200_000, 2_000_000
STEPS = {
    "report": "report task.json items.txt -o reports",
    "shuffle": "shuffle task.json reports -o batch",
    "aggregate": "aggregate task.json batch --key a.key -o sketch",
}


def main() -> None:
    measured = {}
    with tempfile.TemporaryDirectory() as folder:
        command("keygen a", folder)
        shape = "--epsilon 4 --buckets 1024 --rows 1024"
        command(f"task frequency --analyzer a.pub {shape} -o task.json", folder)
        for count in SMALL, LARGE:
            lines = (f"item {at % 50_000}\n" for at in range(count))
            Path(folder, "items.txt").write_text("".join(lines))
            measured[count] = {step: command(line, folder) for step, line in STEPS.items()}
    rows = []
    for step in STEPS:
        (short, _), (long, peak) = measured[SMALL][step], measured[LARGE][step]
        verdict = target("11×, 400 MB", long <= 11 * short and peak < 400)
        times = f"{short:.1f} s", f"{long:.1f} s", f"{long / short:.1f}×"
        rows.append([f"`{step}`", *times, f"{peak:.0f} MB", verdict])
    table(["Command", f"{SMALL:,} reports", f"{LARGE:,}", "Ratio", "Peak", "Limits"], rows)


if __name__ == "__main__":
    main()
