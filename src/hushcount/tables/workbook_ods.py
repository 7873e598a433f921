"""Take the cells of an .ods sheet from odfdo."""

import re
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any
from zipfile import ZipFile

from odfdo import Element
from odfdo.utils import digit_to_alpha
from python_calamine import CellError, CellErrorType

_SPAN = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
# What a cell's text is made of. A picture or a comment is no part of it.
_PIECES = ".//node()[self::text() or self::text:s or self::text:tab or self::text:line-break]"
_OWN = "[not(ancestor::draw:* or ancestor::office:annotation)]"


def read_table(archive: ZipFile, name: str) -> tuple[list[list[object]], int, Any, str | None]:
    """Rows without padding, the first column in use, and `merged` and `uncomputed` of a `Sheet`."""
    rows: list[list[object]] = []
    merged, uncomputed, used, y = {}, None, set(), 0
    for row in _tables(archive)[name].get_elements(f".//table:table-row{_OWN}"):
        values, x, height = list[object](), 0, row.repeated or 1
        for cell in row.get_elements("table:table-cell|table:covered-table-cell"):
            value, width = _value(cell), cell.repeated or 1
            if value is None and cell.formula:
                uncomputed = uncomputed or f"{digit_to_alpha(x)}{y + 1}"
            elif value not in (None, ""):
                values += [""] * (x - len(values)) + [value] * width
                used.add(x)
            if (span := cell.get_attribute_integer("table:number-rows-spanned") or 1) > 1:
                merged[y, x] = y + span - 1
            x += width
        if values:
            rows += [[]] * (y - len(rows)) + [values] * height
        y += height
    return rows, min(used, default=0), merged, uncomputed


@lru_cache(1)
def _tables(archive: ZipFile) -> dict[str, Any]:
    root = Element.from_tag(re.sub(r"\A\W*\?xml.*?\?>", "", archive.read("content.xml").decode()))
    tables: list[Any] = root.get_elements(f".//table:table{_OWN}")
    return {table.name: table for table in tables}


def _value(cell: Any) -> object:
    attribute = cell.get_attribute_string
    kind = attribute("office:value-type")
    if kind == "time" and (found := _SPAN.fullmatch(attribute("office:time-value"))):
        # odfdo would take 3.5 seconds for 35.
        days, hours, minutes, seconds = map(float, found.groups("0")[1:])
        span = timedelta(days, seconds + 60 * minutes + 3600 * hours) * (-1 if found[1] else 1)
        return span if span.days else (datetime.min + span).time()
    value = attribute("office:string-value") or None if kind == "string" else cell.value
    if not value:
        paragraphs = cell.get_elements("text:p|text:h")
        lines = [x.xpath(_PIECES + _OWN) if x.children else [x.text] for x in paragraphs]
        text = "\n".join("".join(map(str, line)) for line in lines)
        # LibreOffice stores an error as "", and OpenOffice as 0.
        failed = value == 0 and cell.formula and text.startswith(("#", "Err:"))
        if failed or attribute("calcext:value-type") == "error":
            return CellError(CellErrorType.Other, text)
        if value is None and lines:  # A formula that gives "" has an empty paragraph.
            return text
    return float(value) if isinstance(value, Decimal) else value
