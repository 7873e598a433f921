"""Each view as a CSV file in which no cell can run as a formula."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from io import BytesIO, TextIOWrapper
from typing import NamedTuple

from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.dashboard.figures import dates_of, is_known, period_of
from hushcount.services.analyzer.dashboard.look_ups import may_be_cut
from hushcount.survey.estimate.results import COLUMNS, each_entry, rows_of
from hushcount.tables.display import write_csv

_CHANGE = {"before": "before", "change": "estimate", "change_low": "low", "change_high": "high"}
_IN_UNIT = "mean", "quantile", "kind_mean"
_LOOKED_UP = "This text was looked up or is watched. It is not among the top items."
_CUT = "This text may have been cut short."


class Download(NamedTuple):
    """`rows` are read once. `dates` end the file's name."""

    name: str
    columns: Sequence[str]
    rows: Iterable[Document]
    dates: str = ""

    @property
    def file_name(self) -> str:
        name, dates = ("-".join(re.findall(r"[A-Za-z0-9_]+", x)) for x in (self.name, self.dates))
        return f"hushcount-{name[:120]}{dates and '-'}{dates}.csv"

    def within(self, start: float | str | None, end: float | str | None) -> "Download":
        """Named for a period, as the pages name it, or else for its end alone."""
        if end is None:
            return self
        if start is None:
            return self._replace(dates=f"to {dates_of(0, end)[1]}")
        return self._replace(dates=period_of(start, end))

    def beside(self, **cells: object) -> "Download":
        """With more columns, which are the same in every row."""
        return self._replace(columns=(*self.columns, *cells), rows=(x | cells for x in self.rows))

    def content(self) -> bytes:
        cells = ([row[key] for key in self.columns] for row in self.rows)
        # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
        with TextIOWrapper(data := BytesIO(), "utf-8-sig", newline="") as text:
            write_csv(text, itertools.chain([self.columns], cells))
            text.flush()
            return data.getvalue()


def dated(period: Document) -> Document:
    """Its `start` and `end` as the pages give them: whole days end with the last of them."""
    if period["start"] is None or period["end"] is None:
        return {"start": None, "end": None}
    return dict(zip(("start", "end"), dates_of(period["start"], period["end"]), strict=True))


def of_metrics(name: str, found: Document, metrics: list[Document]) -> Download:
    """The rows of `estimate --csv`, with the range, each figure's change and the notes.

    The metrics have been through `cards.prepare`.
    """
    rows, dates = [], dated(found)
    for metric in metrics if found["reports"] else ():
        entries = (x for part in (metric, *(metric.get("groups") or ())) for x in each_entry(part))
        for row, (kind, entry) in zip(rows_of({"metrics": [metric]}), entries, strict=True):
            change, notes = entry.get("change") or {}, [*metric["notes"]]
            notes += [_LOOKED_UP] * ("unranked" in entry)
            notes += [_CUT] * (kind == "value" and may_be_cut(entry["value"], metric["cut_at"]))
            row |= {column: change.get(key) for column, key in _CHANGE.items()}
            row |= {"mark": change.get("mark"), "notes": " ".join(notes)}
            rows.append(row | dates | {"unit": entry.get("unit")})
    return Download(name, (*COLUMNS, "start", "end", *_CHANGE, "mark", "unit", "notes"), rows)


def of_trend(name: str, metric: Document, points: Iterable[Document]) -> Download:
    """Every figure of each point, with those of its groups and of an event's kinds."""

    def rows() -> Iterator[Document]:
        for point in points:
            cells = dated(point) | {"notes": " ".join(point["notes"])}
            for row in rows_of({"metrics": [point | {x: metric[x] for x in ("name", "type")}]}):
                unit = metric.get("unit") if row["kind"] in _IN_UNIT else None
                yield row | cells | {"unit": unit}

    return Download(name, ("start", "end", *COLUMNS, "unit", "notes"), rows())


def of_sightings(name: str, columns: Sequence[str], rows: Iterable[Document]) -> Download:
    """Discovery tells the period in which an item was sent, and not the day."""

    def periods(row: Document) -> Iterator[tuple[str, str]]:
        for key in "first_seen", "last_seen":
            yield from zip(
                (key, f"{key}_end"), dates_of(row[key], row[f"{key}_before"]), strict=True
            )

    seen = "first_seen", "last_seen", "first_seen_end", "last_seen_end"
    return Download(name, (*columns, *seen), [row | dict(periods(row)) for row in rows])


def of_counts(name: str, columns: Sequence[str], rows: Iterable[Document]) -> Download:
    """A single task's items. One with too few reports has no figures, and a note."""
    nothing = dict.fromkeys(("estimate", "std_error", "low", "high"))
    cells = [
        row | ({} if is_known(row) else nothing) | {"notes": " ".join(row.get("notes", ()))}
        for row in rows
    ]
    return Download(name, (*columns, "notes"), cells)


def of_budget(name: str, period: Document) -> Download:
    row = dated(period) | {"local_epsilon": period["local_epsilon"]}
    row |= {"central_epsilon": period["spent"]["epsilon"], "delta": period["spent"]["delta"]}
    row["budget_epsilon"] = period["budget"] and period["budget"]["central_epsilon"]
    honest = period["spent_if_honest"]
    row |= {"central_epsilon_if_honest": honest["epsilon"], "delta_if_honest": honest["delta"]}
    return Download(name, list(row), [row]).within(period["start"], period["end"])
