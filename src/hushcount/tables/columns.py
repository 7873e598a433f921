"""Find the columns that were asked for among a table's names."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, printable

_LISTED = "the columns are '"
_MAX_LISTED = 40
_MAX_NAME_CHARS = 100
# Numbers, dates, times, e-mail addresses and URLs.
_VALUE = re.compile(r"^[-+]?\d[\d.,:/ -]*$|@.*\.|://")
_JOINT = re.compile(r"(?<=[^\W_])_(?=[^\W_])")


def fold_case(name: str) -> str:
    """Reduce a name to what is compared: not its case, its spacing or the form of its accents."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def fold(name: str) -> str:
    """As `fold_case`, and a heading such as "Dark mode" stands for `dark_mode` too."""
    return fold_case(_JOINT.sub(" ", name))


def is_number(selector: str) -> bool:
    return re.fullmatch(r"\s*[0-9]{1,9}\s*", selector) is not None


def could_be_name(text: str) -> bool:
    return len(text) <= _MAX_NAME_CHARS and not _VALUE.search(text.strip())


def list_names(names: Sequence[str]) -> str:
    """Describe columns by their names. Call it only with names that cannot be users' values."""
    return f"the columns are {_quoted(names, _MAX_LISTED)}"


def _quoted(names: Sequence[str], most: int) -> str:
    shown = ", ".join(f"'{printable(name.strip()[:_MAX_NAME_CHARS])}'" for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def choose_columns(
    names: Sequence[str], listing: str, options: ReadOptions, notes: list[str], line: int | None
) -> tuple[list[int], int | None]:
    """Return the indexes of the columns to read and of the weights. Errors end with `listing`."""

    def find(flag: str, selector: str) -> int:
        matches = matching(names, selector)
        # A number goes before a name, so that every column can be reached whatever it is called.
        if is_number(selector) and 1 <= int(selector) <= len(names):
            if matches and int(selector) - 1 not in matches:
                notes.append(
                    f"{flag} was taken as a position; the column so named is {matches[0] + 1}"
                )
            return int(selector) - 1
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise ReadError(f"{_namesakes(matches)}; give {flag} a number", line)
        raise ReadError(f"{flag} '{printable(selector)}' matches no column; {listing}", line)

    weights = None if options.weights is None else find("--weights", options.weights)
    if options.columns:
        wanted = options.columns
        if options.optional and not matching(names, options.optional, wanted):
            wanted = wanted[:-1]
        return _find_each(names, wanted, listing, line), weights
    if options.columns is not None:
        if options.max_columns and len(names) - (weights is not None) > options.max_columns:
            raise ReadError(f"there are over {options.max_columns:,} columns; keep fewer", line)
        return [i for i in _named_once(names, notes) if i != weights], weights
    items = range(len(names)) if options.column is None else [find("--column", options.column)]
    if not (others := [i for i in items if i != weights]):
        raise ReadError("the items need a column of their own; check --column and --weights", line)
    if len(others) > 1:
        raise ReadError(f"choose the items' column with --column; {listing}", line)
    return others, weights


def matching(names: Sequence[str], name: str, taken: Sequence[str] = ()) -> list[int]:
    """The places of a name, or failing that of its other spellings that are not `taken`."""
    if exact := [i for i, each in enumerate(names) if unicodedata.normalize("NFC", each) == name]:
        return exact
    for reduce in fold_case, fold:
        key = reduce(name)
        if found := [
            i for i, each in enumerate(names) if reduce(each) == key and each not in taken
        ]:
            break
    return found


def nearest(name: str, names: Iterable[str]) -> str | None:
    folded = {fold(each): each for each in names if could_be_name(each)}
    return next((folded[x] for x in difflib.get_close_matches(fold(name), folded, 1)), None)


def missing(absent: Sequence[str], unused: Iterable[str]) -> str:
    """Say which columns are not there, and which of the others the first may be."""
    first, near = _quoted(absent[:1], 1), nearest(absent[0], unused)
    hint = f" (the nearest is '{printable(near)}')" if near else ""
    rest = f", nor {_quoted(absent[1:], 5)}" if absent[1:] else ""
    return f"there is no column {first}{hint}{rest}; add it, or set the metric's `column`"


def _find_each(
    names: Sequence[str], wanted: Sequence[str], listing: str, line: int | None
) -> list[int]:
    found = {name: matching(names, name, wanted) for name in wanted}
    if absent := [name for name, places in found.items() if not places]:
        used = {i for places in found.values() for i in places}
        # A row that is not surely the header may hold a user's values.
        shown = listing.startswith(_LISTED)
        unused = [name for i, name in enumerate(names) if shown and i not in used]
        raise ReadError(f"{missing(absent, unused)}; {listing}", line)
    for name, places in found.items():
        if len(places) > 1:
            raise ReadError(f"{_namesakes(places)}, '{printable(name)}'; rename one", line)
    return [found[name][0] for name in wanted]


def _named_once(names: Sequence[str], notes: list[str]) -> list[int]:
    counts = Counter(unicodedata.normalize("NFC", name) for name in names)
    once = [bool(x.strip()) and counts[unicodedata.normalize("NFC", x)] == 1 for x in names]
    if others := [str(i) for i, kept in enumerate(once, 1) if not kept]:
        notes.append(
            f"left out the columns with no name of their own: {', '.join(others[:_MAX_LISTED])}"
            " (if the names are on a later line, pass --skip-rows)"
        )
    return [i for i, kept in enumerate(once) if kept]


def _namesakes(places: list[int]) -> str:
    return f"columns {' and '.join(str(i + 1) for i in places[:_MAX_LISTED])} have the same name"


def row_maker(
    names: Sequence[str], indexes: Sequence[int], options: ReadOptions
) -> Callable[[Sequence[Any]], Any]:
    """What takes a record's first field from all the cells of a row."""
    if options.columns == ():
        return lambda cells: {names[i]: cells[i] for i in indexes}
    if options.columns and len(indexes) == 1:
        return lambda cells: (cells[indexes[0]],)
    return itemgetter(*indexes)
