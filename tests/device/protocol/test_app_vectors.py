"""Events, listed values, runs, releases and check-ins, pinned."""

import json
from functools import partial
from pathlib import Path

import pytest

import hushcount as hc
from hushcount.device.protocol.check_in import CheckIn
from hushcount.device.protocol.releases import release_of
from hushcount.device.record import changes
from hushcount.device.record.span import Run, Span
from hushcount.device.report.answers import answer_from_words, below, read_values
from hushcount.device.report.check_ins import Counted

VECTORS = json.loads((Path(__file__).parents[3] / "vectors/v2-apps.json").read_text())
[APP] = VECTORS["tasks"]
TASK = hc.Task.from_json(APP["json"])
CALLS = {"record": changes.setting, "add": changes.adding, "event": changes.happening}


def each(section):
    return pytest.mark.parametrize("vector", VECTORS[section], ids=lambda vector: vector["label"])


def plain(value):
    return json.loads(json.dumps(value, default=sorted))


def test_the_task():
    assert (TASK.id, TASK.canonical().decode()) == (APP["id"], APP["canonical"])
    assert TASK.report_bytes == APP["report_bytes"]


def test_invalid_metrics():
    for vector in VECTORS["invalid_metrics"]:
        document = json.loads(APP["json"])
        [metric] = (x for x in document["metrics"] if x["name"] == vector["metric"])
        metric.update(vector["changes"])
        with pytest.raises(hc.TaskError, match=vector["fault"]):
            hc.Task.from_json(json.dumps(document))


def test_missing_questions():
    for vector in VECTORS["missing_questions"]:
        document = json.loads(APP["json"])
        del document["questions"][vector["without"]]
        with pytest.raises(hc.TaskError, match=vector["fault"]):
            hc.Task.from_json(json.dumps(document))


def test_releases():
    for vector in VECTORS["releases"]:
        assert release_of(vector["version"]) == vector["release"], vector


@each("check_ins")
def test_check_ins(vector):
    counted = Counted(new=vector["new"])
    for attempt in vector["attempts"]:
        check_in = counted.check_in(attempt["release"], attempt["at"])
        assert check_in.to_header() == attempt["header"]
        assert CheckIn.from_header(attempt["header"]) == check_in
        if attempt["outcome"] == "acknowledged":
            counted = counted.after(attempt["at"])
        elif attempt["outcome"] == "abandoned":
            counted = counted.perhaps_after(attempt["at"])


def test_invalid_check_ins():
    assert set(map(CheckIn.from_header, VECTORS["invalid_check_ins"])) == {None}


def test_matches():
    for vector in VECTORS["matches"]:
        assert plain(TASK.by_name[vector["metric"]].read(vector["value"])) == vector["read"]


def test_cells():
    for vector in VECTORS["cells"]:
        metric, words = TASK.by_name[vector["metric"]], iter(vector["words"])
        value, draw = vector["value"] and metric.read(vector["value"]), partial(below, words=words)
        cells = [metric.cell(part, value, draw) for part in range(len(metric.sizes))]
        assert (cells, list(words)) == (vector["cells"], [])


def test_answers():
    for vector in VECTORS["answers"]:
        values, words = read_values(TASK, vector["values"]), iter(vector["words"])
        plaintext = answer_from_words(TASK, values, words, vector["groups"])
        assert (plaintext.hex(), list(words)) == (vector["plaintext"], [])


def save(span, run, step):
    words, folded = iter(step["words"]), {}
    draw = partial(below, words=words)
    for call, name, *given in step["calls"]:
        metric = TASK.by_name[name]
        folded[name] = CALLS[call](metric, *given).after(folded.get(name), metric, draw)
    first = [step["priority"]] if "priority" in step else []
    span.save(run, folded, lambda bound: first.pop() if first else draw(bound))
    assert (first, list(words)) == ([], [])


@each("runs")
def test_runs(vector):
    span, runs = Span(TASK.by_name), list(map(Run, vector["releases"]))
    for step in vector["steps"]:
        run, does = runs[step["run"]], step["does"]
        if does in ("join", "turn"):
            span.join(run)
        assert span.admits(run) == (does != "wait")
        if does == "save":
            save(span, run, step)
        if does == "turn":
            latest = {name: kept.latest for name, kept in span.kept.items()}
            wanted = [step[key] for key in ("latest", "values", "groups", "release")]
            assert plain([latest, *span.gather()]) == wanted
            span.end(run)
