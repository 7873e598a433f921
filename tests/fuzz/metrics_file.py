"""The metrics file, from its bytes to metrics that a task can carry."""

import json
from importlib.resources import files

import hushcount as hc
from fuzz.common import may_refuse, scratch
from hushcount.device.protocol import documents
from hushcount.device.protocol.survey import SurveyTask

_EVERY_KEY = """
name = "app"
clients = 1e4
window = "7d"
start = 2026-01-05T00:00:00Z
every = 2
min_batch = 10
anonymous = true
consent = "opt-in"
independent = true
budget = { central_epsilon = 2, period = "365d", delta = 1e-8 }
discovery = { window = "14d", epsilon = 4, max_item_bytes = 64, oprf = false }
metrics.os = { type = "choice", values = ["é", 2, true, 3.9, "3.10"], default = 2, column = "OS" }
metrics.dark = { type = "boolean", default = false, reset = true, weight = 2 }
metrics.ms = { type = "number", edges = [0, 0.5, 10], default = 1, by = "os" }
metrics.kb = { type = "number", range = [1, 1e3], bins = 3, scale = "log", unit = "kB" }
metrics.run = { type = "event", values = ["a"], max = 6, edges = [0, 9], unit = "ms", by = "os" }
metrics.wait = { type = "event", range = [0, 60], bins = 2, weight = 0.5 }
metrics.file = { type = "text", target = 0.01 }
metrics.crash = { type = "event" }
metrics.page = { type = "text", by = "dark", target = [0.001, 0.1] }
metrics.tags = { type = "set", values = ["a", "b"], max = 1, default = ["a"] }
metrics."a.b" = { type = "text", discover = true, max_bytes = 32, description = "Why" }
"""


def run(data):
    read = None
    with may_refuse():
        read = hc.MetricsFile.load(scratch("metrics.toml", data))
    if read is None:
        return
    assert read.clients > 0 and read.epsilon > 0
    assert 0 <= read.window_offset < read.window_seconds
    assert 0 <= read.discovery_window_offset < read.discovery_window_seconds
    assert {*read.weights, *read.targets} <= {metric.name for metric in read.metrics}
    assert read.consent in ("opt-in", "opt-out")
    assert type(read.anonymous) is type(read.independent) is bool
    written = json.dumps(documents.to_plain(read.metrics), ensure_ascii=False).encode()
    assert SurveyTask.read_field("metrics", documents.parse(written)) == read.metrics


def seeds():
    example = files("hushcount.lab.survey").joinpath("notes-app.toml").read_text("utf-8")
    short = 'name = "a"\r\nclients = 9\r\nepsilon = 1\r\nstart = 2026-01-05\r\n[metrics.a]\r\n'
    short += 'type = "boolean"\r\n'
    made = [
        example.encode(),
        _EVERY_KEY.encode(),
        short.encode("utf-8-sig"),
        short.encode("utf-16"),
    ]
    for seed in made:  # Changes to a seed that is refused would seldom get past that refusal.
        hc.MetricsFile.load(scratch("metrics.toml", seed))
    return made
