"""Turn a cell into an item or a weight."""

import re
from decimal import Decimal

from hushcount.device.errors import ItemError
from hushcount.device.protocol.items import normalize
from hushcount.tables.records import ReadError

# Beyond this a float, in which counts are estimated, no longer holds every whole number.
_MAX_WEIGHT = 2**53
_SPACE = "[ '’_\u00a0\u202f\u2009]"
_PLAIN = re.compile(r"[0-9]+([.,][0-9]*)?([eE][-+]?[0-9]{1,3})?")
_ONE_GROUP = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(
    rf"(?P<whole>[1-9][0-9]{{0,2}}(?P<mark>[.,]|{_SPACE})"
    r"([0-9]{2}(?P=mark))*"  # India groups in twos above the thousands.
    r"[0-9]{3}((?P=mark)[0-9]{3})*)"
    r"((?!(?P=mark))[.,](?P<fraction>[0-9]+))?"
)


def to_item(cell: object, line: int) -> str:
    """Return the cell's item, or "" if it is empty. pandas writes an empty number as NaN."""
    if cell is None or cell != cell:
        return ""
    try:
        return normalize(cell.strip() if isinstance(cell, str) else cell)
    except ItemError as error:
        raise ReadError(f"{error} (--column chooses another column)", line) from None


def to_weight(cell: object, line: int, decimal_comma: bool) -> int:
    """Return the cell's whole number. With `decimal_comma`, 1,234 may well be a fraction."""
    if isinstance(cell, str):
        text = cell.strip()
        if text.isascii() and text.isdigit() and len(text) < 16:
            return int(text)
        number = _parse(text, line, decimal_comma)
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


def _parse(text: str, line: int, decimal_comma: bool) -> Decimal | None:
    sign = "-" if text.startswith(("-", "−")) else ""
    text = text[1:] if sign else text.removeprefix("+")
    one_group = _ONE_GROUP.fullmatch(text)
    if one_group and not sign and (one_group[1] == "." or decimal_comma):
        raise ReadError(
            f"the {one_group[1]!r} in the weight may mark thousands or decimals; "
            "save the --weights column as plain digits",
            line,
        )
    if grouped := _GROUPED.fullmatch(text):
        whole = grouped["whole"].replace(grouped["mark"], "")
        return Decimal(f"{sign}{whole}.{grouped['fraction'] or 0}")
    return Decimal(sign + text.replace(",", ".")) if _PLAIN.fullmatch(text) else None
