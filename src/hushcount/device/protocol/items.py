"""What an item is: text, in NFC, as UTF-8. Case counts, and nothing is trimmed."""

import itertools
import math
import numbers
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from enum import Enum
from typing import TYPE_CHECKING, TypeGuard

from ..errors import ItemError

if TYPE_CHECKING:
    from decimal import Decimal

_SHORT = 256
_SPACES = " \t\n\v\f\r"


def normalize(value: object) -> str:
    """Return the item that a string, number or boolean stands for.

    A number is the same item as its plain spelling: 7, 7.0 and "7" are one item, and "7.0" is
    another. Booleans are "true" and "false". An Enum member is its value.
    """
    if type(value) is not str:
        value = plain(value)
    if not isinstance(value, str):
        return _spell(value)
    if value.isascii():
        return str.__str__(value)  # Not str(), which a subclass can change.
    if not _is_unicode(value):
        raise ItemError("an item holds a lone surrogate, which is not valid text")
    text = str.__str__(value)
    if len(text) > _SHORT and not unicodedata.is_normalized("NFC", text):
        text = _marks_in_order(text)
    return unicodedata.normalize("NFC", text)


def folded(item: str) -> str:
    """What is left of an item without its letter case, its width and the spaces around it."""
    return unicodedata.normalize("NFKC", item).strip(_SPACES).upper().lower()


def by_fold(listed: Collection[str], fold: Callable[[str], object] = folded) -> dict[object, str]:
    """Each listed item under the form that `fold` gives it, unless another has that form too."""
    forms = list(map(fold, listed))
    counts = Counter(forms)
    return {form: item for form, item in zip(forms, listed, strict=True) if counts[form] == 1}


def plain(value: object) -> object:
    """An Enum member's value, or else the value itself."""
    while isinstance(value, Enum):
        value = value.value
    return value


def is_decimal(value: object) -> "TypeGuard[Decimal]":
    """Only an app that has such a number pays for loading `decimal`."""
    if not isinstance(value, numbers.Number) or isinstance(value, numbers.Complex):
        return False
    from decimal import Decimal

    return isinstance(value, Decimal)


def refuse_time_span(value: object) -> None:
    """NumPy's passes for an integer, in a unit that would be lost."""
    if type(value).__name__ == "timedelta64":
        raise ItemError("a value is a time span; give a number of seconds, or of another unit")


def truncate(item: str, max_bytes: int) -> str:
    """Cut a normalized item to at most `max_bytes` of UTF-8, between two code points."""
    return item.encode()[:max_bytes].decode(errors="ignore")


def _marks_in_order(text: str) -> str:
    """NFD. `unicodedata` orders a run of combining marks in quadratic time, and holds the GIL."""
    apart = "".join(unicodedata.normalize("NFD", char) for char in text)
    runs = itertools.groupby(apart, lambda char: unicodedata.combining(char) > 0)
    return "".join(char for _, run in runs for char in sorted(run, key=unicodedata.combining))


def _is_unicode(text: str) -> bool:
    # Kept apart so that no raised error chains a UnicodeEncodeError, which holds the text.
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def _in_full(number: int | str) -> str:
    from decimal import Decimal

    return format(Decimal(number), "f")


def _spell(value: object) -> str:
    # NumPy's boolean is recognised by name, because a client must not import NumPy.
    if type(value).__name__ in ("bool", "bool_"):
        return "true" if value else "false"
    refuse_time_span(value)
    if isinstance(value, numbers.Integral):
        whole = int(value)  # str() refuses a very long one.
        return str(whole) if whole.bit_length() <= _SHORT else _in_full(whole)
    if is_decimal(value) or (
        isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational)
    ):
        if not math.isfinite(value):
            raise ItemError("an item is NaN or infinite; drop missing values first")
        digits = str(value)
        if not isinstance(value, float) or "e" in digits:
            digits = _in_full(digits)
        if "." in digits:
            digits = digits.rstrip("0").rstrip(".")
        return "0" if digits == "-0" else digits
    raise ItemError(
        f"an item must be text or a number, not {type(value).__name__}; "
        "convert it, or drop missing values first"
    )
