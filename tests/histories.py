"""Giving an analyzer a past in moments: batches that are counted without being sealed."""

import hashlib
import secrets
import zlib

from hushcount.bulk.randomness import RandomStream
from hushcount.pipeline.cover import cover_plaintexts, draw_cover
from hushcount.services.core.service import DAY
from hushcount.survey.answers.randomizer import randomize_clients
from hushcount.survey.answers.rows import read_clients
from hushcount.survey.sketch import SurveySketch
from hushcount.survey.users import keys_of


def sketch_of(task, rows, seed, covered=True):
    sketch, random = SurveySketch(task), RandomStream(hashlib.sha256(b"%d" % seed).digest())
    for plaintexts in randomize_clients(task, read_clients(task.metrics, rows), random):
        sketch.add_plaintexts(plaintexts)
    cover = draw_cover(task, random) if covered else 0
    for plaintexts in cover_plaintexts(task, cover, random):
        sketch.add_plaintexts(plaintexts)
    sketch.set_cover_aside(cover, "the batch")
    return sketch


def store(analyzer, task, window, rows, since=None, release=None):
    """Count a batch with its cover. Returns its sketch and its file.

    With `since` it is one from before there was cover, which waited from that window on.
    """
    seed = window + (zlib.crc32(release.encode()) << 32 if release else 0)
    sketch, id = sketch_of(task, rows, seed, since is None), secrets.token_hex(32)
    sketch.note_windows(windows := (since or window, window), sketch.reports)
    sketch.save(analyzer.sketches / id)
    records, cover = sketch.reports + sketch.cover, sketch.cover if since is None else None
    analyzer.db.rows(
        "INSERT INTO inbox (id, task, checksum, records, first_window, last_window, received, "
        "state, valid, cover, release) VALUES (?, ?, '', ?, ?, ?, 0, 'done', ?, ?, ?)",
        *(id, task.id, records, *windows, sketch.reports, cover, release),
    )
    return sketch, analyzer.sketches / id


def check_in(analyzer, task, window, count, check_in):
    """Add this many uploads with one check-in, or with None, to a window's totals."""
    for key in keys_of(check_in, task.calendar.start_of(window)):
        analyzer.db.rows(
            "INSERT INTO check_ins VALUES (?, ?, ?, ?) "
            "ON CONFLICT DO UPDATE SET count = count + excluded.count",
            *(task.name, window, key, count),
        )


def pass_days(cluster, days):
    """A day at a time, since the analyzer doubts a clock that jumps."""
    for _ in range(days):
        cluster.advance(DAY / cluster.window)


def discover(analyzer, task, window, items, metric=""):
    for item in items:
        analyzer.db.rows(
            "INSERT INTO discovered VALUES (?, ?, ?, ?)", item, task.name, window, metric
        )


def refusal(cluster, path, **query):
    """The cause that the read API gives for a bad request."""
    token = cluster.secret("analyzer/read.token")
    response = cluster.request("analyzer", "GET", path, token, params=query)
    assert response.status_code == 400, response.text
    return response.json()["detail"]
