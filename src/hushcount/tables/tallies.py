"""Refuse a table of counts that would be read as a row for each client."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from hushcount.tables.cells import is_empty, is_figure, to_weight
from hushcount.tables.columns import could_be_name, is_number, matching
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, printable
from hushcount.tables.units import named_unit

_MAX_COLUMNS = 1000
_PERSON = "(user|client|visitor|player|customer|respondent)"
_PEOPLE = re.compile(rf"(.* )?({_PERSON}s|people|nutzer)|{_PERSON} count|[dwm]au")
_TALLY = "counts?|count of .*|n|cnt|freq(uency)?|occurrences|anzahl|total"
_COUNT = re.compile(rf"{_TALLY}|devices|installs|responses")
_EVENTS = re.compile(r"\b(count|total|sum|number|weight|sessions|views|events|hits|clicks|votes)\b")
_CLIENT_ID = re.compile(rf"({_PERSON}|device|install|tester) ?(id|name)?|uu?id|e ?mail")
_KEY = re.compile(r"\b(id|index|rank|date|day|week|month|year|code|version|unnamed)\b|^$")


def may_be_counts(names: Sequence[str], options: ReadOptions) -> bool:
    """Whether the names and the options leave room for it, so that rows are worth a look."""
    is_open = options.weights is None and not options.no_weights
    return is_open and (len(names) == 2 or any(map(names_counts, names[:_MAX_COLUMNS])))


def refuse_counts(
    names: Sequence[str], rows: Sequence[Sequence[Any]], chosen: Sequence[int], options: ReadOptions
) -> None:
    """Judge a table by its opening rows. A column that is read as a metric counts no clients."""
    if not (chosen and may_be_counts(names, options)):
        return
    words = [_words(name) for name in names[:_MAX_COLUMNS]]
    rows = [x for x in rows if len(x) >= len(names) and not all(is_empty(x[i]) for i in chosen)]

    def distinct(places: Sequence[int]) -> bool:
        return len({tuple(str(row[at]) for at in places) for row in rows}) == len(rows) > 1

    if any(_CLIENT_ID.fullmatch(word) and distinct([at]) for at, word in enumerate(words)):
        return
    items = options.columns is None and distinct(chosen)
    # Rows of counts differ in what they count. Clients differ in their ids and measurements.
    keys = [
        at
        for at, word in enumerate(words)
        if not re.search(r"\b(id|name|index|unnamed)\b|^$", word) or (items and at in chosen)
        if _KEY.search(word) or not all(is_figure(str(row[at])) for row in rows)
    ]
    for at in sorted(range(len(words)), key=lambda at: not _PEOPLE.fullmatch(words[at])):
        if at in chosen and options.columns != ():
            continue
        word = words[at]
        is_count = _COUNT.fullmatch(word) and (items or ("id" not in words and distinct(keys)))
        is_pair = len(names) == 2 < len(rows) and not (
            _KEY.search(word) or named_unit(f"in {word}")
        )
        suits = _PEOPLE.fullmatch(word) or is_count or (items and (is_pair or _EVENTS.search(word)))
        if suits and len(names) > 1 and _are_counts([row[at] for row in rows]):
            name = names[at].strip()
            # Keys further in are often users' values.
            shown = f"'{printable(name)}'" if could_be_name(name) else str(at + 1)
            shown = "NAME" if "." in name else shown
            raise ReadError(
                f"the table looks like counts; pass --weights {shown} if it is, or --no-weights if "
                f"each row is one client (in Python, weights={shown} or weights=False)"
            )


def refuse_keyed_counts(rows: Sequence[Mapping[Any, object]], options: ReadOptions) -> None:
    """The same, for rows that map their columns' names to cells."""
    keys = list(dict.fromkeys(key for row in rows for key in row))[:_MAX_COLUMNS]
    names = list(map(str, keys))
    chosen = [at for name in options.selectors for at in matching(names, name)]
    if options.column and is_number(options.column):
        chosen = [at for at in [int(options.column) - 1] if 0 <= at < len(names)]
    cells = [[row.get(key) for key in keys] for row in rows]
    refuse_counts(names, cells, range(len(keys)) if options.columns == () else chosen, options)


def names_counts(name: str) -> bool:
    words = _words(name)
    return bool(_PEOPLE.fullmatch(words) or _COUNT.fullmatch(words) or _EVENTS.search(words))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _are_counts(cells: Sequence[object]) -> bool:
    try:
        # Whether 1.234 marks thousands is for --weights to settle.
        plain = [re.sub(r"\.(?=\d{3}\b)", "", x) if isinstance(x, str) else x for x in cells]
        numbers = [to_weight(cell, 0) for cell in plain if not is_empty(cell)]
    except ReadError:
        return False
    numbering = any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))
    return max(numbers, default=0) > 1 and not numbering
