from urllib.parse import quote

import pytest
from answers import assert_described
from dashboards import get
from histories import discover, pass_days, refusal, store

import hushcount as hc
from hushcount.device.protocol.task import Task
from hushcount.survey.estimate.results import rows_of

METRICS = """
name = "notes"
clients = 300
epsilon = 6
min_batch = 20
[metrics.os]
type = "choice"
values = ["linux", "macos"]
[metrics."ui/start ms?"]
type = "number"
edges = [0, 100, 400]
by = "os"
"""
TEXTS = """
[metrics.error]
type = "text"
discover = true
by = "os"
[metrics.font]
type = "text"
discover = true
"""
TODAY = 19_675  # Tuesday, 2023-11-14


def people(count=300, **changes):
    usual = {"ui/start ms?": 50, "error": "full", "font": "mono"}
    systems = ["linux", "macos", "linux", "bsd"]
    return [{"os": systems[at % 4]} | usual | changes for at in range(count)]


@pytest.fixture
def make(make_cluster):
    def make(metrics=METRICS, **settings):
        cluster = make_cluster(survey=metrics)
        cluster.configure("analyzer", **settings)
        return cluster.start("analyzer")

    return make


def fill(cluster, windows, rows=None, task=None, **more):
    task, rows = task or cluster.survey, rows or people()
    return [store(cluster["analyzer"], task, window, rows, **more) for window in windows]


def span(first, last):
    return {"from": first, "to": last}


def test_any_range_answers_as_estimate_does_with_sums_or_without(make, monkeypatch):
    cluster = make()
    sketches = [sketch for sketch, _ in fill(cluster, range(TODAY - 40, TODAY))]
    monkeypatch.setattr(Task, "from_json", None)
    for _ in range(2):
        for first, last in (0, 39), (3, 33), (7, 7), (12, 20):
            for method in "joint", "shrunk":
                asked = span(TODAY - 40 + first, TODAY - 40 + last)
                found = cluster.read("/v1/metrics", method=method, **asked)
                true = hc.estimate_survey(*sketches[first : last + 1], method=method).to_dict()
                assert {key: found[key] for key in true} == true
        cluster.work()
    for path in cluster["analyzer"].sketches.iterdir():
        path.unlink()
    assert cluster.read("/v1/metrics")["reports"] == 40 * 300


def test_dates_and_bad_ranges(make):
    cluster = make()
    fill(cluster, range(TODAY - 4, TODAY))
    found = cluster.read("/v1/metrics", **span("2023-11-11", "2023-11-12"))
    assert found["windows"] == [found["first_window"], found["last_window"]] == [19_672, 19_673]
    assert (found["start"], found["end"]) == ("2023-11-11T00:00:00Z", "2023-11-13T00:00:00Z")
    assert "client-days" in found["basis"]
    for zone in "+02:00", " 02:00":
        assert cluster.read("/v1/metrics", to=f"2023-11-12T01:00:00{zone}")["last_window"] == 19_672
    assert cluster.read("/v1/metrics", **span("0001-01-01", "9999-12-31"))["reports"] == 1200
    assert cluster.read("/v1/metrics", to=5)["oldest_window"] == TODAY - 4
    for query, words in [
        ({"to": 1_700_000_000}, "Unix seconds; write to=2023-11-14T22:13:20Z"),
        ({"from": 1_700_000_000_000}, "milliseconds; write from=2023-11-14T22:13:20Z"),
        ({"to": 20231114}, "to=2023-11-14"),
        (span("2023-11-12", "2023-11-11"), "swap"),
        (span("2023-11-12T10:00", "2023-11-12T09:00"), "swap"),
        ({"from": "2030-01-01"}, "future"),
        ({"to": "2023-02-30"}, "a date like"),
        ({"to": -1}, "a date like"),
        ({"survey": "note"}, "choose from notes"),
        ({"method": "plain"}, "joint or shrunk"),
        ({"compare": "maybe"}, "true or false"),
    ]:
        assert words in refusal(cluster, "/v1/metrics", **query)
    assert "did you mean os?" in refusal(cluster, "/v1/metrics/oss")
    assert "only a text metric" in refusal(cluster, "/v1/metrics/os", item="linux")
    for path in "/v1/metrics", "/v1/metrics/os":
        assert cluster.request("analyzer", "GET", path).status_code == 401


