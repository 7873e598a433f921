"""JSON Lines and Parquet, whose cells have types."""

import gzip
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hushcount.device.errors import FileError
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile


@pytest.fixture
def load_json(tmp_path):
    def load(text, name="data.jsonl", **options):
        (tmp_path / name).write_bytes(text.encode())
        return DataFile(tmp_path / name, ReadOptions(**options))

    return load


@pytest.fixture
def parquet(tmp_path):
    def write(**columns):
        pq.write_table(pa.table(columns), tmp_path / "data")
        return tmp_path / "data"

    return write


def test_bare_json_values_are_their_plain_spellings(load_json):
    data = load_json('7\n7.0\n"7.0"\n1e2\ntrue\nnull\nNaN\n\n" e\\u0301"\n0.12345678901234567891')
    expected = ["7", "7", "7.0", "100", "true", "é", "0.12345678901234567891"]
    assert [item for item, _, _ in data] == expected
    assert data.skipped == 3


@pytest.mark.parametrize("name", ["data.jsonl", "data.log"])
def test_json_objects_may_lack_the_key_or_change_its_case(load_json, name):
    data = load_json('{"n":1}\n{"v":"a","n":2.0}\n{"n":"3","V":5}\n', name, column="v", weights="n")
    assert list(data) == [("a", 2, 2), ("5", 3, 3)]
    assert data.skipped == 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('["secret"]', {}, "JSON array"),
        ('[\n"secret"\n]', {}, "JSON array"),
        ('"a"\nsecret', {}, "line 2: not valid JSON"),
        ('{"v":"secret","n":1}', {}, "--column.*'v', 'n'"),
        ('{"v":"secret"}', {"column": "w"}, "matches no column.*'v'"),
        ('{"v":"a"}\n{"w":"secret"}', {}, "line 2: .*--column"),
        ('{"secret":1,"b":2,"c":3}', {}, "not shown"),
        ('{"v":["secret"]}', {}, "not list"),
        ('"secret"', {"column": "v"}, "bare value"),
        ('"secret\\ud800"', {}, "surrogate"),
        ('{"v":"a","n":true}', {"weights": "n"}, "not a number"),
        ("1e-999999999", {}, "too many digits"),
        pytest.param('{"a":' * 101 + "1" + "}" * 101, {}, "nested", id="deep"),
        pytest.param("[" * 100_000, {"format": "json"}, "nested", id="deeper"),
    ],
)
def test_json_refusals_quote_no_item(load_json, text, options, message):
    with pytest.raises(FileError, match=message) as caught:
        list(load_json(text, **options))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pa.array([" a", None, "007"]).dictionary_encode(), ["a", "007"]),
        (pa.array([7.0, float("nan"), 0.1, None], pa.float32()), ["7", "0.1"]),
        ([7.0, 0.1], ["7", "0.1"]),
        ([2**62, 0], [str(2**62), "0"]),
        ([Decimal("1.50")], ["1.5"]),
        ([False], ["false"]),
        (["é".encode()], ["é"]),
        ([date(2024, 2, 1)], ["2024-02-01"]),
    ],
)
def test_parquet_values_are_their_plain_spellings(parquet, column, expected):
    assert [item for item, _, _ in DataFile(parquet(v=column))] == expected


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_rows_are_numbered_across_batches(parquet, pack):
    path = parquet(n=range(9000), v=["a"] * 9000, __index_level_0__=range(9000))
    path.write_bytes(pack(path.read_bytes()))
    assert list(DataFile(path, ReadOptions(weights="N"))) == [("a", n, n + 1) for n in range(9000)]


def test_parquet_refusals(parquet):
    path = parquet(v=["a", "b"], n=[1, -1])
    with pytest.raises(FileError, match="'v', 'n'"):
        list(DataFile(path))
    with pytest.raises(FileError, match="row 2: the weight is negative"):
        list(DataFile(path, ReadOptions(weights="n")))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(FileError, match="damaged"):
        list(DataFile(path))
