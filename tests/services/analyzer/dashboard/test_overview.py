"""Users, retention, two releases and privacy, as their pages and downloads tell them."""

import csv
import re

import pytest
from dashboards import date, get
from deployments import Cluster
from histories import check_in, refusal, store

from hushcount.device.protocol.check_in import OLDER, CheckIn
from hushcount.services.analyzer.dashboard.differences import Difference
from hushcount.services.analyzer.dashboard.periods import Period
from hushcount.services.analyzer.dashboard.privacy_pages import chance, reasons, sentence

METRICS = """
name = "notes"
clients = 900
epsilon = 7
min_batch = 20
%s
[metrics.os]
type = "choice"
values = ["linux", "macos"]
[metrics.ms]
type = "number"
edges = [0, 100, 400]
unit = "<ms>"
by = "os"
[metrics.dark]
type = "boolean"
"""
TODAY = 19_675  # Tuesday, 2023-11-14
MONDAYS = TODAY - 22, TODAY - 15, TODAY - 8, TODAY - 1
PAGES = "/", "/releases", "/retention", "/privacy"


def people(slow):
    return [{"os": "linux", "ms": 50, "dark": True}, {"os": "macos", "ms": slow}] * 450


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    """1.9 gave way to the slower 1.10 ten days ago, and 2.0 has just reached a few users.

    Each day has 900 old users. Each Monday adds 100 installs, and half of the last Monday's.
    """
    cluster = Cluster(tmp_path_factory.mktemp("overview") / "d", survey=METRICS % "")
    analyzer, task = cluster.start("analyzer")["analyzer"], cluster.survey
    for day in range(MONDAYS[0], TODAY):
        release, slow = ("1.9", 50) if day < TODAY - 10 else ("1.10", 350)
        store(analyzer, task, day, people(slow), release=release)
        first_in_month, age = day in (MONDAYS[0], TODAY - 13), OLDER if day in MONDAYS else None
        check_in(analyzer, task, day, 900, CheckIn(release, False, first_in_month, age))
        if day in MONDAYS:
            check_in(analyzer, task, day, 100, CheckIn(release, True, True, 0))
        if day in MONDAYS[1:]:
            check_in(analyzer, task, day, 50, CheckIn(release, False, False, 1))
    check_in(analyzer, task, TODAY - 1, 5, CheckIn("2.0", False, False, None))
    yield cluster
    cluster.shut_down()


def words(page, id=None):
    """What a reader sees from an element on."""
    page = page[page.index(f'id="{id}"') :].partition(">")[2] if id else page
    return " ".join(re.sub(r"<(?!ms>)[^>]*>", "", page).split())


def table(cluster, path, **query):
    return list(csv.DictReader(get(cluster, path, **query).lstrip("\ufeff").splitlines()))


def test_the_overview_opens_on_users_and_says_what_is_still_running(app):
    page = get(app)
    order = [page.index(f'id="{x}"') for x in ("users", "changes", "newest", "metrics", "privacy")]
    assert order == sorted(order)
    assert words(page, "daily").startswith(
        "Daily users 1,055 2023-11-13 922 on average over 7 days"
    )
    weekly = "Weekly users 1,050 6 Nov to 12 Nov 2023 1,050 so far this week"
    assert words(page, "weekly").startswith(weekly)
    monthly = "Monthly users 1,100 October 2023 1,100 so far this month"
    assert words(page, "monthly").startswith(monthly)
    assert words(page, "installs").startswith("New installs 100 in this range")
    assert "2.0 under 1% 1.10 over 99%" in words(page, "release-shares")
    assert page.count("Average over these 7 days") == 3


def test_the_users_download_has_the_pages_figures_and_dates(app):
    rows = table(app, "/users.csv")
    last = {x["release"]: x for x in rows if (x["period"], x["end"]) == ("day", date(TODAY - 1))}
    assert {name: x["users"] for name, x in last.items()} == {
        "": "1055",
        "2.0": "5",
        "1.10": "1050",
    }
    weeks = [(x["end"], x["users"], x["complete"]) for x in rows if x["period"] == "week"]
    assert weeks == [("2023-11-12", "1050", "True"), ("2023-11-19", "1050", "False")]
    own = [(x["release"], x["users"]) for x in table(app, "/users.csv", release="2.0")]
    assert own == [("2.0", "0")] * 6 + [("2.0", "5")]