def test_a_trend_tells_gaps_and_groups_long_ranges(make):
    cluster = make()
    fill(cluster, [TODAY - 9, TODAY - 8, TODAY - 5])
    fill(cluster, [TODAY - 2], since=TODAY - 4)
    found = cluster.read(f"/v1/metrics/{quote('ui/start ms?')}")
    told = [(x["window"] - TODAY, x["gap_before"]) for x in found["trend"]]
    # The last batch is from before there was cover, and has reports of three windows.
    assert told == [(-9, False), (-8, False), (-5, True), (-2, False)]
    assert (found["gaps"], found["reports"]) == ([[TODAY - 7, TODAY - 6]], 1200)
    assert all(30 < point["mean"]["estimate"] < 70 for point in found["trend"])

    fill(cluster, range(TODAY - 130, TODAY - 30), people(20))
    found = cluster.read("/v1/metrics/os")
    assert found["step"] == 7
    assert sum(point["reports"] for point in found["trend"]) == found["reports"] == 3200
    assert {point["window"] % 7 for point in found["trend"][1:]} == {4}  # Mondays
    assert sum(point["gap_before"] for point in found["trend"]) == 1


def test_versions_add_up_and_a_new_value_marks_no_change_in_other(make):
    cluster = make()
    old, _ = fill(cluster, [TODAY - 2], people(2000))[0]
    cluster.next_version(METRICS.replace('"macos"', '"macos", "bsd"') + TEXTS)
    cluster.start("analyzer")
    assert [x["reports"] for x in cluster.read("/v1/metrics")["metrics"]] == [2000, 2000, 0, 0]
    new, _ = fill(cluster, [TODAY - 1], people(2000))[0]
    found = cluster.read("/v1/metrics")
    assert found["metrics"] == hc.estimate_survey(old, new).to_dict()["metrics"][:2] + [
        x for x in found["metrics"] if x["type"] == "text" and x["reports"] == 2000
    ]
    assert len(cluster.read("/v1/metrics/font")["trend"]) == 1
    system = cluster.read("/v1/metrics/os", compare="true", **span(TODAY - 1, TODAY - 1))
    assert ["change" in x for x in (*system["values"], system["other"])] == [1, 1, 0, 0]
    assert not system["changed"]


def test_a_comparison_marks_what_moved(make):
    cluster = make()
    fill(cluster, range(TODAY - 6, TODAY - 3))
    fill(cluster, range(TODAY - 3, TODAY), people(**{"ui/start ms?": 300}))
    schemas = cluster.request("analyzer", "GET", "/openapi.json").json()["paths"]
    for method in "joint", "shrunk":
        found = cluster.read("/v1/metrics", compare=1, method=method, **{"from": TODAY - 3})
        assert (found["before"]["from"], found["before"]["reports"]) == (TODAY - 6, 900)
        system, start = found["metrics"]
        assert (system["changed"], start["changed"]) == (False, True)
        change = start["mean"]["change"]
        assert change["mark"] == "rising"
        assert change["estimate"] == pytest.approx(250, abs=4 * change["std_error"])
    for listed, path in ("", ""), ("/{name}", "/os"):
        [schema] = schemas[f"/v1/metrics{listed}"]["get"]["responses"]["200"]["content"].values()
        for asked in {"from": TODAY - 3}, {"to": 9}:
            found = cluster.read(f"/v1/metrics{path}", compare=1, **asked)
            assert_described(found, schema["schema"])
    assert cluster.read("/v1/metrics", compare=1)["comparisons"] == 0


def test_a_text_metric_shows_its_own_items(make):
    cluster = make(METRICS + TEXTS, top=2, watch=["watched"])
    fill(cluster, [TODAY - 1], people(900) + people(500, error="locked"))
    analyzer, month = cluster["analyzer"], cluster.discovery.calendar.window_at(cluster.now)
    discover(analyzer, cluster.discovery, month, ["rare", "locked", "full"], "error")
    discover(analyzer, cluster.discovery, month, ["mono"], "font")
    error, font = cluster.read("/v1/metrics")["metrics"][2:]
    assert [x["value"] for x in error["values"]] == ["full", "locked", "watched"]
    assert [x["value"] for x in font["values"]] == ["mono", "watched"]
    assert error["values"][0]["share"] == pytest.approx(9 / 14, abs=0.15)
    found = cluster.read("/v1/metrics/error", item=["mono", "full"])
    assert [x["value"] for x in found["values"] if x.get("asked")] == ["full", "mono"]
    for results in found["groups"][0], found["trend"][0]:
        assert {x["value"] for x in results["values"]} == {"full", "locked", "watched", "mono"}
    [row] = cluster.read("/v1/discovered", metric="font", **{"from": "2023-11-14"})["items"]
    assert (row["item"], row["task"], row["feeds"]) == ("mono", cluster.discovery.name, "notes")
    assert row["first_window"] == month
    assert not cluster.read("/v1/discovered", to=month - 1)["items"]


def test_the_top_of_many_discovered_items(make):
    cluster = make(METRICS + TEXTS, top=1)
    fill(cluster, [TODAY - 2], people(900, font="serif"))
    fill(cluster, [TODAY - 1], people(900, font="zilla"))
    found = [*(f"rare {at}" for at in range(300)), "serif", "zilla"]
    discover(cluster["analyzer"], cluster.discovery, 600, found, "font")
    font = cluster.read("/v1/metrics/font", compare=1, **{"from": TODAY - 1})
    [leader] = font["values"]
    assert (leader["value"], leader["change"]["mark"]) == ("zilla", "rising")
    assert (font["discovered"], font["comparisons"]) == (302, 303)


