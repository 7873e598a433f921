"""A survey's values and spans in the state file, where they wait in the clear."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from .. import chance
from ..database import Database
from ..protocol.metrics import Metric
from ..protocol.releases import is_release
from ..record.changes import Change
from ..record.span import Draw, Kept, Span
from ..record.values import Runs, Values

_OF_SPAN = "survey = ? AND discovery = ?"
_BEFORE_ANY_RUN = -1
_DAMAGE = ValueError, TypeError
"""No value, however damaged, may stop a report."""


class _Row(NamedTuple):
    type: str
    value: bytes
    draw: bytes | None
    grouped_by: str | None
    """The type and name of the metric whose value is in `draw` as the group."""


class StoredValues:
    """For one transaction. No value is parsed unless some are saved or a turn is taken."""

    def __init__(
        self, db: Database, name: str, own: Mapping[str, Metric], copied: Mapping[str, Metric]
    ) -> None:
        self._db = db
        self._own = _StoredSpan(db, (name, False), own)
        self._copy = _StoredSpan(db, (name, True), copied)

    @cached_property
    def values(self) -> Values:
        return Values(self._own.filled(), self._copy.filled())

    def join(self, runs: Runs) -> None:
        if not self.admits(runs):
            self._own.span.join(runs.own)
            self._own.write_span()

    def admits(self, runs: Runs) -> bool:
        return self._own.span.admits(runs.own)

    def drop_outdated(self) -> None:
        """Erase what an earlier version recorded for metrics that are gone, or of another type."""
        if self._own.is_outdated() or self._copy.is_outdated():
            self._write(self.values, wipe=True)

    def save(self, runs: Runs, changes: Mapping[str, Change]) -> None:
        if changes:
            kept = self.values.own.kept.keys() | self.values.copy.kept.keys()
            self.values.save(runs, changes, chance.below)
            self._write(self.values, wipe=any(changes[x].clears for x in kept & changes.keys()))

    def end(self, runs: Runs, discovery: bool) -> None:
        self.values.end(runs, discovery)
        (self._copy if discovery else self._own).write_span()
        # Wiped even if none was set, or the upload would come sooner then.
        self._write(self.values, wipe=True)

    def _write(self, values: Values, wipe: bool) -> None:
        erased = [self._own.write(values.own.kept), self._copy.write(values.copy.kept)]
        if wipe or any(erased):
            self._db.rows("UPDATE ledger SET unwiped = 1")


class _StoredSpan:
    def __init__(self, db: Database, key: tuple[str, bool], metrics: Mapping[str, Metric]) -> None:
        self._db, self._key, self._metrics = db, key, metrics
        columns = "metric, type, CAST(value AS BLOB), CAST(draw AS BLOB), grouped_by"
        found = db.rows(f"SELECT {columns} FROM recorded WHERE {_OF_SPAN}", *key)
        self._rows = {name: _Row(*row) for name, *row in found}

    @cached_property
    def span(self) -> Span:
        """Without its values, until it is `filled`."""
        query = f"SELECT CAST(number AS INTEGER), release FROM spans WHERE {_OF_SPAN}"
        [(number, release)] = self._db.rows(query, *self._key) or [(0, None)]
        return Span(self._metrics, number, release if is_release(release) else None)

    def is_outdated(self) -> bool:
        return any(
            not (metric := self._metric_of(name, row))
            or row.grouped_by not in (None, self._grouped_by(metric))
            for name, row in self._rows.items()
        )

    def filled(self) -> Span:
        kept = self.span.kept
        for name, row in self._rows.items():
            if metric := self._metric_of(name, row):
                with suppress(*_DAMAGE):
                    kept[name] = Kept(metric.recorded(json.loads(row.value)))
        for name, (latest, _) in kept.items():
            kept[name] = Kept(latest, self._draw(self._metrics[name], self._rows[name], kept))
        return self.span

    def write_span(self) -> None:
        insert = "INSERT OR REPLACE INTO spans VALUES (?, ?, ?, ?)"
        self._db.rows(insert, *self._key, self.span.number, self.span.release)

    def write(self, kept: Mapping[str, Kept]) -> bool:
        """Store what differs. Says whether any row was erased."""
        rows = {name: self._row(self._metrics[name], each) for name, each in kept.items()}
        gone = self._rows.keys() - rows.keys()
        for name in gone:
            self._db.rows(f"DELETE FROM recorded WHERE {_OF_SPAN} AND metric = ?", *self._key, name)
        insert = "INSERT OR REPLACE INTO recorded VALUES (?, ?, ?, ?, ?, ?, ?)"
        for name, row in rows.items():
            if row != self._rows.get(name):
                self._db.rows(insert, *self._key, name, *row)
        self._rows = rows
        return bool(gone)

    def _draw(self, metric: Metric, row: _Row, kept: Mapping[str, Kept]) -> Draw | None:
        by = self._metrics.get(metric.by or "")
        standing = kept[by.name].latest if by and by.name in kept else None
        with suppress(*_DAMAGE):
            value, priority, group, summed = json.loads(row.draw or b"")
            if row.grouped_by != self._grouped_by(metric):
                group = standing
            elif group is not None:
                group = by and by.recorded(group)
            if type(priority) is int:
                return Draw(metric.recorded(value), priority, group, bool(summed))
        # Stored before there were draws. It keeps its group from now on, unless a run replaces it.
        latest = kept[metric.name].latest
        return Draw(latest, _BEFORE_ANY_RUN, standing, False) if metric.reset else None

    def _row(self, metric: Metric, kept: Kept) -> _Row:
        drawn = (_encoded(kept.draw), self._grouped_by(metric)) if kept.draw else (None, None)
        return _Row(metric.type, _encoded(kept.latest), *drawn)

    def _metric_of(self, name: str, row: _Row) -> Metric | None:
        metric = self._metrics.get(name)
        return metric if metric and metric.type == row.type else None

    def _grouped_by(self, metric: Metric) -> str | None:
        return metric.by and f"{self._metrics[metric.by].type}:{metric.by}"


def _encoded(value: Any) -> bytes:
    return json.dumps(value, default=sorted).encode()
