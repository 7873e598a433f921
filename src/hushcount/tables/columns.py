"""Find the columns of the items and the weights among a table's names."""

import re
import unicodedata
from collections.abc import Sequence

from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError, printable

_MAX_LISTED = 40
_MAX_NAME_CHARS = 100
# Numbers, dates, times, e-mail addresses and URLs.
_VALUE = re.compile(r"^[-+]?\d[\d.,:/ -]*$|@.*\.|://")


def fold(name: str) -> str:
    """Reduce a name to what is compared: not its case, its spacing or the form of its accents."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def is_number(selector: str) -> bool:
    return re.fullmatch(r"\s*[0-9]{1,9}\s*", selector) is not None


def could_be_name(text: str) -> bool:
    return len(text) <= _MAX_NAME_CHARS and not _VALUE.search(text.strip())


def list_names(names: Sequence[str]) -> str:
    """Describe columns by their names. Call it only with names that cannot be users' values."""
    shown = [f"'{printable(name.strip()[:_MAX_NAME_CHARS])}'" for name in names[:_MAX_LISTED]]
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return f"the columns are {', '.join(shown)}{more}"


def choose_columns(
    names: Sequence[str], listing: str, options: ReadOptions, notes: list[str], line: int | None
) -> tuple[int, int | None]:
    """Return the index of the items and that of the weights. Errors end with `listing`."""

    def find(flag: str, selector: str) -> int:
        matches = [i for i, name in enumerate(names) if name == selector] or [
            i for i, name in enumerate(names) if fold(name) == fold(selector)
        ]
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
            places = " and ".join(str(i + 1) for i in matches[:_MAX_LISTED])
            raise ReadError(f"columns {places} have the same name; give {flag} a number", line)
        raise ReadError(f"{flag} '{printable(selector)}' matches no column; {listing}", line)

    weights = None if options.weights is None else find("--weights", options.weights)
    if options.column is None:
        others = [i for i in range(len(names)) if i != weights]
    else:
        others = [i for i in [find("--column", options.column)] if i != weights]
    if not others:
        raise ReadError("the items need a column of their own; check --column and --weights", line)
    if len(others) > 1:
        raise ReadError(f"choose the items' column with --column; {listing}", line)
    return others[0], weights
