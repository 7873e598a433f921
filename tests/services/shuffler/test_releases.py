"""A batch for each large release, and what those batches cost."""

import shutil
from collections import Counter

import pytest
from deployments import problem, reports_of
from postgres import on_both_stores

import hushcount as hc
from hushcount.files import container
from hushcount.operations.recovery.backup import backup
from hushcount.operations.status import _Sightings, status
from hushcount.pipeline.release_batches import MOST_BATCHES, own_batches
from hushcount.services.shuffler.batching import batcher
from hushcount.services.shuffler.intake.reports import Submission
from hushcount.services.stores.postgres import store as postgres_store
from hushcount.shuffling.batch_id import id_with_release

SURVEY = (
    'name = "app"\nclients = 500\nepsilon = 1\nwindow = "100s"\nmin_batch = {}\n'
    'metrics.a = {{type = "boolean"}}'
)


def upload(cluster, sizes, task=None, prefix=""):
    """So many reports that name each release, in one group. Returns the release of each."""
    task, releases = task or cluster.task, list(Counter(sizes).elements())
    client = hc.Client(task)
    named = {client.report({}): release for release in releases}
    group = [Submission(task, f"{prefix}{at}", *each) for at, each in enumerate(named.items())]
    assert not any(cluster["shuffler"].intake.accept(group))
    return named


def counted(cluster):
    return Counter(
        dict(cluster["analyzer"].db.rows("SELECT release, sum(valid) FROM inbox GROUP BY 1"))
    )


def unsent(cluster, folder):
    files, found = cluster["shuffler"].store.files, []
    for (id,) in cluster["shuffler"].store.rows("SELECT id FROM outbox"):
        (folder / id).write_bytes(b"".join(files.chunks(id)))
        found.append(hc.Batch.load(folder / id))
    return found


def test_the_large_releases_get_batches_and_the_largest_if_there_are_too_many():
    assert own_batches({"1.10": 5, "1.9": 9, "dev": 5, "2": 4}, 5) == ["dev", "1.9", "1.10"]
    many = {f"0.{at}": 100 - at for at in range(90)}
    assert own_batches(many, 1) == [f"0.{at}" for at in range(MOST_BATCHES)]