def test_a_damaged_sketch_takes_its_window_out_until_it_is_restored(make):
    cluster = make()
    fill(cluster, [TODAY - 5])
    fill(cluster, [TODAY - 1], people(1), since=TODAY - 3)
    [(_, file)] = fill(cluster, [TODAY - 1])
    whole = file.read_bytes()
    file.write_bytes(whole[:-40] + bytes([whole[-40] ^ 1]) + whole[-39:])
    found = cluster.read("/v1/metrics")
    assert found["reports"] == 300
    assert "301 reports" in found["notes"][0]
    file.write_bytes(whole)
    assert cluster.read("/v1/metrics")["reports"] == 601


@pytest.mark.parametrize(
    ("days_before", "days_now", "reports", "reason"),
    [
        (1, 8, 300, "it has results in 1 window, and this one in 8"),
        (3, 7, 300, "it has results in 3 windows, and this one in 7"),
        (8, 3, 300, "it has results in 8 windows, and this one in 3"),
        (8, 8, 2, "it has too few reports"),
        (4, 8, 300, None),
        (8, 4, 300, None),
    ],
)
def test_ranges_are_compared_only_if_both_are_full_enough(
    make, days_before, days_now, reports, reason
):
    cluster = make()
    fill(cluster, range(TODAY - 8 - days_before, TODAY - 8), people(reports))
    fill(cluster, range(TODAY - days_now, TODAY), people(**{"ui/start ms?": 300}))
    asked = span(TODAY - 8, TODAY - 1)
    found = cluster.read("/v1/metrics", compare=1, **asked)
    start = found["metrics"][1]
    told = start["compared"], start["changed"], "change" in start["mean"], found["comparisons"] > 0
    assert told == (not reason,) * 4
    notes = [note for note in start["notes"] if note.startswith("Not compared")]
    assert notes == [f"Not compared with the range before: {reason}."] * bool(reason)
    for page in get(cluster, **asked), get(cluster, metric=start["name"], **asked):
        assert page.count(f"range before: {str(reason).replace('window', 'day')}.") == bool(reason)
        assert ("UTC, compared with" in page) == ('class="change rising"' in page) == (not reason)


def test_each_metric_has_its_own_windows_and_a_stored_batch_all_that_it_spans(make):
    cluster = make()
    fill(cluster, [TODAY - 6], since=TODAY - 8)
    cluster.next_version(METRICS + '[metrics.dark]\ntype = "boolean"\n')
    fill(cluster.start("analyzer"), range(TODAY - 5, TODAY), people(dark=True))
    found = cluster.read("/v1/metrics", compare=1, **span(TODAY - 4, TODAY - 1))
    assert [x["compared"] for x in found["metrics"]] == [True, True, False]
    assert get(cluster, **span(TODAY - 4, TODAY - 1)).count("results in 1 day") == 1


def test_sums_are_mended_and_go_with_retention(make):
    cluster = make(retention_days=20)
    fill(cluster, range(TODAY - 14, TODAY))
    cluster.work()
    sums, whole = cluster.folder / "analyzer/data/sums", rows_of(cluster.read("/v1/metrics"))
    made = set(sums.iterdir())
    for path in made:
        path.write_bytes(b"spoilt")
    assert rows_of(cluster.read("/v1/metrics")) == whole
    cluster.work()
    assert set(sums.iterdir()) == made
    pass_days(cluster, 12)
    found = cluster.read("/v1/metrics")
    assert (found["oldest_window"], found["expired"], found["reports"]) == (TODAY - 9, True, 2700)
    pass_days(cluster, 12)
    assert not list(sums.iterdir())


def test_every_route_answers_with_only_a_survey(make_cluster):
    budget = '[budget]\ncentral_epsilon = 60\nperiod = "7d"\n'
    cluster = make_cluster(survey=METRICS + budget).start()
    assert cluster.read("/v1/metrics/os", compare=1)["trend"] == []
    count = cluster.survey.min_batch
    cluster.answer(people(count))
    cluster.advance()
    assert cluster.read("/v1/metrics")["reports"] == cluster.read("/v1/status")["counted"] == count
    assert cluster.read("/v1/discovered") == {"items": [], "more": False}
    [spent] = cluster.read("/v1/privacy")["budgets"]
    assert spent["kept"]
    assert 0 < spent["spent"]["epsilon"] < spent["budget"]["central_epsilon"] == 60
    for path in "/v1/top", "/v1/trend", "/v1/estimates":
        assert "/v1/metrics" in refusal(cluster, path)
