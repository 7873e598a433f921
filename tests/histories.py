"""Giving an analyzer a past in moments: batches that are counted without being sealed."""

import hashlib
import secrets

from hushcount.bulk.randomness import RandomStream
from hushcount.services.analyzer.withholding import publish_if_enough
from hushcount.survey.data import read_clients
from hushcount.survey.randomizer import randomize_clients
from hushcount.survey.sketch import SurveySketch


def sketch_of(task, rows, seed):
    sketch, random = SurveySketch(task), RandomStream(hashlib.sha256(b"%d" % seed).digest())
    for plaintexts in randomize_clients(task, read_clients(task.metrics, rows), random):
        sketch._add_plaintexts(plaintexts)
    return sketch


def store(analyzer, task, window, rows, since=None):
    """Count a batch, which is withheld if it is small. Returns its sketch and its file."""
    sketch, id = sketch_of(task, rows, window), secrets.token_hex(32)
    sketch._note((since or window, window), count := sketch.reports)
    sketch.save(analyzer.results.folder / id)
    with analyzer.db.transaction() as sql:
        sql.execute(
            "INSERT INTO inbox (id, task, checksum, records, first_window, last_window, received, "
            "state, valid, senders) VALUES (?, ?, '', ?, ?, ?, 0, 'withheld', ?, ?)",
            (id, task.id, count, since or window, window, count, count),
        )
        publish_if_enough(sql, task)
    return sketch, analyzer.results.folder / id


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
