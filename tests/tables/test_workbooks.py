"""Reading .xlsx, .xls and .ods."""

import sys
from datetime import date, datetime, time, timedelta

import pytest
from workbooks import cell, ods, patched, xls, xlsx, zipped

from hushcount.device.errors import FileError
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile
from hushcount.tables.records import ReadError
from hushcount.tables.workbook_cells import sheet_rows

TABLE = [["OS", "Users"], ["linux", 5], ["macos", 3]]


def cells(content, **options):
    notes = []
    return list(sheet_rows(content, ReadOptions(**options), notes)), notes


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "data").write_bytes(content)
        return list(DataFile(tmp_path / "data", ReadOptions(**options)))

    return load


def test_each_format_is_read_as_a_table_with_its_own_row_numbers(load):
    rows = [[], [None, "A title"], [], *([None, *row] for row in TABLE)]
    places = {(y, x): v for y, row in enumerate(rows) for x, v in enumerate(row) if v}
    empty = "<table:table-cell/>"
    lines = [("", "".join(cell(v) if v else empty for v in row) or empty) for row in rows]
    padding = ('table:number-rows-repeated="1048000"', empty)
    for content in xlsx(S=rows), xls(places), ods(*lines, padding):
        assert load(content, column="os", weights="users") == [("linux", 5, 5), ("macos", 3, 6)]


def test_cells_are_spelled_as_their_owner_sees_them():
    seen = {
        "7": 7.0,
        "007": "007",
        "0.3": 0.1 + 0.2,
        "123456789012345": 123456789012345,
        "true": True,
        "2024-02-01": date(2024, 2, 1),
        "2024-02-01 13:05:00": datetime(2024, 2, 1, 13, 5),
        "13:05:00": time(13, 5),
        "26:00:09": timedelta(hours=26, seconds=9),
        "#DIV/0!": "#DIV/0!",
    }
    rows, notes = cells(xlsx(S=[list(seen.values())]))
    assert rows == [list(seen)]
    assert "first in J1" in notes[0]
    error = '<table:table-cell office:value-type="string" office:string-value="" '
    error += 'calcext:value-type="error"><text:p>#N/A</text:p></table:table-cell>'
    assert cells(ods(("", cell("a") + error)))[0] == [["a", "#N/A"]]


def test_a_merged_label_fills_its_rows_and_a_merged_weight_does_not():
    def change(book):
        book["S"].merge_cells("A2:A3")
        book["S"].merge_cells("B3:B4")
        book["S"].row_dimensions[2].hidden = True

    rows, notes = cells(xlsx(change, S=[*TABLE, ["bsd"]]), weights="users")
    assert rows[1:] == [["linux", "5"], ["linux", "3"], ["bsd", ""]]
    assert notes == ["hidden or filtered rows were read too: 1"]


def test_a_sheet_is_chosen_by_name_by_number_or_by_its_columns():
    def hide(book):
        book["Old"].sheet_state = "hidden"

    content = xlsx(hide, About=[["Read me"]], Data=TABLE, Empty=[], Old=[TABLE[0], ["dos", 1]])
    for options in {"sheet": "data"}, {"sheet": "2"}, {"column": "OS"}:
        assert cells(content, **options)[0][1] == ["linux", "5"]
    assert cells(content, sheet="Old")[0][1] == ["dos", "1"]
    for options in {}, {"sheet": "x"}, {"column": "x"}:
        with pytest.raises(ReadError, match=r"--sheet.*'About', 'Data'"):
            cells(content, **options)


def test_a_formula_is_its_stored_value_and_is_refused_without_one():
    content = patched(xlsx(S=[["a", "=1+1"]]), b"<v />", b"<v></v>")
    assert cells(patched(content, b"<v></v>", b"<v>2</v>"))[0] == [["a", "2"]]
    formula = '<table:table-cell table:formula="of:=1+1"/>'
    for each in content, patched(content, b"<v></v>", b"<v>0</v>"), ods(("", cell("a") + formula)):
        with pytest.raises(ReadError, match="formula in B1 has no stored value"):
            cells(each)


REPEATED = 'table:number-rows-repeated="30000"'
BAD = {
    "far": (lambda: xlsx(lambda book: book["S"].cell(10**6, 16_000, "x"), S=TABLE), "far-away"),
    "far xls": (lambda: xls({(0, 0): "a", (65_535, 255): "b"}), "far-away"),
    "repeats": (lambda: ods(('table:number-rows-repeated="999999999"', cell("a"))), "expands"),
    "long": (lambda: ods((REPEATED, cell("a" * 30_000))), "repeating"),
    # No check sees this one, so it ends the process that reads it.
    "spaces": (lambda: ods((REPEATED, cell('a<text:s text:c="30000"/>'))), "past the memory"),
    "zip": (lambda: zipped({"xl/workbook.xml": b" " * (40 << 20)}), "expands more than"),
    "locked xls": (lambda: xls({}, protected=True), "password"),
    "locked xlsx": (lambda: xls({}) + "EncryptedPackage".encode("utf-16-le"), "password"),
    "locked ods": (lambda: ods(manifest="<manifest:encryption-data/>"), "password"),
    "cut": (lambda: xls({(0, 0): "a"})[:1100], "damaged"),
    "archive": (lambda: zipped({"a.csv": "a"}), "unpack it"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_workbook_gets_one_line(load, capfd, case):
    if case == "spaces" and sys.platform != "linux":
        pytest.skip("only Linux enforces the limit on memory")
    make, message = BAD[case]
    with pytest.raises(FileError, match=message):
        load(make())
    assert capfd.readouterr() == ("", "")


def test_only_a_workbook_has_sheets(load):
    with pytest.raises(FileError, match="drop --sheet"):
        load(b"a\n", sheet="1")


def test_draft_takes_a_sheet(cli, tmp_path):
    (tmp_path / "a.xlsx").write_bytes(xlsx(A=TABLE, B=[["Dark mode"], [True], [False]]))
    cli("draft", str(tmp_path / "a.xlsx"), "--sheet", "B", "-o", str(tmp_path / "m.toml"))
    assert "boolean" in (tmp_path / "m.toml").read_text()
