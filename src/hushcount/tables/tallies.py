"""Notice a table of counts that is being read as a row for each client."""

import re
from collections.abc import Mapping, Sequence

from hushcount.tables.cells import is_empty, to_weight
from hushcount.tables.columns import could_be_name, is_number, matching
from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, printable

LOOKS_LIKE_COUNTS = "each row was read as one client, but the table looks like counts"
_MAX_COLUMNS = 1000
_PEOPLE = "(user|client|device|visitor|player|customer|respondent|install)"
_CLIENTS = re.compile(
    rf"(.* )?({_PEOPLE}s|people|nutzer)|({_PEOPLE} )?counts?|count of .*"
    r"|n|cnt|freq|frequency|occurrences|anzahl|dau|wau|mau"
)
_EVENTS = re.compile(r"\b(count|total|sum|number|weight|sessions|views|events|hits|clicks|votes)\b")
_IDENTIFIER = re.compile(r"\b(id|index|rank|year|code|version|unnamed)\b|^$")


def counts_notes(
    names: Sequence[str],
    rows: Sequence[Sequence[object]],
    chosen: Sequence[int],
    survey: bool,
    nested: bool = False,
) -> list[str]:
    """A note if, in these opening rows, a column that was not chosen seems to count clients."""
    rows = [row for row in rows if chosen and len(row) >= max(len(names), chosen[0] + 1)]
    # A client's own tally, such as of sessions, stands beside items that come again.
    items = [item for row in rows if not is_empty(item := str(row[chosen[0]]))] if rows else []
    distinct = not survey and len(set(items)) == len(items) > 1
    found = []
    for at, name in enumerate(names):
        words = _words(name)
        if at in chosen:
            continue
        suits = len(names) == 2 or _EVENTS.search(words)
        if _CLIENTS.fullmatch(words):
            found.append((0, at))
        elif distinct and suits and not _IDENTIFIER.search(words):
            found.append((1, at))
    for _, at in sorted(found):
        if _are_counts([row[at] for row in rows if not is_empty(row[at])]):
            name = names[at].strip()
            selector = f"'{printable(name)}'" if could_be_name(name) else at + 1
            if nested and "." in name:  # Keys further in are often users' values.
                selector = "with the dotted name of the counts"
            return [f"{LOOKS_LIKE_COUNTS}; if it is, pass --weights {selector}"]
    return []


def keyed_counts_notes(rows: Sequence[Mapping[str, object]], options: ReadOptions) -> list[str]:
    """The same, for rows that map all their columns' names to cells."""
    names = list(dict.fromkeys(name for row in rows for name in row))[:_MAX_COLUMNS]
    chosen = [at for name in options.selectors for at in matching(names, name)]
    if options.column and is_number(options.column):
        chosen = [int(options.column) - 1]
    cells = [[row.get(name) for name in names] for row in rows]
    return counts_notes(names, cells, chosen, options.columns is not None, nested=True)


def names_counts(name: str) -> bool:
    return bool(_CLIENTS.fullmatch(words := _words(name)) or _EVENTS.search(words))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _are_counts(cells: Sequence[object]) -> bool:
    try:
        # Whether 1.234 marks thousands is for --weights to settle.
        plain = [re.sub(r"\.(?=\d{3}\b)", "", x) if isinstance(x, str) else x for x in cells]
        numbers = [to_weight(cell, 0) for cell in plain]
    except ReadError:
        return False
    numbering = any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))
    return max(numbers, default=0) > 1 and not numbering
