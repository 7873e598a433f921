"""Dates and releases along a chart, colours, and suggestions for a look-up."""

import itertools
from datetime import UTC, datetime

import pytest

from hushcount.device.protocol.task import Calendar
from hushcount.services.analyzer.dashboard import charts, figures
from hushcount.services.analyzer.dashboard.axes import Axis
from hushcount.services.analyzer.dashboard.downloads import Download, dated
from hushcount.services.analyzer.dashboard.look_ups import may_be_cut, near_misses

DAY = 86_400
MARCH = int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())


def axis(seconds, windows, **more):
    first = MARCH // seconds
    return Axis(Calendar(seconds), first, first + windows - 1, **more)


@pytest.mark.parametrize(
    ("seconds", "windows", "names"),
    [
        (DAY, 1, ["2 Mar"]),
        (DAY, 3, ["2 Mar", "3 Mar", "4 Mar"]),
        (DAY, 30, ["2 Mar", "9 Mar", "16 Mar", "23 Mar", "30 Mar"]),
        (DAY, 730, [f"{x} {y}" for y in (2026, 2027) for x in ("Jan", "Apr", "Jul", "Oct")][1:]),
        (3600, 30, ["2 Mar", "06:00", "12:00", "18:00", "3 Mar"]),
        (7 * DAY, 2, ["26 Feb", "5 Mar"]),
    ],
)
def test_the_dates_are_round(seconds, windows, names):
    assert [x.text for x in axis(seconds, windows).dates()][:7] == names


def test_hours_within_one_day_are_dated():
    hours = Axis(Calendar(3600), MARCH // 3600 + 5, MARCH // 3600 + 6)
    assert [x.text for x in hours.dates()] == ["2 Mar 05:00", "06:00"]


@pytest.mark.parametrize("seconds", [1, 7, 100, 3600, 5 * 3600, DAY, 30 * DAY])
@pytest.mark.parametrize("windows", [1, 2, 9, 100, 5000, 10**6])
def test_any_range_has_a_few_dates_in_order(seconds, windows):
    places = [x.x for x in axis(seconds, windows).dates()]
    assert 1 <= len(places) <= 8 and places == sorted(places)
    assert places[0] >= 0 and places[-1] <= 100


def test_a_date_and_a_release_are_under_the_point_of_their_day():
    day = MARCH // DAY
    drawn = axis(DAY, 30, releases=[(day - 1, "0.9"), (day + 7, "1.0"), (day + 7, "1.1")])
    chart = charts.trend(
        [charts.Series([charts.Point(day + 7, charts.exact(5), False, "")])], drawn
    )
    [[dot]], [mark] = chart.strokes[0].runs, drawn.marks()
    assert dot.x == mark.x == drawn.dates()[1].x == 25
    assert (mark.label.text, chart.has_noise, chart.grid[0][1]) == ("1.1 +1", False, "0")


def test_crowded_releases_are_all_marked_and_their_names_do_not_overlap():
    releases = [(MARCH // DAY + 6 * at, f"1.{at}.0") for at in range(120)]
    marks = axis(DAY, 730, releases=releases).marks()
    assert len(marks) == 120 and marks[-1].label.text == "1.119.0"
    for spare, apart in (True, 8), (False, 18):
        places = [x.label.x for x in marks if x.label and x.label.spare <= spare]
        assert len(places) > 3 and all(b - a > apart for a, b in itertools.pairwise(places))


def test_lines_of_one_colour_keep_it_and_differ_in_their_dashes():
    order = [str(at) for at in range(30)]
    points = [charts.Point(MARCH // DAY, charts.exact(1), False, "")]
    series = [charts.Series(points, charts.colour_of(x, order)) for x in ("13", "4", "3")]
    styles = [x.style for x in charts.trend(series, axis(DAY, 1)).strokes]
    assert styles == ["colour-3 dashes-0", "colour-4 dashes-0", "colour-3 dashes-1"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("disk full", ["Disk full"]),
        ("Disk  ful ", ["Disk full"]),
        ("timeout", ["TimeoutError: the server did not answer"]),
        ("Disk full", []),
        ("something else", []),
        ("", []),
    ],
)
def test_a_near_miss_gets_a_suggestion(typed, meant):
    assert near_misses(typed, ["Disk full", "TimeoutError: the server did not answer"]) == meant


def test_text_that_fills_its_limit_may_be_cut():
    found = [may_be_cut(x, {8}) for x in ("a" * 8, "a" * 7, "日本", "日", "a" * 9)]
    assert found == [True, False, True, False, False]


def test_text_that_perhaps_nobody_sent_must_stand_further_from_zero():
    entry = {"share": 0.03, "std_error": 0.01, "low": 0.01, "high": 0.05}
    assert figures.is_clear(entry) and not figures.is_clear(entry | {"unranked": True})
    assert figures.is_clear(entry | {"unranked": True, "share": 0.045})


def test_a_mean_that_was_open_before_says_so():
    entry = {"estimate": 50, "std_error": 5, "low": 40, "high": 60, "edges": (0, 99), "unit": "ms"}
    change = {"before": 90, "low": None, "high": -30}
    assert figures.before(entry) == ""
    assert figures.before(entry | {"change": change}) == "at least 90 ms"
    assert figures.before(entry | {"change": change | {"low": -50}}) == "90 ms"


@pytest.mark.parametrize(
    ("end", "cells", "name"),
    [
        ("2026-03-09T00:00:00Z", ["2026-03-02", "2026-03-08"], "2026-03-02-to-2026-03-08"),
        ("2026-03-03T00:00:00Z", ["2026-03-02", "2026-03-02"], "2026-03-02"),
        (
            "2026-03-02T01:00:00Z",
            ["2026-03-02 00:00", "2026-03-02 01:00"],
            "2026-03-02-00-00-to-2026-03-02-01-00",
        ),
    ],
)
def test_a_download_has_the_dates_of_its_page_however_long_its_name(end, cells, name):
    period = {"start": "2026-03-02T00:00:00Z", "end": end}
    assert list(dated(period).values()) == cells
    named = Download("x" * 500, (), []).within(**period).beside(release="1")
    assert named.file_name.endswith(f"x-{name}.csv")


def test_an_average_that_is_mostly_noise_has_shading_and_no_point():
    def point(day, value, error):
        entry = {"estimate": value, "std_error": error, "edges": (0, 4000)}
        entry |= {"low": value - 2 * error, "high": value + 2 * error}
        return charts.Point(MARCH // DAY + day, entry, True, "")

    days = [(400, 20), (420, 20), (0, 300), (900, 300), (410, 20)]
    series = charts.Series([point(day, *its) for day, its in enumerate(days)])
    chart = charts.trend([series], axis(DAY, 5))
    lines = [[x.point.entry["estimate"] for x in line] for line in chart.strokes[0].lines]
    assert (lines, len(chart.strokes[0].runs[0])) == ([[400, 420], [410]], 5)
    assert chart.has_bands and not charts.trend([series] * 4, axis(DAY, 5)).has_bands
