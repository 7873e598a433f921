"""Turn a cell into an item or a weight."""

import numbers
import re
from collections.abc import Collection
from decimal import Decimal

from hushcount.bulk.values import item_value
from hushcount.device.errors import ItemError
from hushcount.device.protocol.items import normalize
from hushcount.tables.numbers import doubtful_mark, parse_number, usual_form
from hushcount.tables.records import ReadError

MAX_CLIENTS = 10**9
"""The most that a file's weights may stand for, unless a sample is drawn."""
# Beyond this a float, in which counts are estimated, no longer holds every whole number.
_MAX_WEIGHT = 2**53
_FIGURE = re.compile(r"[^\w#]{0,3}\d[\d\WT]{0,40}\w{0,3}")
_NO_WORD = re.compile(r"n/?a|nan|null|none|unknown|#.*|\W*", re.IGNORECASE)


def to_item(cell: object, line: int) -> str:
    """Return the cell's item, or "" if it is empty. pandas writes an empty number as NaN."""
    if cell is None or cell != cell:
        return ""
    try:
        return normalize(cell.strip() if isinstance(cell, str) else item_value(cell))
    except ItemError as error:
        raise ReadError(f"{error} (--column chooses another column)", line) from None


def to_weight(cell: object, line: int, decimal_mark: str | None = ".") -> int:
    """The cell's whole number. 1,234 and 1.234 are read only if the other mark is decimal."""
    if isinstance(cell, str):
        text = cell.strip()
        if text.isascii() and text.isdigit() and len(text) < 16:
            return int(text)
        mark = doubtful_mark(text := usual_form(text))
        if mark and not text.startswith(("-", "−")) and decimal_mark in (mark, None):
            doubt = f"the {mark!r} in the weight may mark thousands or decimals"
            raise ReadError(f"{doubt}; save the --weights column as plain digits", line)
        number = parse_number(text)[0]
    elif type(cell) is int and 0 <= cell <= _MAX_WEIGHT:
        return cell
    elif isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        number = Decimal(cell)
    else:
        number = None
    if number is None or number.is_nan():
        raise ReadError(
            "the weight is missing or not a number; correct it, or check --weights and --skip-rows",
            line,
        )
    if number < 0:
        raise ReadError("the weight is negative; --weights counts clients, from 0 up", line)
    if number > _MAX_WEIGHT:
        raise ReadError(f"the weight is above {_MAX_WEIGHT:,}; check --weights", line)
    if number != int(number):
        raise ReadError("the weight is a fraction; --weights counts clients, so round it", line)
    return int(number)


def is_empty(cell: object) -> bool:
    """Whether a cell is blank, or one of the ways in which Python's libraries mark a gap."""
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, Decimal):
        return cell.is_nan()
    if isinstance(cell, float | numbers.Real):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def is_spacer(cells: Collection[object]) -> bool:
    """Whether a row holds nothing. A lone null is no spacer, but a client with nothing set."""
    return len(cells) != 1 and all(map(is_empty, cells))


def is_figure(text: str) -> bool:
    """Whether a cell is written as a number, a quantity, a date or a time."""
    return _FIGURE.fullmatch(text.strip()) is not None


def is_word(text: str) -> bool:
    """Whether a cell is neither a figure nor a way to say that one is missing."""
    return not (is_figure(text) or _NO_WORD.fullmatch(text.strip()))
