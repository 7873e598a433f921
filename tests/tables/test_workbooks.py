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
    assert "1, first in row 1" in notes[0]
    error = '<table:table-cell office:value-type="string" office:string-value="" '
    error += 'calcext:value-type="error"><text:p>#N/A</text:p></table:table-cell>'
    assert cells(ods(("", cell("a") + error)))[0] == [["a", "#N/A"]]


def test_a_merged_label_fills_its_rows_and_a_merged_weight_does_not():
    def change(book):
        book["S"].merge_cells("A2:A3")
        book["S"].merge_cells("B3:B4")
        book["S"].row_dimensions[2].hidden = True

    two, gap = 'table:number-rows-spanned="2"', "<table:covered-table-cell/>"
    lines = (
        cell("OS") + cell("Users"),
        cell("linux", two) + cell(5),
        gap + cell(3, two),
        cell("bsd"),
    )
    indented = ods(*(("", "<table:table-cell/>" + line) for line in lines))
    for content in xlsx(change, S=[*TABLE, ["bsd"]]), indented:
        for weights in "users", "2":
            rows, _ = cells(content, weights=weights)
            assert rows[1:] == [["linux", "5"], ["linux", "3"], ["bsd", ""]]


TEXT = 'office:value-type="string"'
ZERO = 'table:formula="of:=A1" office:value-type="float" office:value="0"'
SPAN = 'office:value-type="time" office:time-value="{}"'.format
IMAGE = "<draw:image><text:p>x</text:p></draw:image>"
PICTURE = f"<draw:frame>{IMAGE}<svg:title>Logo</svg:title></draw:frame>"
COMMENT = "<office:annotation><dc:creator>me</dc:creator><text:p>Why?</text:p></office:annotation>"
ODS_CELLS = [
    ("", "<text:p>linux</text:p>", "linux"),
    ('table:style-name="a"', f"{COMMENT}<text:p>linux</text:p>", "linux"),
    ("", COMMENT, ""),
    ("", PICTURE, ""),
    (TEXT, f"<text:p>linux</text:p>{PICTURE}", "linux"),
    (TEXT, f"<text:p>li{PICTURE}nux</text:p>", "linux"),
    (TEXT, f"{COMMENT}<text:p>linux</text:p>", "linux"),
    (
        TEXT,
        '<text:p>a <text:s text:c="2"/>b<text:tab/>c<text:line-break/>d</text:p>',
        "a   b\tc\nd",
    ),
    (TEXT, "<text:p>a</text:p><text:p/><text:p>b &amp; c</text:p>", "a\n\nb & c"),
    (TEXT, "\n <text:p>a</text:p>\n <text:p>b</text:p>\n", "a\nb"),
    (TEXT, '<text:p><text:span>a</text:span><text:a xlink:href="x">b</text:a></text:p>', "ab"),
    (TEXT, "<text:p>PT25H00M00S</text:p>", "PT25H00M00S"),
    (SPAN("PT25H00M09S"), "", "25:00:09"),
    (SPAN("P1DT1H"), "", "25:00:00"),
    (SPAN("-PT02H00M00S"), "", "-2:00:00"),
    (SPAN("PT13H05M00S"), "", "13:05:00"),
    (SPAN("PT01H02M03.5S"), "", "01:02:03.500000"),
    ('office:value-type="date" office:date-value="2024-02-01"', "", "2024-02-01"),
    ('office:value-type="date" office:date-value="2024-02-01T13:05:00"', "", "2024-02-01 13:05:00"),
    (
        'office:value-type="boolean" office:boolean-value="false"',
        "<text:p>FALSCH</text:p>",
        "false",
    ),
    ('office:value-type="percentage" office:value="0.25"', "<text:p>25%</text:p>", "0.25"),
    (ZERO, "<text:p>0.00</text:p>", "0"),
    (ZERO, "<text:p>#DIV/0!</text:p>", "#DIV/0!"),
    (
        f'{TEXT} office:string-value="" calcext:value-type="error"',
        "<text:p>Err:502</text:p>",
        "Err:502",
    ),
    ('table:formula="of:=A9"', "<text:p/>", ""),
]


