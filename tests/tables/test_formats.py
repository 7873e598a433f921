"""JSON arrays, nested values, folders of Parquet, checksums, and gzip that expands."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hushcount.device.errors import FileError
from hushcount.tables.json_values import array_values
from hushcount.tables.options import ReadOptions
from hushcount.tables.reader import DataFile

EVENTS = [
    {"event": {"props": {"os": "linux"}}, "n": 2},
    {"event": {"props": None}, "n": 9},
    {"event": {"props": {"os": "macos"}}, "n": 3},
]


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [(item, weight) for item, weight, _ in DataFile(path, ReadOptions(**options))]


def rows(path, *columns):
    data = DataFile(path, ReadOptions(columns=columns, no_weights=True))
    return [row for row, _, _ in data.read(iter)]


def write_part(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, write_page_checksum=True, compression="none")


@pytest.mark.parametrize("name", ["array.json", "array.log", "lines.jsonl", "structs.parquet"])
def test_a_dotted_column_reaches_into_objects(tmp_path, name):
    path = tmp_path / name
    if name.startswith("array"):
        path.write_text(json.dumps(EVENTS, indent=2), "utf-16", newline="\r\n")
    elif name.startswith("lines"):
        path.write_text("\n".join(map(json.dumps, EVENTS)))
    else:
        pq.write_table(pa.Table.from_pylist(EVENTS), path)
    assert read(path, column="Event.props.OS", weights="n") == [("linux", 2), ("macos", 3)]
    assert rows(path, "n", "event.props.os") == [(2, "linux"), (9, None), (3, "macos")]
    assert rows(path)[0] == {"event.props.os": "linux", "n": 2}
    # A struct's fields are a schema, but the keys inside a JSON object may be users' values.
    schema = name.endswith(".parquet")
    with pytest.raises(FileError, match=r"'event\.props\.os'" if schema else "'event', 'n'; a dot"):
        read(path, column="event.os")
    with pytest.raises(FileError, match=r"nearest is 'event\.props\.os'" if schema else "a dotted"):
        rows(path, "event.props.oss")


def test_a_key_that_is_written_with_dots_goes_first(tmp_path):
    text = '{"a": {"b": "inner"}, "a.b": "flat"}\n{"a": {"b": "x"}}'
    assert read(tmp_path / "a.jsonl", text, column="a.b") == [("flat", 1), ("x", 1)]
    assert read(tmp_path / "a.jsonl", '{"a": {"b.c": 7}}', column="a.b.c") == [("7", 1)]
    write_part(tmp_path / "a.parquet", **{"a": [{"b": "inner"}], "a.b": ["flat"]})
    assert read(tmp_path / "a.parquet", column="a.b") == [("flat", 1)]


def test_a_dotted_column_reaches_into_a_parquet_map(tmp_path):
    props = pa.array([[("os", "linux")], [("x", "y")]], pa.map_(pa.string(), pa.string()))
    write_part(tmp_path / "a.parquet", props=props)
    assert read(tmp_path / "a.parquet", column="props.os") == [("linux", 1)]


def test_an_array_may_be_one_line_of_any_length(tmp_path):
    items = [f"{n}],{'x' * 997}" for n in range(4000)]
    text = json.dumps([{"v": item} for item in items])
    assert read(tmp_path / "a.json", text) == [(item, 1) for item in items]
    assert read(tmp_path / "a.json", 'title\n["a", 7.0, null]', skip_rows=1) == [("a", 1), ("7", 1)]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '[{"v":"secret"},\n{"v":"secret"', "line 2: .*cut short"),
        ("a.json", '[{"v":"secret"}', "cut short"),
        ("a.json", '[{"v":"secret"},]', "not valid"),
        ("a.json", '["secret", 1]\n["secret", 2]', "line 2: text follows"),
        ("a.json", '[["secret"]]', "holds an array"),
        ("a.json", "[]", "no items"),
        ("a.json", '["' + "secret" * 400_000 + '"]', "over 1,000,000 characters"),
        ("a.json", "[" + " " * 5000 + "[" * 2_000_000, "nested"),
        ("a.jsonl", '{"secret":' * 50_000, "nested"),
        ("a.jsonl", '{"secret":' * 200_000, "longer than"),
        ("a.jsonl", '{"v":' * 101 + "1" + "}" * 101, "nested"),
        ("a.json", '[{"v":' + "1" * 5000 + "}]", "too many digits"),
        ("a.json", '[{"v":1e999}]', "too many digits"),
        ("a.json", '["a",\nsecret' + ',"a"' * 600_000 + "]", "line 2: .*not valid"),
        ("a.json", '["a" "secret"]', "not valid"),
    ],
    ids=range(15),
)
def test_bad_json_is_refused_by_its_cause(tmp_path, name, text, message):
    with pytest.raises(FileError, match=message) as caught:
        read(tmp_path / name, text)
    assert "secret" not in str(caught.value)
    assert caught.value.__context__ is None


def test_an_array_is_the_same_wherever_its_pieces_end():
    text = 'title\n [\n{"a": [1, "],"]} ,\n 12.5e1,"\\ud83d\\ude00", Infinity\n,true,\n10\n]\n'
    values = [{"a": [1, "],"]}, 125, "😀", float("inf"), True, 10]
    for size in range(1, len(text) + 1):
        pieces = [text[at : at + size] for at in range(0, len(text), size)]
        assert list(array_values(pieces, 1)) == list(zip(values, [3, 4, 4, 4, 5, 6], strict=True))


def test_an_array_has_exact_numbers_and_python_s_nan(tmp_path):
    text = "[0.12345678901234567890123, NaN, 123456789012345678901234567890]"
    items = [item for item, _ in read(tmp_path / "a.json", text)]
    assert items == ["0.12345678901234567890123", "123456789012345678901234567890"]


def test_a_folder_is_its_finished_parts_with_their_partitions(tmp_path):
    write_part(tmp_path / "_day=1/os=a%2Fb/part-0.parquet", v=["x", "y"])
    write_part(tmp_path / "_day=2/os=__HIVE_DEFAULT_PARTITION__/part-0.parquet", v=["z"], w=[1])
    for name in "_temporary/0/part-1.parquet", "_day=1/.part-0.crc", "_day=1/part-2.parquet.tmp":
        write_part(tmp_path / name, v=["unfinished"])
    with pytest.raises(FileError, match="still writing"):
        rows(tmp_path, "v")
    (tmp_path / "_SUCCESS").touch()
    expected = [("x", None, "1", "a/b"), ("y", None, "1", "a/b"), ("z", 1, "2", None)]
    assert rows(tmp_path, "v", "w", "_day", "os") == expected
    data = DataFile(tmp_path, ReadOptions(column="_day"))
    assert list(data) == [("1", 1, 1), ("1", 1, 2), ("2", 1, 3)]
    assert "part-2.parquet.tmp as unfinished" in data.notes[0]
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(FileError, match=r"notes\.txt is not Parquet"):
        list(data)


def test_a_folder_s_log_is_heeded(tmp_path):
    with pytest.raises(FileError, match="no finished"):
        read(tmp_path)
    write_part(tmp_path / "part-0.parquet", v=["kept"])
    write_part(tmp_path / "part-1.parquet", v=["of a failed task"])
    (tmp_path / "_spark_metadata").mkdir()
    (tmp_path / "_spark_metadata/0").write_text('v1\n{"path":"file:///moved/part-0.parquet"}')
    assert read(tmp_path) == [("kept", 1)]
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(FileError, match="Delta"):
        read(tmp_path)


@pytest.mark.parametrize(("target", "message"), [("gone", "cannot be read"), (".", "second time")])
def test_a_link_neither_loses_nor_doubles_a_part(tmp_path, target, message):
    write_part(tmp_path / "part-0.parquet", v=["x"])
    (tmp_path / "link").symlink_to(target)
    with pytest.raises(FileError, match=message):
        read(tmp_path)


def test_an_altered_page_is_refused(tmp_path):
    write_part(path := tmp_path / "part-0.parquet", v=["dark"] * 9)
    path.write_bytes(path.read_bytes().replace(b"dark", b"dask", 1))
    for data in path, tmp_path:
        with pytest.raises(FileError, match="checksum"):
            read(data)


def test_gzip_that_expands_a_thousandfold_is_refused_before_any_item(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"a\n" * (4 << 20)) * 8)
    with pytest.raises(FileError, match=r"expands .*gunzip"):
        next(iter(DataFile(tmp_path / "a.gz")))


def test_gzip_that_is_held_back_for_a_while_keeps_its_order(tmp_path):
    long, plain = ["x" * 999] * 3000, [str(n * n) for n in range(50_000)]
    items = long + plain + long
    members = [gzip.compress("\n".join([*each, ""]).encode()) for each in (long, plain, long)]
    assert read(tmp_path / "a.gz", b"".join(members)) == [(item, 1) for item in items]


def test_a_very_repetitive_list_is_still_read(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"dark\n" * (1 << 20)) * 10)
    assert next(iter(DataFile(tmp_path / "a.gz"))) == ("dark", 1, 1)
