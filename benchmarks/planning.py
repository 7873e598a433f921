"""## Planning a survey

`plan --metrics` compiles 200 metrics of all five types, as a new process. A budget of 0.5 a year
makes it search for ε as well. The large sets have 200 values each, and no `max`.
"""

import tempfile
from pathlib import Path

from common import command, table, target

BUDGET = '[budget]\ncentral_epsilon = 0.5\nperiod = "365d"\n'


def metrics(epsilon: int, budget: str, members: int) -> str:
    text = f'name = "many"\nclients = 1_000_000\nepsilon = {epsilon}\n{budget}'
    for at in range(40):
        text += f"""
[metrics.flag{at}]
type = "boolean"
[metrics.choice{at}]
type = "choice"
values = {list(range(2 + at))}
[metrics.number{at}]
type = "number"
range = [0, 100]
bins = {4 + at}
by = "choice{at % 3}"
[metrics.set{at}]
type = "set"
values = {list(range(members))}
[metrics.text{at}]
type = "text"
target = {at / 200}
"""
    return text


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for label, epsilon, budget, members in (
            ("ε = 4", 4, "", 5),
            ("ε = 8", 8, "", 5),
            ("a budget", 8, BUDGET, 5),
            ("a budget, and large sets", 8, BUDGET, 200),
        ):
            Path(folder, "metrics.toml").write_text(metrics(epsilon, budget, members))
            taken, _ = command("plan --metrics metrics.toml", folder)
            rows.append((label, target(f"{taken:.1f}", taken < 10)))
    table(["200 metrics", "Seconds (target: under 10)"], rows)


if __name__ == "__main__":
    main()
