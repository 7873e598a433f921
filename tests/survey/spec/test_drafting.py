"""A drafted metrics file is sensible, loads, and reads the data that it came from."""

import csv
import json
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hushcount as hc
from hushcount.survey.answers.rows import load_clients
from hushcount.survey.spec.drafting import draft
from hushcount.survey.spec.inference import round_edges
from hushcount.survey.spec.metrics_file import MetricsFile

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_column_gets_its_type_or_a_reason():
    random, rows = np.random.default_rng(1), range(200)
    frame = pd.DataFrame(
        {
            "userId": rows,
            "contact": [f"u{at}@example.org" for at in rows],
            "seen": pd.date_range("2026-01-01", periods=200),
            "day": "05/01/2026",
            "signup_date": random.integers(45_000, 46_000, 200),
            "status": ["all is well", "disk full; try again"] * 100,
            "Dark mode?": ["yes", "NO"] * 100,
            "Système": ["mac", "linux"] * 100,
            "app_version": ["1.9", "1.10"] * 100,
            "age": random.integers(17, 91, 200),
            "Startup (ms)": np.geomspace(20, 9000, 200) + 0.5,
            "plugins": ["git;vim", "sync", "tex", None] * 50,
            "error": [f"failed at step {at}" for at in rows],
        }
    )
    with pytest.warns(hc.PrivacyWarning, match="copied"):
        text = draft(frame)
    metrics = {metric.name: metric for metric in MetricsFile.from_toml(text).metrics}
    assert {name: metric.type for name, metric in metrics.items()} == {
        "status": "choice",
        "dark_mode": "boolean",
        "systeme": "choice",
        "app_version": "choice",
        "age": "number",
        "startup_ms": "number",
        "plugins": "set",
        "error": "text",
    }
    assert metrics["startup_ms"].column == "Startup (ms)"
    assert metrics["startup_ms"].bounds == (0, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 2e4)
    assert metrics["age"].bounds == (*range(0, 91, 10), 180)
    assert metrics["plugins"].values == ("git", "sync", "tex", "vim")
    assert metrics["plugins"].max is None
    assert text.count("# Left out") == 5
    assert "example.org" not in text


def test_one_column_of_sets_is_not_taken_for_a_semicolon_file(tmp_path):
    (tmp_path / "a.csv").write_text("tags\na;b\nb\na;c\nb;c\n")
    (metric,) = MetricsFile.from_toml(draft(tmp_path / "a.csv")).metrics
    assert (metric.name, metric.type, metric.values) == ("tags", "set", ("a", "b", "c"))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, unique=True))
def test_edges_ascend_and_cover_the_numbers(numbers):
    if edges := round_edges(Counter(numbers)):
        assert edges == sorted(set(edges))
        assert edges[0] <= min(numbers) < max(numbers) <= edges[-1]
        assert len(edges) <= 14


TEXT = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=6)
AWKWARD = st.text("ab1,.;[]\"'\\\n #e\u0301", max_size=6)
NUMBERS = st.sampled_from(["1,234", "1.234", "12,5", "1.5", "7", "", "1e999", "-0"])
KINDS = TEXT, AWKWARD, NUMBERS, st.floats(), st.integers(), st.booleans(), st.lists(AWKWARD)
COLUMN = st.one_of(st.lists(x, min_size=5, max_size=5) for x in (*KINDS, st.one_of(KINDS)))


@settings(max_examples=80)
@given(st.dictionaries(TEXT | AWKWARD, COLUMN, max_size=3), st.sampled_from(["", ",", ";", "json"]))
def test_a_draft_loads_and_reads_its_own_data(tmp_path_factory, columns, form):
    data = columns = {"first": ["yes"] * 5} | columns
    rows = list(zip(*columns.values(), strict=True))
    if form:
        data = tmp_path_factory.getbasetemp() / ("draft.jsonl" if form == "json" else "draft.csv")
        with data.open("w", encoding="utf-8", newline="") as file:
            if form == "json":
                file.writelines(json.dumps(dict(zip(columns, x, strict=True))) + "\n" for x in rows)
            else:
                csv.writer(file, delimiter=form, quoting=csv.QUOTE_ALL).writerows([columns, *rows])
    try:
        text = draft(data)
    except hc.HushcountError as error:  # The layout or a mark may be ambiguous.
        assert form in (",", ";") or "thousands or decimals" in str(error)
        return
    unreadable = {}
    clients = load_clients(MetricsFile.from_toml(text).metrics, data, unreadable=unreadable)
    assert (clients.count, unreadable) == (5, {})
    for column in clients.columns.values():
        if column.metric.type == "choice":
            assert set(column.values) - {None} == set(column.metric.values)


def test_a_draft_reads_polars_and_takes_no_time_span_for_a_number():
    columns = {"os": ["linux", "macos"] * 5, "wait": pd.to_timedelta(range(10), "s").to_numpy()}
    for frame in pd.DataFrame(columns), pl.DataFrame(columns):
        with pytest.warns(UserWarning):
            text = hc.draft(frame)
        assert "[metrics.os]" in text and "[metrics.wait]" not in text
    task = hc.frequency_task(
        hc.plan(epsilon=1, clients=10), analyzer=hc.PrivateKey.generate().public
    )
    with pytest.raises(hc.HushcountError, match="time span"):
        hc.Client(task).report(np.timedelta64(5, "ns"))


