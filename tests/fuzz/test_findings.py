"""Inputs that once crashed a parser or held it for minutes, and each parser's limits."""

import json
import random
import unicodedata

import pandas as pd
import pytest
from deployments import problem

import hushcount as hc
from fuzz import containers
from fuzz.common import check_message, small_tasks
from hushcount.device.protocol import documents, items, survey
from hushcount.files import container
from hushcount.lab.app.log import read_log
from hushcount.survey import settings
from hushcount.survey.spec import metrics_file

HEAD = 'name = "a"\nclients = 9\nepsilon = 1\n'
NUMBER = '[metrics.a{}]\ntype = "number"\nrange = [0, 1]\nbins = 8000\n'


def nested(depth):
    return "[" * depth + "0" + "]" * depth


def refusal(kind, read, given):
    with pytest.raises(kind) as caught:
        read(given)
    check_message(str(caught.value))
    return str(caught.value)


METRICS_FILES = {
    "a dotted key": ("a." * 10**5 + "a = 1", "16 deep"),
    "a dotted heading": ("[" + '"a" . ' * 10**5 + "a]", "16 deep"),
    "a list": (f"name = {nested(16)}", "16 deep"),
    "blank lines": ("\n" * 10**6 + "x", "line 1000001"),
    "a hex number": (HEAD + "[metrics.a]\ntype = 0x" + "f" * 5000, "too long"),
    "bins": (HEAD + "".join(map(NUMBER.format, range(1000))), "bins in all"),
    "a control in a heading": ("[metrics.\fa]", r"metric \x0ca"),
    "a control in a key": (HEAD + '[metrics.a."b\\n"]\ntype = "text"', r'"a.b\n"'),
    "a control in a value": (
        HEAD + '[metrics.a]\ntype = "choice"\nvalues = ["\\u001b"]\ndefault = "b"',
        r"choose from \x1b",
    ),
}


@pytest.mark.parametrize("case", METRICS_FILES)
def test_a_hostile_metrics_file_gets_one_line(case):
    text, words = METRICS_FILES[case]
    assert words in refusal(hc.TaskError, hc.MetricsFile.from_toml, text)


@pytest.mark.parametrize("quote", ['"', "'", '"""\n', "'''\n"])
def test_dots_in_text_comments_and_numbers_are_no_nesting(quote):
    dots, edges = "1." * 40, [x + 0.5 for x in range(40)]
    text = f'{HEAD}[metrics.a] # {dots}\ntype = "number"\nedges = {edges}\n'
    read = hc.MetricsFile.from_toml(f"{text}description = {quote}{dots}{quote.strip()}")
    assert read.metrics[0].description == dots


def test_the_limit_on_bins_refuses_none_that_a_task_could_hold():
    def size(edges):
        return len(json.dumps({"metrics": [{"edges": ["0"] * edges}]}, indent=2))

    assert (size(2) - size(1)) * (metrics_file.MAX_BINS_IN_ALL + 1) > survey.MAX_TASK_BYTES


def test_the_nearest_spelling_is_found_among_thousands():
    assert "'windows'" in settings.nearest("windwos", [*map(str, range(5000)), "windows"])


def test_json_is_at_most_16_deep():
    assert documents.parse(nested(16)) == json.loads(nested(16))
    assert documents.parse(nested(17)) is documents.parse(nested(10**5)) is None


@pytest.mark.parametrize(("name", "most"), [("metrics", 1000), ("questions", 10_000)])
def test_a_task_is_not_read_past_its_limit(name, most):
    document = json.loads(small_tasks()["survey"].to_json())
    document[name] = document[name][:1] * (most + 1) + ["never read"]
    assert f"1 to {most:,} {name}" in refusal(hc.TaskError, hc.Task.from_json, json.dumps(document))


def test_a_task_s_version_is_not_repeated_at_length():
    assert "upgrade" in refusal(hc.TaskError, hc.Task.from_json, f'{{"version": {"9" * 4000}}}')


def test_a_long_run_of_combining_marks_is_put_in_order():
    marks = "\u0301" * 100_000, "\u0316" * 100_000
    assert items.normalize("x" + "".join(marks)) == "x" + "".join(reversed(marks))


def test_long_text_gets_the_same_nfc_as_short():
    draw = random.Random(0)
    letters = "aeé\u0301\u0316\u0323\u0344\u0f73\u0f71\u1e69\u1100\u1161\u11a8\uac00\u212b\u0958"
    for _ in range(100):
        text = "".join(draw.choices(letters, k=300))
        assert items.normalize(text) == unicodedata.normalize("NFC", text)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rejected": {"bad_row": -1}}, "a count"),
        ({"rejected": {"bad_row": 0.5}}, "a count"),
        ({"spans": [[0, 0, 10**400]]}, "a count"),
        ({"more": json.loads(nested(16))}, "16 deep"),
        ({"rejected": {"a": "-1"}}, "damaged"),
        ({"spans": [["1", "1", "-1"]]}, "damaged"),
    ],
)
def test_a_sketch_s_header_is_shallow_and_holds_only_counts(tmp_path, changes, words):
    stored = containers.without_checksums(hc.SurveySketch(small_tasks()["survey"]))
    header, zero, cells = stored.partition(b"\0")
    header = json.dumps(json.loads(header) | changes).encode()
    (tmp_path / "a").write_bytes(containers.with_checksums(header + zero + cells))
    assert words in refusal(hc.FileError, hc.SurveySketch.load, tmp_path / "a")


def test_a_batch_s_long_header_is_refused_unread(tmp_path):
    (tmp_path / "a").write_bytes(container.MAGIC + (2**20 + 1).to_bytes(4, "little"))
    assert "at most 1,048,576 bytes" in refusal(hc.FileError, hc.Batch.load, tmp_path / "a")


@pytest.mark.parametrize("form", ["parquet", "arrow"])
@pytest.mark.parametrize(("zone", "offset"), [(None, 0), ("UTC", 0), ("Europe/Berlin", 3600)])
def test_a_log_s_timestamps_keep_their_zone_in_arrow(tmp_path, form, zone, offset):
    log = pd.DataFrame({"user": ["a"], "time": [pd.Timestamp("1970-01-02", tz=zone)], "dark": [1]})
    log.to_parquet(path := tmp_path / "log.parquet")
    data = path if form == "parquet" else pd.read_parquet(path, dtype_backend="pyarrow")
    notes = []
    read = read_log(small_tasks()["survey"].metrics[:1], data, note=notes.append)
    assert list(read.times) == [86_400 - offset]
    assert ["no zone" in note for note in notes] == ([] if zone else [True])


@pytest.mark.parametrize("key", ["survey", "metric", "release", "from", "to"])
def test_a_download_s_refusal_spells_out_a_control_that_was_typed(cluster, key):
    token, query = cluster.secret("analyzer/read.token"), {key: "a\n\x1bb"}
    answer = cluster.request("analyzer", "GET", "/metrics.csv", token, params=query)
    assert problem(answer) == "bad-request"
    check_message(answer.json()["detail"])
    assert r"“a\n\x1bb”" in answer.json()["detail"]


@pytest.mark.parametrize("depth", [16, 10**5])
def test_a_deep_body_is_refused(cluster, depth):
    token, body = cluster.secret("analyzer/read.token"), f'{{"items": {nested(depth)}}}'
    answer = cluster.request("analyzer", "POST", "/v1/estimates", token, content=body)
    assert problem(answer) == "bad-request"
    assert "16 deep" in answer.json()["detail"]