@on_both_stores
def test_each_report_is_in_one_batch_and_each_batch_has_its_own_cover(
    make_cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr(postgres_store, "ROWS_AT_ONCE", 7)  # Some pages hold none of a release.
    cluster = make_cluster(survey=SURVEY.format(40)).start("shuffler")
    named = upload(cluster, {"1.10": 90, "1.9": 40, "1.8": 39, None: 3})
    named |= upload(cluster, {"1.10": 1}, prefix="alone")
    cluster.advance()
    batches = unsent(cluster, tmp_path)
    held = {x.release: Counter(named[report] for report in x if report in named) for x in batches}
    assert held == {"1.10": {"1.10": 91}, "1.9": {"1.9": 40}, None: {"1.8": 39, None: 3}}
    assert all(x.cover and x.parts == 3 and x.reports == held[x.release].total() for x in batches)
    assert len({report for x in batches for report in x}) == sum(map(len, batches))
    assert status(cluster.folder)["pending"] == 173
    cluster.start("analyzer").advance()
    assert counted(cluster) == {"1.10": 91, "1.9": 40, None: 42}
    assert cluster.counted() == status(cluster.folder)["counted"] == 173


@on_both_stores
def test_a_release_is_large_in_each_version_alone_and_no_batch_is_empty(make_cluster):
    cluster = make_cluster(survey=SURVEY.format(5))
    old, new = cluster.survey, cluster.next_version(SURVEY.format(5).replace(".a", ".b"))
    upload(cluster.start(), {"1.9": 4}, old, "old")
    upload(cluster, {"1.9": 5}, new, "new")
    cluster.advance()
    rows = cluster["analyzer"].db.rows("SELECT task, release, parts, valid FROM inbox ORDER BY 4")
    assert rows == [(old.id, None, None, 4), (new.id, "1.9", None, 5)]


@on_both_stores
def test_a_cut_that_fails_midway_sends_nothing(make_cluster, monkeypatch):
    cluster, shuffle, calls = make_cluster(survey=SURVEY.format(5)).start(), batcher.shuffle, []

    def third_fails(*arguments, **more):
        calls.append(1)
        if len(calls) == 3:
            raise OSError("no room")
        return shuffle(*arguments, **more)

    monkeypatch.setattr(batcher, "shuffle", third_fails)
    upload(cluster, sizes := {"1.10": 6, "1.9": 5, None: 1})
    cluster.advance()
    assert (len(calls), counted(cluster), cluster.check_ins()) == (3, {}, {})
    cluster.start("shuffler").work()
    assert (counted(cluster), cluster.check_ins()["active"]) == (sizes, 12)
    assert not [*cluster.folder.glob("shuffler/data/outbox/*")]


def test_only_a_surveys_answers_are_split(make_cluster):
    cluster = make_cluster(min_batch=1).start()
    for client, report in enumerate(reports_of(cluster.discovery, ["x"] * 3)):
        public = {"release": f"1.{client}", "check_in": "new=1, month=1, week=1, age=0"}
        assert cluster.post(cluster.discovery, client, report, **public).status_code == 202
    cluster.advance()
    assert cluster["selector"].db.rows("SELECT release, valid FROM inbox") == [(None, 3)]
    assert cluster.check_ins() == {}


@pytest.fixture
def split(make_cluster, tmp_path):
    cluster = make_cluster(survey=SURVEY.format(5)).start("shuffler")
    upload(cluster, {"1.10": 5, None: 1})
    cluster.advance()
    key = hc.PrivateKey.load(cluster.folder / "analyzer/analyzer.key")
    return cluster.task, key, sorted(unsent(cluster, tmp_path), key=lambda x: x.release is None)


@pytest.mark.parametrize("other", ["1.1", None])
def test_a_batchs_release_cannot_be_changed(split, other):
    task, key, (own, rest) = split
    assert hc.aggregate(task, own, rest, key=key, workers=0).reports == 6
    own.release = other
    with pytest.raises(hc.FileError, match="do not match its id"):
        hc.aggregate(task, own, key=key, workers=0)


def test_an_older_analyzer_refuses_every_batch_of_a_split_window(split, monkeypatch):
    monkeypatch.setattr(container, "VERSION", 2)
    for batch in split[2]:
        with pytest.raises(hc.FileError, match="upgrade hushcount"):
            hc.Batch.load(batch.origin)


def test_a_batch_with_text_for_a_release_is_damaged(split, tmp_path):
    batch = split[2][0]
    batch.release = "<b>"
    batch.save(tmp_path / "bad")
    with pytest.raises(hc.FileError, match="its release is not valid"):
        hc.Batch.load(tmp_path / "bad")


def test_a_release_gives_a_batch_of_discovery_no_new_coins(cluster):
    batch = hc.shuffle(cluster.discovery, reports_of(cluster.discovery, ["x"]))
    batch.id, batch.release = id_with_release(batch.id, "1"), "1"
    key = hc.PrivateKey.load(cluster.folder / "selector/selector.key")
    with pytest.raises(hc.FileError, match="states a release"):
        hc.select(cluster.discovery, batch, key=key)


def central(task, honest, windows):
    return vars(hc.privacy_spent(task, clients=honest, windows=windows).central)


def test_a_windows_batches_cost_their_maximum(make_cluster):
    cluster = make_cluster(survey=SURVEY.format(60))
    cluster.configure("shuffler", epsilon_cap=2.001)
    cluster.start()
    for _ in range(2):
        upload(cluster, {"1.10": 90, "1.9": 60, None: 3})
        cluster.advance()
    spent = cluster.read("/v1/privacy")
    assert (len(spent["batches"]), spent["windows"]) == (6, 2)
    assert spent["local"]["epsilon"] == pytest.approx(2)
    assert spent["central"] == central(cluster.task, 1, 2)
    assert spent["central_if_honest"] == central(cluster.task, 3, 2)
    assert not any("does not have" in note for note in spent["notes"])
    assert cluster["shuffler"].gauges()["epsilon_spent"] == pytest.approx(2)
    assert (
        problem(cluster.post(cluster.task, 0, hc.Client(cluster.task).report({}))) == "cap-reached"
    )


def test_a_window_that_a_backup_has_in_part_is_charged_once_as_lost(make_cluster, tmp_path):
    cluster = make_cluster(survey=SURVEY.format(60)).start()
    upload(cluster, {"1.10": 200, None: 1})
    cluster.advance()
    before = cluster.read("/v1/privacy")
    backup(cluster.folder, tmp_path / "copy")
    cluster.stop("analyzer")
    shutil.rmtree(data := cluster.folder / "analyzer/data")
    shutil.copytree(tmp_path / "copy/analyzer/data", data)
    db = cluster.start("analyzer")["analyzer"].db
    assert (counted(cluster), cluster.check_ins()["active"]) == ({"1.10": 200, None: 1}, 201)
    db.rows("DELETE FROM ledger WHERE reports = 1")
    db.rows("DELETE FROM inbox WHERE release ISNULL")
    cluster.advance()
    after = cluster.read("/v1/privacy")
    assert any("does not have, for 1 window" in note for note in after["notes"])
    for key in "local", "central", "central_if_honest":
        assert after[key] == pytest.approx(before[key], rel=1e-9)


def test_a_withheld_batch_is_not_published_beside_a_release_alone(make_cluster):
    cluster = make_cluster(survey=SURVEY.format(5)).start()
    upload(cluster, {None: 1})
    cluster.advance()
    db = cluster["analyzer"].db
    db.rows("UPDATE inbox SET state = 'withheld'")
    for release, withheld in ("1.10", 1), (None, 0):
        upload(cluster, {release: 5})
        cluster.advance()
        assert db.value("SELECT count(*) FROM inbox WHERE state = 'withheld'") == withheld


def test_the_disk_keeps_room_for_each_batchs_cover(make_cluster):
    need = {}
    for release in None, "1.10":
        cluster = make_cluster(survey=SURVEY.format(50)).start("shuffler")
        upload(cluster, {release: 100})
        need[release] = cluster["shuffler"].intake.disk._need().here
    cover = cluster["shuffler"].intake.disk._cover(cluster.task)
    assert need["1.10"] - need[None] >= 2 * cover * cluster.task.report_bytes > 0


def test_status_misses_no_report_of_a_window_that_is_cut_while_it_reads(make_cluster, monkeypatch):
    cluster, read = make_cluster(survey=SURVEY.format(5)).start(), _Sightings.read
    upload(cluster, {"1.10": 6, None: 4})

    def meanwhile(seen, role, sql):
        read(seen, role, sql)
        if role == "shuffler":
            cluster.advance()
            cluster["analyzer"].db.rows("DELETE FROM inbox WHERE release ISNULL")

    monkeypatch.setattr(_Sightings, "read", meanwhile)
    found = status(cluster.folder)
    assert (found["counted"], found["pending"]) == (6, 4)


@on_both_stores
def test_a_window_is_delivered_only_once_all_of_its_batches_are(make_cluster):
    cluster = make_cluster(survey=SURVEY.format(5)).start("shuffler")
    shuffler, window = cluster["shuffler"], cluster["shuffler"].window
    upload(cluster, {"1.10": 6, None: 4})
    cluster.advance()
    for size, runs in (6, []), (4, [(window, window)]):
        shuffler.store.rows("DELETE FROM outbox WHERE records = ?", size)
        told = shuffler.intake.windows.delivered()
        assert told == {"app": runs, f"app\n{cluster.task.id}": runs}
