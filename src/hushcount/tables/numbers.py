"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

_SPACE = "[ '’_\u00a0\u202f\u2009]"
_SIGNS = ("-", "−", "+")
_PLAIN = re.compile(r"(?=[.,]?[0-9])[0-9]*((?P<point>[.,])[0-9]*)?([eE][-+]?[0-9]{1,3})?")
_ONE_GROUP = re.compile(r"[-−+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_IN_DOUBT = re.compile(r"[-−+]?[1-9][0-9]{0,2}(\.[0-9]{3})+")  # Or a version, or an address.
_GROUPED = re.compile(
    rf"(?P<whole>[1-9][0-9]{{0,2}}(?P<mark>[.,]|{_SPACE})"
    r"([0-9]{2}(?P=mark))*"  # India groups in twos above the thousands.
    r"[0-9]{3}((?P=mark)[0-9]{3})*)"
    r"((?!(?P=mark))(?P<point>[.,])(?P<fraction>[0-9]+))?"
)
_NEGATIVE = re.compile(r"\(([^-+−()]+)\)|([^-+−()]+)-")  # As accountants write it.
_OTHER_MARK = {".": ",", ",": "."}


def doubtful_mark(text: str) -> str | None:
    """The mark in 1,234 or 1.234, which may stand for thousands or for decimals."""
    match = _ONE_GROUP.fullmatch(text)
    return match[1] if match else None


def parse_number(text: str) -> tuple[Decimal | None, str | None]:
    """The number, and the decimal mark that its spelling implies. A doubtful mark is thousands."""
    sign = "-" if text.startswith(_SIGNS[:2]) else ""
    text = text[1:] if text.startswith(_SIGNS) else text
    if grouped := _GROUPED.fullmatch(text):
        whole = grouped["whole"].replace(grouped["mark"], "")
        point = grouped["point"] or _OTHER_MARK.get(grouped["mark"])
        return Decimal(f"{sign}{whole}.{grouped['fraction'] or 0}"), point
    if plain := _PLAIN.fullmatch(text):
        return Decimal(sign + text.replace(",", ".")), plain["point"]
    return None, None


def is_numeral(text: str) -> bool:
    """Whether the text is a number, be its marks in doubt or not."""
    return parse_number(usual_form(text))[0] is not None


def table_mark(delimiter: str, cells: Iterable[str]) -> str | None:
    """The decimal mark of a column that shows none itself, from the table's opening cells.

    Spreadsheets use semicolons just where the comma is the decimal mark, but other tools do too.
    So such a table has no mark until a cell such as 1.234,5 shows both. A mere 1,2 may be a list.
    """
    if delimiter != ";":
        return "."
    texts = (usual_form(cell) for cell in cells if "." in cell)
    shown = {parse_number(text)[1] for text in texts if not _IN_DOUBT.fullmatch(text)}
    return "," if shown - {None} == {","} else None


class Notation:
    """The decimal mark of one column, as its cells show it, or else its `table_mark`."""

    def __init__(self, assumed: str | None = ".") -> None:
        self._assumed = assumed
        self._seen: set[str] = set()

    @property
    def mark(self) -> str | None:
        if len(self._seen) == 1:
            return next(iter(self._seen))
        return None if self._seen and self._assumed != "." else self._assumed

    @property
    def is_shown(self) -> bool:
        """Whether a cell of the column bears out the mark."""
        return self.mark in self._seen

    def learn(self, cells: Iterable[object]) -> bool:
        """Take in what the cells show, and say whether that changes how others are read."""
        before = len(self._seen)
        for cell in cells:
            if not isinstance(cell, str) or ("," not in cell and "." not in cell):
                continue
            if "." in self._seen and "," not in cell and cell.count(".") == 1:
                continue
            if not doubtful_mark(text := usual_form(cell)) and (point := parse_number(text)[1]):
                self._seen.add(point)
        return len(self._seen) > before

    def read(self, text: str) -> float | None:
        """None if the text is no number, or could be either of two."""
        if text.isascii() and text.isdigit():
            return float(text)
        text, settled = usual_form(text), self.mark
        if mark := doubtful_mark(text):
            if settled is None:
                return None
            return float(text.replace("−", "-").replace(mark, "." if mark == settled else ""))
        number, point = parse_number(text)
        # Among decimal points, 1,23 is as likely a slip as a fraction.
        if number is None or (point == "," and settled == "."):
            return None
        return float(number)


def usual_form(text: str) -> str:
    """With ASCII for full-width characters, and the sign in front."""
    if not (text := text.strip()).isascii():
        # Not all of NFKC, which would make 10² into 102.
        text = "".join(unicodedata.normalize("NFKC", x) if "！" <= x <= "～" else x for x in text)
    negative = text.endswith((")", "-")) and _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text
