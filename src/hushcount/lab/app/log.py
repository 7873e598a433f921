"""Reading an app's log: a table with a row for each run."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.bulk.parallel import Progress
from hushcount.bulk.values import Foreign, plain_value
from hushcount.device.errors import ItemError
from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.metrics import Metric
from hushcount.lab.app.releases import releases_of, spelling_of
from hushcount.lab.app.times import time_of
from hushcount.survey.answers.rows import Note, load_clients, warn_user
from hushcount.survey.clients import Clients, Integers
from hushcount.survey.types.cells import Reader, require_readable
from hushcount.survey.types.table import type_of
from hushcount.tables.blocks import Block, Cells, empty_rows
from hushcount.tables.cells import is_empty
from hushcount.tables.columns import matching, missing, nearest
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import printable
from hushcount.tables.sheets import Sheet

USER, TIME, RELEASE = "user", "time", "release"
ADD = ".add"
"""Ends the name of a column whose cells a run adds to a metric, and does not record."""

_FIXES = {
    USER: "give each run the text or number that stands for its install",
    TIME: "write it in ISO 8601, as in 2026-03-02T14:05:00Z, from the year 1970 to 2199",
}


@dataclass(frozen=True)
class Log:
    """The runs, in order of user and then of time.

    Run i had the release `names[releases[i]]`. It recorded row i of `runs`, or added it for the
    metrics in `added`.
    """

    users: Integers
    times: NDArray[np.float64]
    releases: Integers
    names: Sequence[str | None]
    runs: Clients
    added: frozenset[str] = frozenset()


def read_log(
    metrics: Sequence[Metric],
    data: Any,
    options: ReadOptions | None = None,
    note: Note = warn_user,
    progress: Progress | None = None,
) -> Log:
    """`data` is what a `Sheet` takes. Each remark on it goes to `note`."""
    reading = _Reading(metrics, data, options)
    runs = load_clients(metrics, reading.chunks(progress))
    reading.require_whole()
    name = reading.sheet.name
    for remark in reading.notes():
        note(f"{name}: {remark}")
    users, times, releases = map(np.concatenate, (reading.users, reading.times, reading.releases))
    # Users go by name, so that the order of the rows does not matter. Ties in time keep theirs.
    names = list(reading.user_codes)
    users = np.argsort(sorted(range(len(names)), key=lambda at: names[at] or ""))[users]
    order = np.lexsort((times, users))
    users, releases = users[order], releases[order]
    named = releases_of(list(reading.spellings), releases, users, lambda x: note(f"{name}: {x}"))
    distinct = list(dict.fromkeys(named))
    places = {release: at for at, release in enumerate(distinct)}
    releases = np.array([places[release] for release in named])[releases]
    return Log(users, times[order], releases, distinct, runs.take(order), reading.added)


class _Reading:
    """One pass over all the columns, since some are optional and standard input is read once."""

    def __init__(self, metrics: Sequence[Metric], data: Any, options: ReadOptions | None) -> None:
        self.sheet = Sheet(data, (), dataclasses.replace(options or ReadOptions(), no_weights=True))
        self._is_sparse = isinstance(data, list | tuple | Iterator)
        self._recording = {x.name: type_of(x).reader(x) for x in metrics}
        self._adding = {x.name: _adder(x) for x in metrics if x.can_add}
        readers = *self._recording.values(), *self._adding.values()
        self._wanted = [USER, TIME, RELEASE, *(name for x in readers for name in x.names)]
        self._found: set[str] = set()
        self._unused: set[str] = set()
        self._faults: dict[str, tuple[int, int]] = {}
        """By column, the first line where it is bad, and on how many it is."""
        self._zoneless = self._count = 0
        self.user_codes: dict[str | None, int] = {None: 0}
        self.spellings: dict[str | None, int] = {}
        self.users: list[Integers] = []
        self.times: list[NDArray[np.float64]] = []
        self.releases: list[Integers] = []

    @property
    def added(self) -> frozenset[str]:
        return frozenset(x for x, reader in self._adding.items() if reader.names[0] in self._found)

    def chunks(self, progress: Progress | None) -> Iterator[Clients]:
        for whole in self.sheet:
            if progress:
                progress(len(whole.places))
            block = self._chosen(
                whole.without(empty_rows(whole.columns.values(), len(whole.places)))
            )
            if not len(block.places):
                continue
            self._count += len(block.places)
            self._read_own_columns(block)
            columns = {name: reader.column(block) for name, reader in self._readers().items()}
            require_readable(self._readers().values(), self.sheet, ended=False)
            yield Clients(len(block.places), columns)

    def require_whole(self) -> None:
        """Only now is it known whether the file has lines or rows, and what columns it lacks."""
        if not self._count:
            self.sheet.refuse("there are no runs; give a row for each")
        for name in USER, TIME:
            if name in self._faults:
                line, count = self._faults[name]
                self.sheet.refuse(self._fault(name, count), line)
        for name in sorted(self.added):
            if (recorded := self._recording[name].names[0]) in self._found:
                self.sheet.refuse(f"there are both {recorded!r} and {recorded + ADD!r}; keep one")
        if (absent := self._absent()) and not self._is_sparse:
            self.sheet.refuse(missing(absent, sorted(self._unused)))
        require_readable(self._readers().values(), self.sheet, ended=True)

    def notes(self) -> Iterator[str]:
        for remark in self.sheet.notes:
            yield remark.replace("as clients", "as runs")
        if self._zoneless:
            some = "the" if self._zoneless == self._count else f"{self._zoneless:,} of the"
            yield f"{some} times have no zone, and were read as UTC; add one, such as Z or +02:00"
        if RELEASE not in self._found and (near := nearest(RELEASE, self._unused)):
            yield f"there is no column {RELEASE!r}; rename '{printable(near)}' if it is that"
        if (absent := self._absent()) and self._unused:
            yield missing(absent, sorted(self._unused))
        for name, reader in self._readers().items():
            yield from (f"metric {name}: {remark}" for remark in reader.notes(self.sheet.unit))

    def _readers(self) -> dict[str, Reader]:
        return self._recording | {name: self._adding[name] for name in self.added}

    def _absent(self) -> list[str]:
        return [x for each in self._readers().values() for x in each.names if x not in self._found]

    def _chosen(self, block: Block) -> Block:
        """With just the wanted columns, under their own spelling. One that it lacks is empty."""
        names, columns = list(block.columns), {}
        self._unused.update(names)
        for wanted in self._wanted:
            if places := matching(names, wanted, self._wanted):
                columns[wanted] = block.columns[names[places[0]]]
                self._found.add(wanted)
                self._unused.discard(names[places[0]])
            else:
                columns[wanted] = Cells(np.zeros(len(block.places), np.int32), [None])
        return block._replace(columns=columns)

    def _read_own_columns(self, block: Block) -> None:
        users = _coded(block.columns[USER], _user_of, self.user_codes)
        codes, cells = block.columns[TIME]
        times, zoned = np.array(list(map(time_of, cells)), np.float64)[codes].T
        for name, bad in (USER, users == 0), (TIME, np.isnan(times)):
            if bad.any():
                line, count = self._faults.get(name, (block.places[int(bad.argmax())], 0))
                self._faults[name] = line, count + int(bad.sum())
        self._zoneless += len(zoned) - int(zoned.sum())
        self.users.append(users)
        self.times.append(times.copy())
        self.releases.append(_coded(block.columns[RELEASE], spelling_of, self.spellings))

    def _fault(self, name: str, count: int) -> str:
        if name in self._found:
            more = f" (and so on {count - 1:,} more)" * (count > 1)
            return f"the {name} is empty or cannot be read{more}; {_FIXES[name]}"
        # Unless a known name shows that the first row is a header, it may hold a user's values.
        alike = [x for x in sorted(self._unused) if self._found and name in x.casefold()]
        near = nearest(name, self._unused if self._found else ()) or next(iter(alike), None)
        fix = f"rename '{printable(near[:100])}' if it is that" if near else "add one"
        return f"the run has no {name}, as there is no column {name!r}; {fix}, and {_FIXES[name]}"


def _adder(metric: Metric) -> Reader:
    named = dataclasses.replace(metric, column=(metric.column or metric.name) + ADD)
    return type_of(metric).reader(named)


def _coded(
    cells: Cells, read: Callable[[object], str | None], known: dict[str | None, int]
) -> Integers:
    codes = [known.setdefault(read(cell), len(known)) for cell in cells.distinct]
    return np.array(codes, np.int32).take(cells.codes)


def _user_of(cell: object) -> str | None:
    if type(cell) is str:
        return cell.strip() or None
    if isinstance(cell, bytes):  # As a database gives a UUID or a hash.
        return cell.hex() or None
    try:
        plain = plain_value(cell)
        return None if is_empty(plain) or isinstance(plain, Foreign) else normalize(plain)
    except ItemError:
        return None
