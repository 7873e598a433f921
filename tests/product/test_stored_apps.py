"""What events, releases, check-ins and consent first wrote still opens. The files are never edited.

The keys and tokens among them were made for these tests, and protect nothing. The survey is daily,
anonymous and opt-in, and its second version added discovery. The deployments stopped on day 3:

day 0  103 answers, counted by release and summed.
day 1   14 answers in the analyzer's inbox, whose check-in totals it already had.
day 2   26 answers and "b", in the shuffler's outbox with their totals. On SQLite the app sent too.
day 3  118 answers and 5 reports of "c", in the open window. 103 of them check in with a release of
       their own, so that the counts have spilled into rows. One more met the anonymous limit.

That on PostgreSQL has only the last two days.
"""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from deployments import Cluster, problem

import hushcount as hc
from hushcount.device.database import snapshot
from hushcount.files.parquet import LABEL, REPORT, parse_label
from hushcount.operations.update.plan_record import last_stated
from hushcount.services.shuffler.intake.anonymous import TURNED_AWAY, Flood, floods

STORED = Path(__file__).parent / "stored/v3"
FILES, ROLES = STORED / "files", STORED / "deployment"
ANALYZER, SELECTOR = (hc.PrivateKey.load(ROLES / x / f"{x}.key") for x in ("analyzer", "selector"))
DAY, FIRST = 86_400, 19_675
EVER = {"from": "2023-01-01"}
BATCHES = {
    "survey": ("c7160949ab24e2d088692777ceb6d6fe2d33d7f4c4202995e8ab45ba8e4b67a3", None, 1, None),
    "release": (
        "282f94aff7349a54c5ff9514261731630734926965918ff3c339997ca19039f4",
        (FIRST + 2, FIRST + 2),
        2,
        "2.0",
    ),
}


@pytest.fixture
def versions():
    return [hc.Task.load(ROLES / f"analyzer/survey-{number}.json") for number in (1, 2)]


@pytest.fixture
def copy_of(tmp_path):
    made = []

    def over(folder):
        made.append(Cluster.over(shutil.copytree(folder, tmp_path / folder.name)))
        made[-1].now += 3 * DAY + 60
        return made[-1]

    yield over
    for cluster in made:
        cluster.shut_down()


def counted(cluster, *releases):
    """In all, and then for each release."""
    queries = [{}, *({"release": release} for release in releases)]
    return [cluster.read("/v1/metrics", **EVER, **query)["reports"] for query in queries]


def users(cluster):
    """Each day's active, new and unchecked users."""
    windows = cluster.read("/v1/users", **EVER)["windows"]
    return {x["window"] - FIRST: (x["active"], x["new"], x["unchecked"]) for x in windows}


def releases_on(cluster, day):
    found = cluster.read("/v1/users", **{"from": FIRST + day, "to": FIRST + day})
    return {row["release"]: row["active"] for row in found["releases"]}


def discovered(cluster):
    """The day on which each item was first found."""
    return {x["item"]: x["first_window"] - FIRST for x in cluster.read("/v1/discovered")["items"]}


def app_on(cluster, state):
    wiring = {"transport": cluster, "clock": lambda: cluster.now, "background": False}
    url, path = cluster.url("shuffler"), cluster.folder / state
    return hc.Telemetry(cluster.survey, url, state=path, release="2.0", strict=True, **wiring)


def check_the_open_window(cluster, oprf_key):
    """It has its key and its anonymous counts. Five more then make "c" certain to be found."""
    cluster.configure("shuffler", anonymous_per_window=118 + 1)
    cluster.start()
    assert floods(cluster["shuffler"].recall(TURNED_AWAY)) == {
        "app": Flood(until=(FIRST + 4) * DAY, window=1)
    }
    survey, discovery = cluster.survey, cluster.discovery
    last, extra = (cluster.post(survey, None, hc.Client(survey).report({})) for _ in range(2))
    assert (last.status_code, problem(extra)) == (202, "anonymous-limit")
    assert cluster.oprf_key(discovery) == oprf_key
    for _ in range(5):
        assert cluster.post(discovery, None, cluster.seal(discovery, None, "c")).is_success