def test_a_release_keeps_its_colour_in_every_range(app):
    def colours(**query):
        found = re.findall(r"swatch (colour-\d)[^\n]*?release=([\d.]+)", get(app, **query))
        return {release: colour for colour, release in found}

    whole = colours(days="all")
    assert len(set(whole.values())) == 3
    for query in {"days": 7}, {"to": date(TODAY - 12)}, {"release": "2.0"}:
        assert set() < set(colours(**query).items()) < set(whole.items())


def test_the_newest_release_meets_the_one_before_though_the_range_lacks_it(app):
    said = words(page := get(app, days=7), "newest")
    assert said.startswith("What changed from 1.9 to 1.10") and "differs in 1 of 3 metrics" in said
    found = re.search(r"Average where os is macos rose from ([\d.]+) <ms> to ([\d.]+) <ms>", said)
    assert [float(x) for x in found.groups()] == pytest.approx([50, 350], abs=25)
    assert "linux: no clear change" in said
    assert "But 1 metric changed with 1.10" in words(get(app, days="all"), "changes")
    assert "2.0 is newer, but has too few users" in said
    [address] = re.findall(r'href="(releases\?a=[^"]*)"', page)
    query = dict(x.split("=") for x in address.partition("?")[2].split("&"))
    assert found[0] in words(get(app, "/releases", **query))
    assert "No release before 1.9 has figures" in words(get(app, to=date(TODAY - 12)))


def test_what_changed_from_the_range_before_is_told_with_its_group(app):
    said = words(get(app, **{"from": date(TODAY - 10)}), "changes")
    assert "1 of 3 metrics changed" in said
    assert re.search(r"where os is macos rose from \d\d\b", said.partition("What changed from")[0])
    assert "no earlier results to compare" in words(get(app, days="all"), "changes")


def test_two_releases_stand_side_by_side_with_what_changed_first(app):
    page = get(app, "/releases")
    assert "Release 1.10 against 1.9" in page and "1.10 differs in 1 of 3 metrics" in page
    assert page.index("metric=ms") < page.index('id="steady"') < page.index(">dark<")
    assert "macos fell from" in words(get(app, "/releases", a="1.10", b="1.9"))
    rows = table(app, "/releases.csv")
    told = app.read("/v1/compare", a="1.9", b="1.10")["differences"]
    assert sorted(float(x["difference"]) for x in rows) == sorted(x["difference"] for x in told)
    changed = [x["changed"] for x in rows]
    assert changed == sorted(changed, reverse=True) and changed[0] != changed[-1]
    assert {(x["release_a"], x["end"]) for x in rows} == {("1.9", date(TODAY - 1))}
    narrow = words(get(app, "/releases", days=7))
    assert "Nothing to compare in this range" in narrow and "Compare over the time" in narrow
    assert "Too few people used 2.0" in words(get(app, "/releases", b="2.0"))
    assert re.search(r"where os is linux[^A-Z]*no clear change", words(page))


def test_a_release_with_too_few_users_gets_a_sentence_and_no_empty_cards(app):
    page = get(app, release="2.0")
    assert "about 20 reports a day are needed" in page and 'id="metrics"' not in page


def test_a_difference_is_rounded_like_its_sides_and_its_range():
    row = {"group": None, "kind": None, "figure": "true", "is_share": True, "changed": True}
    row |= {"a": 0.0304, "b": 0.0956, "difference": 0.0652, "std_error": 0.008}
    found = Difference(row | {"low": 0.0495, "high": 0.0809}, None, (0, 0))
    assert (found.side("a"), found.side("b"), found.size) == ("3.0%", "9.6%", "+6.6 pts")
    assert found.interval.endswith("to +8.1 pts")


def test_a_trailing_slash_leads_to_the_page(app):
    answer = app.request("analyzer", "GET", "/releases/", None, params={"days": 7})
    assert (answer.status_code, answer.headers["location"]) == (303, "../releases?days=7")


