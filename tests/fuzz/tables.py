"""Users' files in every format, read as one column, as a survey's rows and as an app's log.

An input is a byte for the file's name, a byte for the options, and the file.
"""

import gzip
import io
import json
import re
import warnings
import zipfile

import pandas as pd
import surveys
import workbooks

import hushcount as hc
from fuzz.common import PRIVATE, check_message, may_refuse, pick, scratch
from hushcount.device.protocol.task import is_item
from hushcount.survey.answers.rows import load_clients
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile

SUFFIXES = ["txt", "csv", "tsv", "jsonl", "json", "parquet", "csv.gz", "xlsx", "ods", "xls"]
_SURVEY, _LOG = "survey", "log"
_APP = hc.MetricsFile.from_toml("""
name = "app"
clients = 9
epsilon = 8
min_batch = 1
metrics.dark = { type = "boolean" }
metrics.load = { type = "number", edges = [0, 0.5, 1] }
metrics.plugins = { type = "set", values = ["git", "vim"], reset = true }
metrics.run = { type = "event", values = ["fix"], max = 2, edges = [0, 900], unit = "ms" }
""")
_WRITTEN_AT = re.compile(rb"\d{4}-\d\d-\d\dT[\d:]{8}Z")
OPTIONS = [
    ReadOptions(),
    ReadOptions(column="error"),
    ReadOptions(column="error", weights="startup"),
    ReadOptions(column="1", header=False),
    ReadOptions(column="event.os"),
    _SURVEY,
    _LOG,
]
_ROWS = [
    {"os": "linux", "dark": True, "startup": 12, "plugins": "git;vim", "error": PRIVATE},
    {"os": "mac", "dark": False, "startup": 3, "plugins": "", "error": 'é, "quoted"\nline'},
    {"os": "mac", "dark": None, "startup": 40, "plugins": "sync", "error": PRIVATE},
]
_ROWS = [row | {"langs": "en"} for row in _ROWS]
_FORM = f"""\
Respondent ID,os,dark,startup,plugins,langs,error
,Response,Response,Open-Ended Response,Response,Response,Open-Ended Response
101,Linux,Yes,25%,"git, vim","en, fr",{PRIVATE}
,,,,,,
102, MAC ,No,12.5 %,sync,en,
103,mac,Yes,0%,"git, sync, vim",,{PRIVATE}
"""
"""As a form's export has it: a second header row, a spacer, percent cells and tick boxes."""
_COLUMNS = "time", "user", "release", "dark", "load", "plugins.add", "run", "run.amount"
_RUNS = [
    dict(zip(_COLUMNS, x, strict=True))
    for x in [
        ("2026-03-01T09:14:00Z", "u1", "1.9.0", True, "25%", "git", "fix", "785 ms"),
        ("2026-03-02T09:20:00+02:00", "u1", "1.9.0", None, "50%", "git, vim", None, None),
        ("2026-03-03 23:59:59.5", "u1", "v1.10.0", False, None, None, "lint", "1.4 s"),
        ("2026-03-04T00:00:00Z", "u1", "v1.10.0", False, "100%", "vim", "fix", "3 ms"),
        ("2026-03-09", "17", "nightly", True, "0%", "x", "Fix", None),
    ]
]


def run(data):
    suffix, data = pick(SUFFIXES, data)
    options, data = pick(OPTIONS, data)
    path = scratch(f"table.{suffix}", data)
    # A message may list the columns, and a mutation can make any cell a column's name.
    private = PRIVATE if data.startswith(_csv().partition(PRIVATE.encode())[0]) else None
    with may_refuse(private if suffix == "csv" and options == OPTIONS[2] else None):
        if options is _SURVEY:
            clients = load_clients(surveys.METRICS, path, note=check_message)
            assert all(len(x.codes) == clients.count for x in clients.columns.values())
            return
        if options is _LOG:
            _simulate(path)
            return
        file = DataFile(path, options)
        records = list(file)
        assert records == list(file)
        for item, weight, _ in records:
            assert item and is_item(item)
            assert type(weight) is int and weight >= 0
            assert weight == 1 or options.weights
        for note in file.notes:
            check_message(note)


def _simulate(log):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", UserWarning)
        result = hc.simulate_app(log, _APP, seed=0).to_dict()
    for note in notes:
        check_message(str(note.message))
    assert 0 < result["log"]["users"] <= result["log"]["runs"]
    json.dumps(result, allow_nan=False)


def seeds():
    frame, text = pd.DataFrame(_ROWS), _csv()
    nested = [row | {"langs": ["en"], "event": {"os": row["os"]}} for row in _ROWS]
    files = [
        ("txt", f"a\r\n{PRIVATE}\n\né\n".encode()),
        ("csv", text),
        ("csv", b"# A comment\n\n" + text + b"Total,,55,,,\n\n# Another\nday,users\n1,2\n"),
        ("csv", b"sep=;\n" + frame.to_csv(sep=";", index=False).encode("cp1252")),
        ("tsv", frame.to_csv(sep="\t", index=False).encode("utf-16")),
        ("jsonl", "\n".join(map(json.dumps, nested)).encode()),
        ("json", json.dumps(nested, indent=1).encode()),
        ("parquet", pd.DataFrame(nested).to_parquet(compression=None)),
        ("csv.gz", gzip.compress(text, mtime=0)),
        ("csv", _FORM.encode()),
        *_workbooks(_ROWS),
    ]
    runs = pd.DataFrame(_RUNS)
    stamped = runs.assign(time=pd.to_datetime(runs["time"], format="ISO8601", utc=True))
    logs = [
        ("csv", runs.to_csv(index=False).encode()),
        ("jsonl", "\n".join(map(json.dumps, _RUNS)).encode()),
        ("parquet", stamped.to_parquet(compression=None)),
        *_workbooks(_RUNS),
    ]
    ways = [(*file, way) for file in files for way in OPTIONS if way is not _LOG]
    ways += [(*log, _LOG) for log in logs]
    return [bytes([SUFFIXES.index(x), OPTIONS.index(way)]) + content for x, content, way in ways]


def _csv():
    return (
        f"os,dark,startup,plugins,error,langs\nlinux,true,12,git;vim,{PRIVATE},en\n"
        f'mac,false,3,,"é, ""quoted""\nline",en\nmac,,40,sync,{PRIVATE},en\n'
    ).encode()


def _workbooks(records):
    """Stored without compression, so that a mutation reaches the XML."""
    rows = [list(records[0]), *(list(row.values()) for row in records)]
    places = {(y, x): str(cell) for y, row in enumerate(rows) for x, cell in enumerate(row) if cell}
    yield "xls", workbooks.xls(places)
    lines = [("", "".join(workbooks.cell("" if x is None else x) for x in row)) for row in rows]
    for suffix, content in ("xlsx", workbooks.xlsx(S=rows)), ("ods", workbooks.ods(*lines)):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = {name: archive.read(name) for name in archive.namelist() if "theme" not in name}
        members = {name: _WRITTEN_AT.sub(b"2024-01-01T00:00:00Z", x) for name, x in members.items()}
        yield suffix, workbooks.zipped(members, zipfile.ZIP_STORED)
