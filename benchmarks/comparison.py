"""## Against the known mechanisms

`hushcount compare`, with 100,000 clients drawn from Words and all the rows of the other two. Each
cell is the unbiased MSE ± its standard error, then the report's bits before sealing. The best
baseline is the one with the least measured MSE among those that know as much about the domain.
For an open domain hushcount is aimed at an even share of 1/d; its default aims at rare items.
"Level" means within three standard errors of the difference.
"""

import math
from pathlib import Path

from common import DATA_SETS, data_folder, load, table, target

import hushcount as hc
from hushcount.lab.comparison import Compared

OURS = {"known": "hushcount --domain", "open": "hushcount --target 1/d"}


def main(folder: Path) -> None:
    rows: dict[str, list[list[object]]] = {"known": [], "open": []}
    for name in DATA_SETS:
        counts, sample = load(folder, name), 100_000 if name == "Words" else None
        for epsilon in 1, 2, 4, 8:
            results = hc.compare(counts, epsilon=epsilon, sample=sample, seed=epsilon).mechanisms
            named = {result.name: result for result in results}
            for domain, label in OURS.items():
                ours = named[label]
                best = next(r for r in results if r.domain == domain and "hushcount" not in r.name)
                gap = (ours.mse - best.mse) / math.hypot(ours.mse_std_error, best.mse_std_error)
                verdict = "ahead" if gap < -3 else target("level", gap <= 3)
                default = [_cell(named["hushcount"])] if domain == "open" else []
                rows[domain].append(
                    [name, epsilon, *default, _cell(ours), best.name, _cell(best), verdict]
                )
    rest = "Best baseline", "Its result", "Verdict"
    table(["Known domain", "ε", "hushcount", *rest], rows["known"])
    table(["Open domain", "ε", "hushcount's default", "Aimed at 1/d", *rest], rows["open"])


def _cell(result: Compared) -> str:
    digits = 0 if result.mse >= 100 else 1
    error = f"{result.mse:,.{digits}f} ± {result.mse_std_error:,.{digits}f}"
    return f"{error}; {result.report_bits:,} bits"


if __name__ == "__main__":
    main(data_folder(__doc__))
