"""## Error and coverage

Mean squared error over every distinct item, and the share of 95% intervals that hold the true
count. Each run has fresh hashes: 100 runs on Adult, and 10 with 100,000 clients drawn from Words.
"The paper's" setting is 100 buckets, 100 rows and a subset size of 4.
"""

from pathlib import Path

from common import data_folder, load, table, target

import hushcount as hc

PAPERS = {"buckets": 100, "rows": 100, "subset_size": 4}


def main(folder: Path) -> None:
    adult, words = load(folder, "Adult"), load(folder, "Words")
    data = {
        "Adult": {"items": adult, "runs": 100},
        "Words": {"items": words, "sample": 100_000, "runs": 10},
    }
    rows = []
    for name, epsilon, setting, planning, method, limit in [
        ("Adult", 3.75, "the paper's", PAPERS, "plain", None),
        ("Adult", 3.75, "the paper's", PAPERS, "joint", 8000),
        ("Adult", 3.75, "planned", {}, "joint", 9000),
        ("Adult", 3.75, "`--domain`", {"domain": adult}, "joint", 3300),
        ("Words", 3.75, "the paper's", PAPERS, "plain", None),
        ("Words", 3.75, "the paper's", PAPERS, "joint", None),
        ("Words", 2, "planned", {}, "plain", None),
        ("Words", 2, "planned", {}, "joint", None),
    ]:
        result = hc.simulate_frequency(
            **data[name], epsilon=epsilon, method=method, encryption=False, seed=0, **planning
        )
        met = 0.93 <= result.coverage <= 0.97 and result.mse <= (limit or result.mse)
        goal = target("93–97%" + (f", MSE ≤ {limit:,}" if limit else ""), met)
        figures = f"{result.mse:,.0f}", f"{result.coverage:.1%}"
        rows.append([name, epsilon, setting, f"`{method}`", *figures, goal])
    table(["Data", "ε", "Setting", "Method", "MSE", "Coverage", "Target"], rows)


if __name__ == "__main__":
    main(data_folder(__doc__))