def test_retention_leaves_a_running_week_out_of_its_average(app):
    said = words(get(app, "/retention"), "cohorts")
    assert said.startswith("Back 1 week later 50% of 200 installs Back 2 weeks later 0% of 100")
    assert "2023-11-06 100 50% so far50 users" in said and "2023-11-13 100 so far" in said
    second = [x for x in table(app, "/retention.csv") if x["week"] == "1"]
    assert [(x["share"], x["complete"]) for x in second] == [("0.5", "True")] * 2 + [
        ("0.5", "False")
    ]


@pytest.mark.parametrize("path", PAGES)
def test_every_page_keeps_the_release_and_says_how_many_users_it_has(app, path):
    page = get(app, path, release="1.10", days=30)
    assert words(page, "release").startswith("Release 1.10 had 1,050 users on 2023-11-13, over 99%")
    links = re.findall(r'<a [^>]*?href="([^"#]+)"[^>]*>([^<]*)', page)
    others = {name for address, name in links if "release=1.10" not in address}
    assert others == {"hushcount", "Show all releases"}
    assert "and 1,050 in its busiest day" in get(app, path, release="1.9", days=30)
    assert "had no users in this range" in get(app, path, release="1.9", days=7)


@pytest.mark.parametrize("path", PAGES)
def test_no_page_speaks_of_the_machinery(app, path):
    for query in {}, {"release": "2.0"}, {"to": "2020-01-01"}, {"from": date(TODAY)}:
        said = words(get(app, path, **query))
        assert not re.findall(
            r"(?i)\b(?:window|batch|client|turn|none)(?:e?s)?\b(?! yet| can)",
            said[: said.find("Reports skipped")],
        )
        assert ("ε" in said) == (path == "/privacy")


@pytest.mark.parametrize("path", ["/", "/releases"])
@pytest.mark.parametrize(
    ("query", "said", "kept"),
    [
        ({"days": "8"}, "must be 7, 30, 90 or all", ""),
        (
            {"from": "2023-02-30"},
            "“2023-02-30” is not a date",
            'text" name="from" value="2023-02-30"',
        ),
        ({"to": "1700000000"}, "Write one like 2023-11-14", 'value="1700000000"'),
        ({"from": "2023-11-09", "to": "2023-11-01"}, "Swap the two", 'to" value="2023-11-01"'),
        ({"from": "2023-11-15"}, "From is in the future", 'from" value="2023-11-15"'),
        ({"metric": "drak"}, "did you mean dark?", "“drak”"),
        ({"survey": "nope"}, "choose from notes", "“nope”"),
        ({"release": "3"}, "choose from 2.0, 1.10, 1.9", "“3”"),
        ({"release": "x" * 5000}, "xx…”; choose from", ""),
    ],
)
def test_a_mistake_is_answered_beside_the_form_and_kept(app, path, query, said, kept):
    page = get(app, path, 400, **query)
    assert said in page and kept in page and 'class="toolbar"' in page and "x" * 100 not in page
    assert said in refusal(app, "/users.csv" if path == "/" else f"{path}.csv", **query)


def test_an_unknown_release_stays_in_its_field(app):
    assert "<option selected>3<" in get(app, "/", 400, release="3")
    assert "<option selected>3<" in get(app, "/releases", 400, a="3")


def test_a_release_is_not_compared_with_itself(app):
    page = get(app, "/releases", 400, a="1.10", b="v1.10")
    assert "Both releases are 1.10" in page and page.count("<option selected>1.10<") == 2
    assert "Both releases are" in get(app, "/releases.csv", 400, a="1.9", b="1.9")


