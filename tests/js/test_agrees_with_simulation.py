"""Real clients in both languages, through the real services, against `simulate_app` on one log."""

import datetime
import random

import pytest
from bridge import bridged
from js.nodejs import node

import hushcount as hc

START = datetime.datetime(2023, 11, 21, tzinfo=datetime.UTC)  # A month and three weeks turn.
DAYS = 14
HEAD = 'name = "tool"\nclients = 20\nepsilon = 12\nmin_batch = 4\n'
# No figure below depends on which run or event is drawn. The second survey has one question, so
# its intervals have next to no width.
SURVEYS = {
    "crashes": """
        metrics.os = { type = "choice", values = ["linux", "windows"] }
        metrics.crashed = { type = "boolean", default = false, reset = true, by = "os" }
    """,
    "events": """
        metrics.crashed = { type = "boolean", default = false, reset = true }
        metrics.run = { type = "event", max = 2 }
    """,
}
IN_NODE = """
    import { memoryStorage, Telemetry } from "hushcount";
    const { survey, url, runs } = given, storages = {};
    for (const { token, now, release, values, events } of runs) {
      await fetch(`${url}/${now}`, { method: "PUT" });
      const storage = (storages[token] ??= memoryStorage()), clock = () => 1000 * now;
      const app = new Telemetry(survey, { url, token, release, storage, clock, strict: true });
      for (const name in values) app.record(name, values[name]);
      for (const name of events) app.event(name);
      await app.close({ timeout: 60 });
    }
"""


def log_of_a_rollout():
    draw, rows = random.Random(1), []
    for user in range(30):
        first, upgrade = draw.choice([0, draw.randrange(DAYS)]), draw.uniform(4, 9)
        system = draw.choice(["Linux", "windows"])
        for day in range(first, min(DAYS, first + draw.randrange(1, 40))):
            for minute in draw.sample(range(1440), draw.choice([0, 1, 1, 2])):
                new = day + minute / 1440 > upgrade
                rows.append(
                    {
                        "user": f"u{user}",
                        "time": START + datetime.timedelta(days=day, minutes=minute),
                        "release": "v1.10.0" if new else "1.9.0",
                        "os": system,
                        "crashed": draw.random() < (0.5 if new else 0.1) or None,
                        "run": "any" if draw.random() < 0.6 else None,
                    }
                )
    return sorted(rows, key=lambda row: row["time"])


def in_python(cluster, runs):
    for number, run in enumerate(runs):
        cluster.now = run["now"]
        cluster.work()
        with hc.Telemetry(
            cluster.survey,
            cluster.url("shuffler"),
            token=run["token"],
            release=run["release"],
            state=cluster.folder / "states" / run["user"],
            transport=cluster,
            clock=lambda: cluster.now,
            strict=True,
            background=False,
        ) as app:
            for name, value in run["values"].items():
                app.record(name, value)
            for name in run["events"]:
                app.event(name)
            assert not app.flush(timeout=60).problem, number


def in_node(cluster, runs):
    with bridged(cluster) as url:
        node(IN_NODE, {"survey": cluster.survey.to_json(), "url": url, "runs": runs})


def figures(document):
    for metric in document["metrics"]:
        for results in metric, *metric.get("groups", ()):
            if results is metric or results["kind"] == "value":
                yield from results["values"]
                yield from filter(None, [results.get("count")])


@pytest.mark.parametrize("kind", SURVEYS)
@pytest.mark.parametrize("play", [in_python, in_node])
def test_real_clients_give_what_the_simulation_says(make_cluster, play, kind):
    text, rows = HEAD + SURVEYS[kind], log_of_a_rollout()
    cluster = make_cluster(survey=text)
    cluster.now, names = START.timestamp(), list(cluster.survey.by_name)
    cluster.start()
    tokens = {row["user"]: cluster.token(row["user"]) for row in rows}
    runs = [
        {
            "user": row["user"],
            "token": tokens[row["user"]],
            "now": row["time"].timestamp(),
            "release": row["release"],
            "values": {x: row[x] for x in names if x != "run" and row[x]},
            "events": [x for x in names if x == "run" and row[x]],
        }
        for row in rows
    ]
    play(cluster, runs)
    cluster.advance()
    cluster.work()

    log = {name: [row[name] for row in rows] for name in ("user", "time", "release", *names)}
    metrics, days = hc.MetricsFile.from_toml(text), {"from": f"{START:%Y-%m-%d}"}
    for release in None, "1.9.0", "1.10.0":
        simulated = hc.simulate_app(log, metrics, release=release, seed=1).to_dict()
        query = days | ({"release": release} if release else {})
        users, real = cluster.read("/v1/users", **query), cluster.read("/v1/metrics", **query)
        for key in "windows", "weeks", "months", "releases", "retention":
            assert users[key] == simulated["users"][key]
        assert real["reports"] == simulated["reports"] > 30
        assert real.get("covered") == simulated["covered"]
        pairs = list(zip(figures(real), figures(simulated), strict=True))
        # At this ε one answer in the whole log is seldom changed, and four almost never.
        slack = 3 / real["reports"]
        assert pairs
        for ours, theirs in pairs:
            estimate = ours.get("share", ours.get("estimate"))
            reach = max(estimate - ours["low"], ours["high"] - estimate)
            assert estimate == pytest.approx(theirs["true"], abs=slack + 4 * reach)
