"""Find in a workbook's XML what calamine does not tell, or could not survive.

It gives an error cell and a formula without a value as empty, and it makes room for every cell
between the first and the last.
"""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat
from zipfile import ZipFile

from hushcount.tables.records import ReadError

PASSWORD = "the workbook is protected by a password; save a copy without one"
_FREE_CELLS = 4_000_000
_MAX_SPREAD = 20
_MAX_CELLS = 50_000_000
_MAX_REPEATED_CHARS = 256 << 20
_REFERENCE = re.compile(r"([A-Za-z]{1,7})([0-9]+)")

Place = tuple[int, int]  # A row and a column, from 0.
Attributes = dict[str, str]


@dataclass
class Findings:
    errors: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    uncomputed: Place | None = None
    hidden_rows: int = 0
    stored: int = 0
    rows: int = 0
    columns: int = 0

    def add(self, row: int, column: int) -> None:
        self.stored += 1
        self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)


def check_extent(rows: int, columns: int, stored: int) -> None:
    if rows * columns > min(max(_FREE_CELLS, _MAX_SPREAD * stored), _MAX_CELLS):
        raise ReadError(
            f"a sheet expands to {rows * columns:,} cells, as far as {cell_name(rows, columns)}; "
            "delete any far-away or repeated cells, or export it as CSV"
        )


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet names it. Both count from 1."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def scan_xlsx(archive: ZipFile, name: str) -> Findings:
    book = _elements(archive, "xl/workbook.xml")
    links = _elements(archive, "xl/_rels/workbook.xml.rels")
    link = next(each["id"] for tag, each in book if tag == "sheet" and each["name"] == name)
    target = next(each["Target"] for _, each in links if each.get("Id") == link)
    # XlsxWriter stores 0 for every formula, and asks that they be computed on opening.
    stale = any(each.get("fullCalcOnLoad") in ("1", "true") for _, each in book)
    sheet = _Xlsx(stale)
    part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    _parse(archive, part, sheet.start, sheet.end, sheet.text.append)
    check_extent(sheet.found.rows, sheet.found.columns, sheet.found.stored)
    return sheet.found


def scan_ods(archive: ZipFile) -> dict[str, Findings]:
    if any(tag == "encryption-data" for tag, _ in _elements(archive, "META-INF/manifest.xml")):
        raise ReadError(PASSWORD)
    book = _Ods()
    _parse(archive, "content.xml", book.start, book.end, book.text.append)
    return book.sheets


class _Xlsx:
    def __init__(self, stale: bool) -> None:
        self.found = Findings()
        self.text: list[str] = []
        self._stale = stale
        self._row = self._column = -1
        self._kind: str | None = None
        self._value: str | None = None
        self._formula = self._hidden = False

    def start(self, tag: str, attributes: Attributes) -> None:
        self.text.clear()
        if tag == "c":
            place = _place(attributes["r"]) if "r" in attributes else (self._row, self._column + 1)
            self._row, self._column = place
            self._kind, self._value, self._formula = attributes.get("t"), None, False
        elif tag == "f":
            self._formula = True
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            self._hidden = attributes.get("hidden") in ("1", "true")
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            self.found.merged.append((_place(first), _place(last or first)))

    def end(self, tag: str) -> None:
        if tag in ("v", "is"):
            self._value = "".join(self.text)
        elif tag == "c" and (self._value is not None or self._formula):
            found, place, value = self.found, (self._row, self._column), self._value
            found.add(*place)
            found.hidden_rows += self._hidden
            self._hidden = False
            absent = value is None or (not value and self._kind not in ("str", "inlineStr"))
            if self._formula and (absent or (self._stale and value == "0")):
                found.uncomputed = found.uncomputed or place
            elif self._kind == "e" and value:
                found.errors[place] = value


class _Ods:
    def __init__(self) -> None:
        self.sheets: dict[str, Findings] = {}
        self.text: list[str] = []
        self._found = Findings()
        self._row = self._column = 0
        self._height = 1
        self._repeated = 0
        self._hidden = False
        self._cell: Attributes = {}
        self._shown = False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table":
            self._found = self.sheets[attributes.get("name", "")] = Findings()
            self._row = 0
        elif tag == "table-row":
            self._column, self._height = 0, _repeats(attributes, "rows-repeated")
            self._hidden = attributes.get("visibility", "visible") != "visible"
        elif tag in ("table-cell", "covered-table-cell"):
            self._cell, self._shown = attributes, False
            self.text.clear()
        elif tag == "p":
            self._shown = True

    def end(self, tag: str) -> None:
        if tag == "table":
            check_extent(self._found.rows, self._found.columns, self._found.stored)
        elif tag == "table-row":
            self._row += self._height
        elif tag in ("table-cell", "covered-table-cell"):
            width = _repeats(self._cell, "columns-repeated")
            if self._cell.keys() & {"value-type", "formula", "value"}:
                self._filled(self._cell, width)
            self._column += width

    def _filled(self, cell: Attributes, width: int) -> None:
        found, row, column = self._found, self._row, self._column
        found.add(row + self._height - 1, column + width - 1)
        self._repeated += (self._height * width - 1) * sum(map(len, self.text))
        if self._repeated > _MAX_REPEATED_CHARS:
            raise ReadError("a sheet expands by repeating its cells too often; export it as CSV")
        found.hidden_rows += self._hidden * self._height
        self._hidden = False
        if (span := _repeats(cell, "rows-spanned")) > 1:
            found.merged.append(((row, column), (row + span - 1, column)))
        if cell.get("value-type") == "error":
            check_extent(found.rows, found.columns, found.stored)
            for down in range(row, row + self._height):
                for across in range(column, column + width):
                    found.errors[down, across] = "".join(self.text).strip()
        # LibreOffice writes an empty paragraph, and no type, for a formula that gives "".
        elif "formula" in cell and not self._shown and not any("value" in key for key in cell):
            found.uncomputed = found.uncomputed or (row, column)


def _repeats(attributes: Attributes, what: str) -> int:
    if (number := int(attributes.get(f"number-{what}", 1))) < 1:
        raise ValueError(what)
    return number


def _place(reference: str) -> Place:
    if not (match := _REFERENCE.fullmatch(reference)):
        raise ValueError("reference")
    column = 0
    for letter in match[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(match[2]) - 1, column - 1


def _elements(archive: ZipFile, part: str) -> list[tuple[str, Attributes]]:
    found: list[tuple[str, Attributes]] = []
    _parse(archive, part, lambda tag, each: found.append((tag, each)), str, str)
    return found


def _parse(
    archive: ZipFile,
    part: str,
    start: Callable[[str, Attributes], object],
    end: Callable[[str], object],
    text: Callable[[str], object],
) -> None:
    """Names come without their prefixes, which differ from writer to writer."""

    def opened(tag: str, attributes: Attributes) -> None:
        local = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        start(tag.rpartition(":")[2], local)

    def refuse(*_: object) -> None:
        raise ReadError("the workbook defines XML entities, which can expand; export it as CSV")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = opened
    parser.EndElementHandler = lambda tag: end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = refuse
    stored = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    with archive.open(stored[part.lower()]) as file:
        while chunk := file.read(1 << 20):
            parser.Parse(chunk)
        parser.Parse(b"", True)