def check_that_all_is_counted_once(cluster, counts, by_day):
    for _ in range(2):
        cluster.advance()
        assert (counted(cluster, "1.10", "2.0"), users(cluster)) == (counts, by_day)
        cluster.start()
    rare = {f"0.{number}": 1 for number in range(103)}
    assert releases_on(cluster, 3) == {"2.0": 12, "2.1": 3} | rare
    status = cluster.read("/v1/status")
    assert (status["counted"], status["rejected"], status["batches_failed"]) == (counts[0], {}, 0)


def test_both_versions_and_their_metrics_files(versions):
    first, second = versions
    assert [first.id, second.id, second.discovery.id] == [
        "dc3f7835da2b563041115419c4b4c11595f9f23fb17308950132c4e5bf0ff891",
        "aa12c73eff68a64d9841bc88d907c4c98624996239278ec7bc61a65812909cd5",
        "20d7ace988da5607935b0317618da4019f5bb39b610ba2c32cba66a9c71633bb",
    ]
    assert hc.Task.load(ROLES / "app/survey.json") == second
    assert last_stated(ROLES / "app", None) == 8
    keys = {"analyzer": ANALYZER.public, "selector": SELECTOR.public}
    for number, stored in enumerate(versions, 1):
        today = hc.survey_task(hc.MetricsFile.load(FILES / f"metrics-{number}.toml"), **keys)
        assert today.metrics == stored.metrics
        for task in stored, today:
            assert (task.anonymous, task.consent, task.independent) == (True, "opt-in", number == 2)
        run = stored.by_name["run"]
        assert (run.type, run.max, run.unit, run.by) == ("event", 4, "ms", "os")


@pytest.mark.parametrize(("name", "reports", "parts"), [("survey", 60, None), ("release", 13, 3)])
def test_batches_and_their_parquet(name, reports, parts):
    batch = hc.Batch.load(FILES / f"{name}.batch")
    assert (batch.id, batch.windows, batch.cover, batch.release) == BATCHES[name]
    assert (batch.reports, batch.parts) == (reports, parts)
    rows = pq.read_table(FILES / f"{name}.parquet").to_pydict()
    assert rows[REPORT] == list(batch)
    assert {*map(parse_label, rows[LABEL])} == {BATCHES[name]}


def test_reports_and_a_sketch_with_cover(versions):
    batch = hc.Batch.load(FILES / "survey.batch")
    reports = {*hc.Reports.load(FILES / "survey.reports")}
    assert len(reports) == 60 and reports < {*batch}
    stored = hc.SurveySketch.load(FILES / "survey.sketch")
    for sketch in stored, hc.aggregate(versions[0], batch, key=ANALYZER, workers=0):
        assert (sketch.task, sketch.batch_ids) == (versions[0], {batch.id})
        assert (sketch.reports, sketch.cover) == (60, 1)
        found = hc.estimate_survey(sketch)
        assert [
            found["os"]["values"][1]["share"],
            found["startup"]["groups"][1]["mean"]["estimate"],
            found["run"]["count"]["estimate"],
            found["run"]["kinds"][1]["mean"]["estimate"],
        ] == pytest.approx([0.960570, 12.990467, 0.980559, 314.333713], rel=1e-5)


@pytest.mark.parametrize("cached", [True, False])
def test_what_the_analyzer_had_counted(copy_of, cached):
    cluster = copy_of(ROLES)
    if not cached:
        shutil.rmtree(cluster.folder / "analyzer/data/sums")
    cluster.start("analyzer")
    assert counted(cluster, "1.9", "1.10") == [103, 60, 40]
    assert users(cluster) == {0: (103, 100, 3), 1: (14, 0, 0)}
    assert releases_on(cluster, 0) == {"1.9": 60, "1.10": 40}
    assert discovered(cluster) == {"café": -11}, "retention has erased that day's own row"
    for query, pinned in ({}, [2.878651, 279.750043]), ({"release": "1.9"}, [2.803744, 289.855858]):
        run = cluster.read("/v1/metrics/run", **EVER, **query)
        assert [run[x]["estimate"] for x in ("count", "mean")] == pytest.approx(pinned, rel=1e-5)
    spent = cluster.read("/v1/privacy")
    assert [(x["first_window"] - FIRST, x["reports"]) for x in spent["batches"]] == [
        *((-11, None), (-3, None)),
        *((0, 60), (0, 40), (0, 3)),
    ]
    assert [spent[x]["epsilon"] for x in ("local", "central")] == pytest.approx([32, 40])