@pytest.mark.parametrize(
    ("setting", "told", "said", "can_retain"),
    [
        ("every = 3", CheckIn("1.0", True, True, 0), "about 120", False),
        ('window = "7d"', CheckIn("1.0", True, True, 0), "Users report once each week", False),
        ('window = "1h"', CheckIn("1.0", True, True, 0), "Users each hour 40", True),
        ("", None, "All the reports came from older versions", False),
    ],
)
def test_what_a_survey_cannot_count_gets_a_sentence(make_cluster, setting, told, said, can_retain):
    cluster = make_cluster(survey=METRICS % setting).start("analyzer")
    analyzer = cluster["analyzer"]
    check_in(analyzer, cluster.survey, analyzer.window - 1, 40, told)
    page = words(get(cluster), "users")
    assert said in page and ("Weekly users not counted" in page) != can_retain
    assert ("New installs 40" in page) == ("window" in setting)
    assert ("Retention can't be counted" in get(cluster, "/retention")) != can_retain


def test_a_long_range_draws_a_few_of_many_releases(make_cluster):
    cluster = make_cluster(survey=METRICS % "").start("analyzer")
    with cluster["analyzer"].db.transaction():
        for ago in range(1, 701):
            told = CheckIn(f"1.{(700 - ago) // 2}", False, False, None)
            check_in(cluster["analyzer"], cluster.survey, TODAY - ago, 10, told)
    page = get(cluster, days="all")
    assert "an average over 7 days" in page and "the other 342 releases" in page
    assert words(page, "release-shares").startswith("Share of users by release 1.349 100% 1.348 0%")
    assert page.count("<circle") < 300


def test_the_privacy_sentence_is_true_of_the_deployment(app):
    operator = app.read("/v1/privacy")["operator"]
    assert sentence(operator) in get(app) and sentence(operator) in get(app, "/privacy")
    assert "whoever runs the servers could still learn a user's answers" in sentence(operator)
    assert "may be your own team" in get(app) and "work out a lasting fact" in get(app)
    told = reasons(operator | {"exact_text": [*"abcde"]})
    assert told.endswith("could read the exact text of a, b, c and 2 more.")
    told = sentence(operator | {"independent": True})
    assert "as long as the separate organisations" in told and "link" not in told


@pytest.mark.parametrize(("epsilon", "said"), [(27.9, "weak"), (5, "kept")])
def test_a_kept_budget_is_no_all_clear(app, monkeypatch, epsilon, said):
    surveys, terms = app["analyzer"].surveys, {"central_epsilon": 30, "delta": 1e-8}
    spent = {"epsilon": epsilon, "delta": 1e-8}
    kept = surveys.budget("notes") | {"budget": terms, "kept": True, "spent": spent}
    monkeypatch.setattr(surveys, "budget", lambda name: kept)
    page = get(app, "/privacy")
    assert f'id="{said}"' in page and f'id="{said}"' in get(app) and 'class="good"' not in page
    assert "at most one in a hundred million" in page


def test_a_chance_in_words_is_never_too_small():
    told = [chance(x).removeprefix("at most one in ") for x in (1e-6, 1.1e-8, 0.3, 0, 1e-40)]
    assert told == ["a million", "90 million", "3", "zero", "under one in a trillion"]


def test_an_overspent_budget_is_said_plainly(app, monkeypatch):
    surveys, terms = app["analyzer"].surveys, {"central_epsilon": 1, "delta": 1e-8}
    over = surveys.budget("notes") | {"budget": terms, "kept": False}
    monkeypatch.setattr(surveys, "budget", lambda name: over)
    for page in get(app), get(app, "/privacy"):
        assert "budget is overspent" in page and "is normal" not in page and "no more" not in page


def test_too_few_reports_get_a_sentence_and_no_verdict(make_cluster):
    cluster = make_cluster(survey=METRICS % "").start("analyzer")
    for ago, release in (9, "1.0"), (1, "1.1"):
        store(cluster["analyzer"], cluster.survey, TODAY - ago, people(50)[:4], release=release)
    said = words(get(cluster))
    assert "too few results to compare them" in said and "too early to say" in said
    assert "Average over" not in said and "No clear difference" not in said
    assert "too few answers" in words(get(cluster, "/releases"), "empty")


def test_a_note_is_put_in_plain_words_but_for_a_metrics_name():
    note = "It has results in 3 windows, for the clients whose window is client."
    plain = "It has results in 3 periods of 6 hours, for the users whose window is client."
    assert Period.of(6 * 3600).plain_words(note) == plain
