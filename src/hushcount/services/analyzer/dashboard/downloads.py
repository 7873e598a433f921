"""Each view as a CSV file in which no cell can run as a formula."""

import re
from collections.abc import Iterable, Sequence
from io import StringIO
from typing import NamedTuple

from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard.figures import is_known
from hushcount.survey.estimate.results import COLUMNS, each_entry, rows_of
from hushcount.tables.display import write_csv

_CHANGE = {"before": "before", "change": "estimate", "change_low": "low", "change_high": "high"}


class Download(NamedTuple):
    name: str
    columns: Sequence[str]
    rows: Iterable[Document]

    @property
    def file_name(self) -> str:
        words = re.findall(r"[A-Za-z0-9_]+", self.name)
        return f"hushcount-{'-'.join(words)[:120]}.csv"

    def beside(self, **cells: object) -> "Download":
        """With more columns, which are the same in every row."""
        return Download(self.name, (*self.columns, *cells), [row | cells for row in self.rows])

    def content(self) -> bytes:
        text = StringIO()
        write_csv(text, [self.columns, *([row[key] for key in self.columns] for row in self.rows)])
        # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
        return text.getvalue().encode("utf-8-sig")


def of_metrics(name: str, found: Document, metrics: list[Document]) -> Download:
    """The rows of `estimate --csv`, with the range, each figure's change and the notes."""
    rows = rows_of({"metrics": metrics}) if found["reports"] else []
    parts = [part for metric in metrics for part in (metric, *(metric.get("groups") or ()))]
    notes = {metric["name"]: " ".join(metric["notes"]) for metric in metrics}
    entries = (entry for part in parts for _, entry in each_entry(part))
    for row, entry in zip(rows, entries, strict=False):
        change = entry.get("change") or {}
        row |= {column: change.get(key) for column, key in _CHANGE.items()}
        row |= {"mark": change.get("mark"), "start": found["start"], "end": found["end"]}
        row["notes"] = notes[row["metric"]]
    return Download(name, (*COLUMNS, "start", "end", *_CHANGE, "mark", "notes"), rows)


def of_trend(name: str, metric: Document) -> Download:
    rows = [
        row | {"start": point["start"], "end": point["end"], "notes": " ".join(point["notes"])}
        for point in metric["trend"]
        for row in rows_of({"metrics": [point | {key: metric[key] for key in ("name", "type")}]})
    ]
    return Download(name, ("start", "end", *(x for x in COLUMNS if x != "group"), "notes"), rows)


def of_counts(name: str, columns: Sequence[str], rows: Iterable[Document]) -> Download:
    """A single task's items. One with too few reports has no figures, and a note."""
    nothing = dict.fromkeys(("estimate", "std_error", "low", "high"))
    cells = [
        row | ({} if is_known(row) else nothing) | {"notes": " ".join(row.get("notes", ()))}
        for row in rows
    ]
    return Download(name, (*columns, "notes"), cells)


def of_budget(name: str, period: Document) -> Download:
    row = {key: period[key] for key in ("start", "end", "local_epsilon")}
    row |= {"central_epsilon": period["spent"]["epsilon"], "delta": period["spent"]["delta"]}
    row["budget_epsilon"] = period["budget"] and period["budget"]["central_epsilon"]
    honest = period["spent_if_honest"]
    row |= {"central_epsilon_if_honest": honest["epsilon"], "delta_if_honest": honest["delta"]}
    return Download(name, list(row), [row])