def test_a_deployment_that_stopped_with_reports_at_every_stage(copy_of):
    cluster = copy_of(ROLES)
    check_the_open_window(
        cluster, "d2869146f73774292b4d5ac00af0436cbc1f5ee8fb0fb41df2de8660db87cf23"
    )
    check_that_all_is_counted_once(
        cluster,
        [103 + 14 + 27 + 119, 40 + 14 + 11, 13 + 12],
        {0: (103, 100, 3), 1: (14, 0, 0), 2: (27, 14, 2), 3: (119, 3, 1)},
    )
    assert releases_on(cluster, 2) == {"1.10": 11, "2.0": 14}
    assert discovered(cluster) == {"café": -11, "b": 2, "c": 3}


def test_a_shuffler_on_postgresql(copy_of, postgres):
    url = postgres.url(database=True)
    postgres.execute((STORED / "postgres.sql").read_text("utf-8"), url=url)
    assert postgres.execute("TABLE hushcount_shuffler", url=url) == [(3,)]
    cluster = copy_of(STORED / "postgres")
    cluster.use_database(url)
    check_the_open_window(
        cluster, "66ce0272bbeda8863bbcf95d4afbbf54ee8d295c7ed96b00f2e974ce87307979"
    )
    check_that_all_is_counted_once(
        cluster, [26 + 119, 11, 13 + 12], {2: (26, 13, 2), 3: (119, 3, 1)}
    )
    assert releases_on(cluster, 2) == {"1.10": 11, "2.0": 13}
    assert discovered(cluster) == {"b": 2, "c": 3}


def test_an_app_with_consent_values_and_unsent_reports(copy_of):
    """Its last run met a locked file, and left `startup` and one of the three events beside it."""
    cluster = copy_of(ROLES).start()
    with snapshot(cluster.folder / "telemetry.sqlite") as sql:
        query = "SELECT coalesce(report, unoffered) FROM outbox WHERE name = 'app'"
        [(unsent,)] = sql.execute(query)
    values = {"dark": True, "os": "日本", "startup": 25, "error": "c", "run": (3, "check", 300)}
    for to_send in 2, 0:
        with app_on(cluster, "telemetry.sqlite") as app:
            assert (app.consent, app.recorded()) == ("on", values)
            assert app.flush(timeout=60) == hc.Flushed(sent=to_send)
            assert app.spent().total == hc.Spending(2, 16, 2, 32)
            sent = app.sent()
    assert [
        (x["time"] // DAY - FIRST, x["release"], x["check_in"], x.get("text")) for x in sent
    ] == [
        (2, None, "release=2.0, new=1, month=1, week=1, age=0", None),
        (2, None, None, "b"),
        (3, "2.0", "release=2.0, new=0, month=0, week=0", None),
        (3, None, None, "c"),
    ]
    assert sent[0]["answer"][0] == "error: hash number 101 is 112"
    assert cluster.post(cluster.survey, None, unsent).is_success, "a repeat, which adds nothing"
    cluster.advance()
    assert counted(cluster, "2.0") == [103 + 14 + 27 + 118 + 1, 13 + 12 + 1]
    assert users(cluster)[3] == (118 + 1, 3, 0)


def test_the_app_knows_its_age_in_a_later_week(copy_of):
    cluster = copy_of(ROLES).start()
    with app_on(cluster, "telemetry.sqlite") as app:
        app.flush(timeout=60)
        cluster.advance(4)
        assert app.flush(timeout=60) == hc.Flushed(sent=2)
        assert app.sent()[-2]["check_in"] == "release=2.0, new=0, month=0, week=1, age=1"


def test_an_app_whose_user_opted_out(copy_of):
    with app_on(copy_of(ROLES), "declined.sqlite") as app:
        app.record("dark", True)
        assert (app.consent, app.opted_out, app.recorded()) == ("off", True, {})
        assert app.flush().problem == "opted-out"
