"""An event's values and cells on a device, units, and values in another letter case."""

import json
import math
import random
import sys
from collections import Counter
from dataclasses import replace

import pytest
from surveys import METRICS, RUN, survey

from hushcount.device.errors import ItemError, TaskError
from hushcount.device.protocol.metrics import (
    MOST_COUNTED,
    Boolean,
    Choice,
    Event,
    Happened,
    Members,
    Number,
)
from hushcount.device.protocol.survey import SurveyTask, group_givers, parts_of, tables_of
from hushcount.device.report.answers import read_values

OS = METRICS[1]
COUNTED = Event(name="saves", max=32)
TIMED = Event(name="load", max=1, edges=("0", "10"))


def never(_):
    raise AssertionError("nothing is left to chance here")


def test_an_event_has_only_the_parts_that_it_needs():
    assert (RUN.sizes, RUN.levels) == ((5, 7, 3), (0, 1, 2, 4, 6))
    assert (COUNTED.sizes, COUNTED.levels) == ((7,), (0, 1, 2, 4, 8, 16, 32))
    assert (TIMED.sizes, TIMED.levels) == ((2, 5), (0, 1))
    assert tables_of([OS, RUN, TIMED])[1:] == [(1, 0), (1, 3), (2, 0), (2, 3), (4,), (5,)]


@pytest.mark.parametrize("count", range(1, 9))
def test_a_rounded_count_is_the_clipped_one_on_average(count):
    # Each gap between levels is 1 or 2, so these two draws are all that can come.
    cells = [RUN.cell(0, Happened(count), lambda _, drawn=drawn: drawn) for drawn in (0, 1)]
    assert sum(RUN.levels[cell] for cell in cells) / 2 == min(count, RUN.max)


@pytest.mark.parametrize(
    ("value", "cells"),
    [
        (None, [0, 6, 2]),
        (Happened(1), [1, 6, 2]),
        (Happened(4, "lint", -1.0), [3, 4, 1]),
        (Happened(99, "unlisted", 41.0), [4, 5, 2]),
    ],
)
def test_the_cells_of_an_event(value, cells):
    assert [RUN.cell(part, value, never) for part in range(3)] == cells


def test_merging_keeps_each_event_equally_often():
    a, b = Happened(3, "fix", 1.0), Happened(5, "lint", 2.0)
    found = Counter(Event.merged(a, b, lambda _, drawn=drawn: drawn) for drawn in range(8))
    assert found == {Happened(8, "fix", 1.0): 3, Happened(8, "lint", 2.0): 5}
    full = Happened(MOST_COUNTED)
    assert Event.merged(full, full, random.Random(1).randrange) == full


def test_a_call_survives_json():
    value = RUN.happened(" FIX", math.inf)
    assert value == (1, "fix", sys.float_info.max)
    assert RUN.recorded(json.loads(json.dumps(value, allow_nan=False))) == value


@pytest.mark.parametrize(
    "call", [("fix", math.nan), ("fix", "7"), ("fix", True), ([], 1), ("x" * 20_000, 1)]
)
def test_a_bad_call_is_refused(call):
    with pytest.raises(ItemError):
        RUN.happened(*call)


def test_an_amount_in_the_place_of_a_kind_is_refused():
    with pytest.raises(ItemError, match="give its amount by name"):
        TIMED.happened(230)


@pytest.mark.parametrize(
    "value", ["fix", 3, [0, None, None], [True, None, None], [1.5, "a", 1], []]
)
def test_only_a_count_a_kind_and_an_amount_are_read_back(value):
    with pytest.raises(ItemError):
        RUN.recorded(value)


def test_one_clients_mapping_is_read_as_a_tables_row_is():
    task = survey((OS, RUN, COUNTED, TIMED))
    values = {"run": "fix", "run.amount": 7, "saves": 5, "load.amount": 2}
    assert read_values(task, values) == {
        "run": (1, "fix", 7),
        "saves": (5, None, None),
        "load": (1, None, 2),
    }
    assert read_values(task, {"saves": False}) == read_values(task, {"saves": 0}) == {}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max": 0}, "max must be"),
        ({"max": True}, "max must be"),
        ({"reset": False}, "has reset"),
        ({"default": "fix"}, "no default"),
        ({"edges": ()}, "unit needs edges"),
        ({"edges": None}, "edges must list"),
        ({"edges": ("1", "1")}, "must ascend"),
        ({"values": None}, "values must list"),
        ({"values": ("a", "a")}, "twice"),
        ({"unit": ""}, "unit must be"),
        ({"unit": "m\ns"}, "unit must be"),
    ],
)
def test_a_bad_event_is_refused(change, message):
    with pytest.raises(TaskError, match=message):
        replace(RUN, **change)


@pytest.mark.parametrize("left_out", range(4))
def test_a_survey_asks_the_count_and_the_amount_by_group_and_by_kind(left_out):
    groups = tables_of((OS, RUN))
    del groups[1 + left_out]
    with pytest.raises(TaskError, match="all of run, beside its by and beside its kind"):
        survey((OS, RUN), groups)


def test_a_unit_is_in_a_task_only_if_given():
    task = survey((Number(name="size", edges=("0", "1")), OS, RUN))
    document = json.loads(task.to_json())
    assert [x.get("unit", "absent") for x in document["metrics"]] == ["absent", "absent", "ms"]
    assert SurveyTask.from_document(document) == task
    document["metrics"][0]["unit"] = None
    with pytest.raises(TaskError, match="damaged"):
        SurveyTask.from_document(document)


def test_the_first_metric_with_reset_gives_the_group():
    plain, crashed = Boolean(name="dark", by="os"), Boolean(name="crashed", by="os", reset=True)
    assert group_givers(parts_of([OS, plain, crashed, RUN])) == {"os": crashed}
    assert group_givers(parts_of([plain, replace(plain, name="wide"), OS])) == {"os": plain}


def test_a_value_in_another_case_is_the_one_listed_value_that_it_matches():
    values = "linux", "Straße", "go", "Go"
    given = "Linux", " ＬＩＮＵＸ\n", "STRASSE", "Go", "GO", "BSD"
    read = "linux", "linux", "Straße", "Go", "GO", "BSD"
    assert tuple(map(Choice(name="x", values=values).read, given)) == read
    assert Members(name="x", values=values).recorded(given) == set(read)
    assert [Boolean(name="x").read(x) for x in ("True", " FALSE")] == [True, False]
