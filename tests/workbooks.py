"""Small workbooks: .xlsx from openpyxl, and .ods and .xls written out here."""

import io
import struct
import zipfile

import openpyxl


def xlsx(change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(out := io.BytesIO())
    return out.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return out.getvalue()


def patched(content, old, new):
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in member for member in members.values())
    return zipped({name: member.replace(old, new) for name, member in members.items()})


def ods(*rows, manifest=""):
    body = "".join(f"<table:table-row {more}>{cells}</table:table-row>" for more, cells in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest>{manifest}</manifest:manifest>",
            "content.xml": '<office:document-content><table:table table:name="S">'
            f"{body}</table:table></office:document-content>",
        }
    )


def cell(text, more=""):
    kind = 'office:value-type="string"'
    return f"<table:table-cell {kind} {more}><text:p>{text}</text:p></table:table-cell>"


def xls(cells, protected=False):
    """One sheet in BIFF8, in the least compound file that holds it."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBx3i36xiQ", name, len(name), kind, -1, -1, child, start, size)

    book = begin(5) + (record(0x2F, b"\1\0\1\0\1\0") if protected else b"")
    book += record(0x85, struct.pack("<I2xBx", len(book) + 17, 1) + b"S") + record(10) + begin(16)
    for place, value in cells.items():
        start = struct.pack("<HH2x", *place)
        if isinstance(value, str):
            text = value.encode("latin-1")
            book += record(0x204, start + struct.pack("<Hx", len(text)) + text)
        else:
            book += record(0x203, start + struct.pack("<d", value))
    magic = bytes.fromhex("d0cf11e0a1b11ae1")
    fields = 62, 3, 0xFFFE, 9, 6, 1, 1, 4096, -2, 0, -2, 0, 0
    header = struct.pack("<8s16x5H10xii4x6i", magic, *fields).ljust(512, b"\xff")
    table = struct.pack("<10i", -3, -2, *range(3, 10), -2).ljust(512, b"\xff")
    names = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header + table + names.ljust(512, b"\0") + (book + record(10)).ljust(4096, b"\0")
