"""Taking clients' values from a table: a row for each client, and a column for each metric."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.device.errors import ParameterError, whole
from hushcount.device.protocol.metrics import Metric, Value
from hushcount.survey.clients import Clients, Column
from hushcount.survey.types.cells import require_readable
from hushcount.survey.types.table import type_of
from hushcount.tables.cells import MAX_CLIENTS
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import block_rows
from hushcount.tables.sheets import Sheet

Note = Callable[[str], None]
_Weighted = tuple[Clients, Sequence[int] | None]


def warn_user(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def read_clients(
    metrics: Sequence[Metric],
    data: Any,
    *,
    options: ReadOptions | None = None,
    sample: int | None = None,
    random: np.random.Generator | None = None,
    note: Note = warn_user,
    unreadable: dict[str, int] | None = None,
) -> Iterator[Clients]:
    """The clients of `data` in order, as many at a time as fit a few megabytes.

    `data` is what a `Sheet` takes, or `Clients`, or several of those. With `sample`, that many are
    drawn by `random`, by weight and with replacement. Once the table is read, each remark on it
    goes to `note`, and the metrics with cells that could not be read are counted in `unreadable`.
    """
    rows = _rows(metrics, data, options, note, {} if unreadable is None else unreadable)
    size = 4 * block_rows(len(metrics))
    if sample is None:
        return _repeated(rows, size)
    return _sampled(metrics, rows, whole("the sample", sample, 1, MAX_CLIENTS), size, random)


def load_clients(metrics: Sequence[Metric], data: Any, **how: Any) -> Clients:
    """All the clients at once, with one code for each value. `how` is as in `read_clients`."""
    return _joined(metrics, read_clients(metrics, data, **how))


def _rows(
    metrics: Sequence[Metric],
    data: Any,
    options: ReadOptions | None,
    note: Note,
    unreadable: dict[str, int],
) -> Iterator[_Weighted]:
    data, ready = _peek(data)
    if ready:
        yield from ((clients, None) for clients in data)
        return
    readers = [type_of(metric).reader(metric) for metric in metrics]
    names = [name for reader in readers for name in reader.names]
    aliases = {
        x.metric.column + end: x.metric.name + end
        for x in readers
        for end in x.suffixes
        if x.metric.column
    }
    sheet = Sheet(data, names, options, aliases)
    for block in sheet:
        columns = {reader.metric.name: reader.column(block) for reader in readers}
        require_readable(readers, sheet, ended=False)
        yield Clients(len(block.places), columns), block.weights
    require_readable(readers, sheet, ended=True)
    unreadable.update({x.metric.name: x.unreadable_cells for x in readers if x.unreadable_cells})
    own = [f"metric {x.metric.name}: {remark}" for x in readers for remark in x.notes(sheet.unit)]
    for remark in *sheet.notes, *own:
        note(f"{sheet.name}: {remark}")


def _peek(data: Any) -> tuple[Any, bool]:
    """The data, and whether it is an iterable of `Clients`."""
    if isinstance(data, Clients):
        return [data], True
    if not isinstance(data, Iterator | list | tuple):
        return data, False
    rest = iter(data)
    first = list(itertools.islice(rest, 1))
    return itertools.chain(first, rest), any(isinstance(each, Clients) for each in first)


def _repeated(rows: Iterable[_Weighted], size: int) -> Iterator[Clients]:
    total, weighted = 0, False
    for clients, weights in rows:
        if weights is None:
            yield clients
            continue
        total, weighted = total + sum(weights), True
        if total > MAX_CLIENTS:
            raise ParameterError(
                f"the weights pass {MAX_CLIENTS:,} clients; draw fewer with --sample N"
            )
        ends = np.cumsum(weights)
        for first in range(0, ends[-1], size):
            numbers = np.arange(first, min(first + size, ends[-1]))
            yield clients.take(np.searchsorted(ends, numbers, "right"))
    if weighted and not total:
        raise ParameterError("there are no clients, since every weight is 0; check --weights")


def _sampled(
    metrics: Sequence[Metric],
    rows: Iterable[_Weighted],
    sample: int,
    size: int,
    random: np.random.Generator | None,
) -> Iterator[Clients]:
    weights: list[NDArray[np.float64]] = [np.zeros(0)]

    def chunks() -> Iterator[Clients]:
        for clients, own in rows:
            weights.append(np.ones(clients.count) if own is None else np.array(own, np.float64))
            yield clients

    everyone = _joined(metrics, chunks())
    ends = np.cumsum(np.concatenate(weights))
    if not ends.any():
        raise ParameterError("there are no clients to draw from; check the data and --weights")
    random, ends = random or np.random.default_rng(), ends / ends[-1]
    for first in range(0, sample, size):
        drawn = random.random(min(size, sample - first))
        yield everyone.take(np.searchsorted(ends, drawn, "right"))


def _joined(metrics: Sequence[Metric], chunks: Iterable[Clients]) -> Clients:
    known: list[dict[Value | None, int]] = [{} for _ in metrics]
    codes: list[list[NDArray[Any]]] = [[np.zeros(0, np.int32)] for _ in metrics]
    count = 0
    for clients in chunks:
        count += clients.count
        for metric, code, parts in zip(metrics, known, codes, strict=True):
            column = clients.columns[metric.name]
            shared = [code.setdefault(value, len(code)) for value in column.values]
            parts.append(np.array(shared, np.int32)[column.codes])
    columns = {
        metric.name: Column(metric, np.concatenate(parts), list(code))
        for metric, code, parts in zip(metrics, known, codes, strict=True)
    }
    return Clients(count, columns)