def test_a_decimal_comma_is_not_taken_for_the_separator(tmp_path):
    (path := tmp_path / "users.csv").write_text("os;ms\nlinux;120,5\nmac;1450,25\nmac;9,75\n")
    metrics = MetricsFile.from_toml(draft(path)).metrics
    assert [metric.name for metric in metrics] == ["os", "ms"]
    assert sorted(load_clients(metrics, path).columns["ms"].values) == [9.75, 120.5, 1450.25]


def drafted(data):
    return {metric.name: metric for metric in MetricsFile.from_toml(draft(data)).metrics}


def test_a_unit_in_the_cells_goes_into_the_name():
    waits = range(100, 4100, 100)
    data = {
        "Wait": [f"{x} ms" for x in waits],
        "wait_ms": [f"{x}ms" for x in waits],
        "Price": [f"${x}" for x in waits],
        "memory": ["4 GB", "8 GB"] * 20,
        "network": ["4G", "5G"] * 20,
        "mixed": [f"{x} {'ms' if x % 200 else 's'}" for x in waits],
    }
    with pytest.warns(UserWarning, match="metric mixed: Mostly numbers"):
        metrics = drafted(data)
    assert {name: metric.type for name, metric in metrics.items()} == {
        **dict.fromkeys(["wait_2_ms", "wait_ms", "price_usd"], "number"),
        **dict.fromkeys(["memory", "network"], "choice"),
        "mixed": "text",
    }
    columns = load_clients(list(metrics.values()), data).columns
    for name in "wait_2_ms", "wait_ms", "price_usd":
        assert columns[name].values == list(waits)


@pytest.mark.parametrize("odd", ["Mac", "ｍａｃ", "linux;Mac", "mac.", "m ac", "linux;mac."])
def test_a_value_in_two_spellings_is_listed_in_the_commoner(odd):
    assert 'values = ["linux", "mac"]' in draft({"os": ["mac", "mac", "linux", odd] * 5})


def test_numbers_whose_mark_is_in_doubt_are_refused(tmp_path):
    rows = "os;wait\n" + "".join(f"mac;1.{x}\n" for x in range(100, 140))
    (path := tmp_path / "users.csv").write_text(timings := rows.replace(";", ","))
    assert drafted(path)["wait"].bounds[1] == 1.1
    for text in rows, timings + "mac,909\n" * 9:
        path.write_text(text)
        with pytest.raises(hc.FileError, match=r"line 2: column 'wait': .* thousands or decimals"):
            draft(path)


@pytest.mark.parametrize(
    ("header", "cells", "kind"),
    [
        ("python", ["3.9", "3.10"], "choice"),
        ("python", ["3.11", "3.12", "3.13"], "choice"),
        ("app", ["1.1", "1.10", "2.45"], "choice"),
        ("Release", ["1.2", "1.3"], "choice"),
        ("days_since_release", ["12", "130"], "number"),
        ("price", ["9.50", "12.10", "3.99"], "number"),
        ("height", ["1.5", "1.75", "1.82"], "number"),
    ],
)
def test_versions_are_no_numbers(header, cells, kind):
    (metric,) = drafted({header: cells * 5}).values()
    assert (metric.type, metric.listed) == (kind, tuple(sorted(cells)) * (kind == "choice"))


def test_a_gap_says_nothing_of_a_column_s_type():
    metrics = drafted({"none": ["NA"] * 4, "wait": ["NA", "120", "480", "950"]})
    assert {name: metric.type for name, metric in metrics.items()} == {"wait": "number"}


def test_percentages_are_numbers_up_to_100():
    (metric,) = drafted(data := {"Battery": ["25%", "40%", "61%"]}).values()
    assert (metric.name, metric.bounds[0], metric.bounds[-1]) == ("battery_percent", 0, 100)
    assert load_clients([metric], data).columns[metric.name].values == [25, 40, 61]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("latency_ms", [*range(100, 120), "2 s"]),
        ("ram", [*range(512, 532), "16 GB"]),
        ("Size (MB)", [f"{x} GB" for x in range(20)]),
    ],
)
def test_a_unit_that_may_not_be_the_whole_column_s_is_pointed_out(header, cells):
    with pytest.warns(UserWarning, match="Mostly numbers"):
        assert '"number"' not in draft({header: cells})


def test_decades_are_not_seconds():
    assert drafted({"born": [f"{x}s" for x in range(1880, 2030, 10)] * 3})["born"].type == "choice"


def test_a_row_of_units_gives_the_same_draft(tmp_path):
    rows = "mac,120,1.5\nlinux,480,2.5\nmac,950,7\n"
    (tmp_path / "plain.csv").write_text("os,wait,size\n" + rows)
    (tmp_path / "units.csv").write_text("os,wait,size\n,ms,-\n" + rows)
    assert draft(tmp_path / "units.csv") == draft(tmp_path / "plain.csv")


def test_a_header_with_a_gap_is_still_the_header(tmp_path):
    for text in ",os,wait\nu1,mac,NA\nu2,bsd,4\n", "os,,wait\nmac,x,NA\nbsd,y,4\n":
        (path := tmp_path / "users.csv").write_text(text)
        assert list(drafted(path)) == ["os", "wait"]


def test_a_form_s_tick_boxes_are_a_set():
    data = {
        "diet": ["vegan", "vegan, halal", "halal"] * 3,
        "city": ["Paris, France", "Lyon, France", "Rome, Italy"] * 3,
        "often": ["Yes", "Yes, sometimes", "No"] * 3,
    }
    diet, city, often = drafted(data).values()
    assert (diet.type, city.type, often.type) == ("set", "choice", "choice")
    held = load_clients([diet], data).columns["diet"].values
    assert held == [{"vegan"}, {"vegan", "halal"}, {"halal"}]