@pytest.mark.parametrize("beside", ["", PICTURE], ids=["alone", "beside a picture"])
@pytest.mark.parametrize(("attributes", "inside", "seen"), ODS_CELLS)
def test_an_ods_cell_is_read_alike_by_either_library(attributes, inside, seen, beside):
    middle = f"<table:table-cell {attributes}>{inside}</table:table-cell>"
    last = f"<table:table-cell>{beside}</table:table-cell>"
    rows, notes = cells(ods(("", cell("a") + middle + cell("z") + last)))
    assert rows == [["a", seen, "z"]]
    assert bool(notes) == seen.startswith(("#", "Err:"))


def test_an_ods_sheet_is_read_past_the_last_row_of_excel():
    gap = 'table:number-rows-repeated="1048580"', "<table:table-cell/>"
    rows, _ = cells(ods(("", cell("a")), gap, ("", cell("z"))))
    assert (len(rows), rows[-1]) == (1_048_582, ["z"])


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
    content = xlsx(S=[["a", "=1+1"]])
    assert cells(patched(content, b"<v></v>", b"<v>2</v>"))[0] == [["a", "2"]]
    formula = '<table:table-cell table:formula="of:=1+1"/>'
    for each in content, patched(content, b"<v></v>", b"<v>0</v>"), ods(("", cell("a") + formula)):
        with pytest.raises(ReadError, match="formula in B1 has no stored value"):
            cells(each)


def test_a_computed_zero_or_empty_text_is_a_value():
    content = patched(xlsx(S=[["=A9", "=B9", "a"]], Other=[["=1"]]), b' fullCalcOnLoad="1"', b"")
    content = patched(content, b"A9</f><v>", b"A9</f><v>0")
    content = patched(content, b"><f>B9", b' t="str"><f>B9')
    assert cells(content, sheet="S")[0] == [["0", "", "a"]]
    with pytest.raises(ReadError, match="formula in A1 has no stored value"):
        cells(content, sheet="Other")
    with pytest.raises(ReadError, match="choose a sheet"):
        cells(content)


@pytest.mark.parametrize("formula", [b"<f>1</f>", b'<f t="shared" si="0"/>', b"<f>1</f><v/>"])
def test_a_formula_without_a_value_is_found_below_the_last_value(formula):
    content = patched(xlsx(S=[["a"], [], [None, "=1"]]), b' fullCalcOnLoad="1"', b"")
    with pytest.raises(ReadError, match="formula in B3 has no stored value"):
        cells(patched(content, b"<f>1</f><v></v>", formula))


REPEATED = 'table:number-rows-repeated="30000"'
BAD = {
    "far": (lambda: xlsx(lambda book: book["S"].cell(10**6, 16_000, "x"), S=TABLE), "far-away"),
    "far xls": (lambda: xls({(0, 0): "a", (65_535, 255): "b"}), "far-away"),
    "repeats": (lambda: ods(('table:number-rows-repeated="999999999"', cell("a"))), "expands"),
    "long": (lambda: ods((REPEATED, cell("a" * 30_000))), "past the memory"),
    "wide": (
        lambda: ods((REPEATED, cell("a", 'table:number-columns-repeated="150"'))),
        "repeated cells",
    ),
    "spaces": (lambda: ods((REPEATED, cell('a<text:s text:c="30000"/>'))), "past the memory"),
    "zip": (lambda: zipped({"xl/workbook.xml": b" " * (40 << 20)}), "expands more than"),
    "locked xls": (lambda: xls({}, protected=True), "password"),
    "locked xlsx": (lambda: xls({}) + "EncryptedPackage".encode("utf-16-le"), "password"),
    "locked ods": (lambda: ods(manifest="<manifest:encryption-data/>"), "password"),
    "sparse": (lambda: xlsx(lambda book: book["S"].cell(10**5, 41, "x"), S=TABLE), "of 41 cells"),
    "entities": (lambda: zipped({"xl/a.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "entities"),
    "cut": (lambda: xls({(0, 0): "a"})[:1100], "damaged"),
    "archive": (lambda: zipped({"a.csv": "a"}), "unpack it"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_workbook_gets_one_line(load, capfd, case):
    if case in ("repeats", "long", "spaces") and sys.platform != "linux":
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
