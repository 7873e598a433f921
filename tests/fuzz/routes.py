"""Every route of the three roles, from the bytes on the wire.

An input is a byte for the role, a byte for where the request is cut in two, and the request. Names
such as $READ stand for what cannot be guessed. A body after $FILE gets a container's checksums, and
`$JWT(claims)` is signed. The servers keep their state, so a finding may need an earlier input too.
"""

import atexit
import dataclasses
import hashlib
import json
import logging
import re
from functools import cache
from unittest import mock

import jwt
from deployments import Cluster
from support import frequency_task

import hushcount as hc
from fuzz.common import PRIVATE, check_message, fixed, pick, scratch, small_tasks
from fuzz.containers import with_checksums, without_checksums
from fuzz.wire import exchange
from hushcount.device.protocol.check_in import CheckIn
from hushcount.pipeline import shuffling
from hushcount.services import ROLES
from hushcount.services.core.problems import PROBLEMS
from hushcount.services.core.service import log
from hushcount.services.shuffler.probe import PROBE_ID
from hushcount.shuffling.batch_id import id_with_release
from hushcount.survey.users import keys_of

_METRICS = """
name = "app"
clients = 100
epsilon = 8
window = "1d"
min_batch = 2
consent = "opt-in"
independent = true
metrics.dark = { type = "boolean" }
metrics.ms = { type = "number", edges = [0, 10, 20], unit = "ms", by = "dark" }
metrics.run = { type = "event", values = ["fix"], max = 4, edges = [0, 10], by = "dark" }
metrics.error = { type = "text", discover = true, max_bytes = 16 }
discovery = { window = "1d", epsilon = 8, max_item_bytes = 16 }
"""
_ROW = {"dark": True, "ms": 5, "run": "fix", "run.amount": 3, "error": "a"}
_KINDS = "survey", "frequency", "discovery", "anonymous"
_SECRETS = {
    "READ": "analyzer/read.token",
    "TO_ANALYZER": "shuffler/to-analyzer.token",
    "TO_SELECTOR": "shuffler/to-selector.token",
    "FROM_SELECTOR": "selector/to-analyzer.token",
}
# Any element will do, and this is the generator of ristretto255.
_BLINDED = bytes.fromhex("e2f2ae0a6abc4e71a884a961c500515f58e30b6aa582dd8db6a65945e08d2d76")
_READERS = {
    b"/v1/sync": b"/v1/privacy /v1/status /privacy /?task=frequency",
    b"/v1/check-ins": b"/v1/users /?days=all /retention /users.csv /retention.csv /releases",
    b"/v1/batches": b"/v1/metrics /v1/compare /v1/privacy /?metric=run /releases /?days=all",
}
"""What the analyzer takes on a route must not break the addresses that show it."""


@cache
def _deployment():
    """Servers that hold two windows of results, and what the names in an input stand for."""
    cluster = Cluster(folder := scratch("deployment"), survey=_METRICS)
    atexit.register(cluster.shut_down)
    single = frequency_task(min_batch=2, window_seconds=cluster.window)
    cluster.frequency = cluster.add_task(fixed(single, analyzer_key=cluster.survey.analyzer_key))
    terms = {"analyzer_key": cluster.survey.analyzer_key, "window_seconds": cluster.window}
    anonymous = dataclasses.replace(small_tasks()["app"], name="open", **terms)
    cluster.anonymous = cluster.add_task(anonymous)
    (folder / "shuffler/installs.secret").write_text("5e" * 32)
    enrolment = {"open_enrolment": True, "enrolment_secret_file": "installs.secret"}
    hops = {"trusted_proxies": ["127.0.0.1"], "relays": ["198.51.100.0/24"]}
    cluster.configure("shuffler", origins=["https://app.example"], **enrolment, **hops)
    cluster.start()
    for new in True, False:
        for release in "1.9", "1.10.0":
            check_in = CheckIn(release, new, new, 0 if new else None)
            cluster.answer([_ROW] * 3, prefix=f"{release} ", release=release, check_in=check_in)
        cluster.send({"a": 6}, cluster.frequency, cluster.discovery)
        cluster.advance()
    names = {name: cluster.secret(path) for name, path in _SECRETS.items()}
    names |= {kind.upper(): getattr(cluster, kind).id for kind in _KINDS}
    names["OPRF"] = cluster.oprf_key(cluster.discovery)
    names["PROBE"] = PROBE_ID
    return cluster, {name.encode(): value.encode() for name, value in names.items()}


class _Lines(logging.Handler):
    def __init__(self):
        super().__init__()
        self.lines = []

    def emit(self, record):
        self.lines.append(record.getMessage())


def run(data):
    role, data = pick(ROLES, data)
    cut, data = pick(range(256), data)
    request = _filled(data)
    statuses = _ask(role, request[:cut], request[cut:])
    if role != "shuffler" and 202 in statuses:
        _process(role)
    for route, readers in _READERS.items():
        if role == "analyzer" and route in request and {200, 202} & {*statuses}:
            path, _ = pick(readers.split(), hashlib.sha256(data).digest())
            assert _ask(role, _filled(_request(b"GET " + path, b"$READ"))) == [200]


def _filled(data):
    cluster, names = _deployment()
    own = hashlib.sha256(data).hexdigest()
    names = names | {b"ID": own.encode()}
    if b"$CLIENT" in data:
        names[b"CLIENT"] = cluster.token(own).encode()
    if b"$NEW_REPORTS" in data:
        batch = _batch_of_a_release()
        names |= {b"NEW_ID": batch.id.encode(), b"NEW_REPORTS": b"".join(batch)}

    def signed(found):
        secret = cluster.secret("app/clients.secret")
        return jwt.api_jws.encode(found[1], secret, "HS256").encode()

    data = re.sub(rb"\$([A-Z_]+)", lambda found: names.get(found[1], found[0]), data)
    head, gap, body = re.sub(rb"\$JWT\((.*)\)", signed, data).partition(b"\r\n\r\n")
    if body.startswith(b"$FILE"):
        body = with_checksums(body.removeprefix(b"$FILE"))
    return head.replace(b"$LENGTH", b"%d" % len(body)) + gap + body


def _ask(role, *pieces):
    """The statuses of the answers, each of which is checked."""
    cluster, names = _deployment()
    failures, logged = [], _Lines()

    def failed(error):
        failures.append(error)
        return "internal"

    with (
        mock.patch("hushcount.services.http.app.problem_of", failed),
        mock.patch.object(log, "handlers", [logged]),
    ):
        written = cluster._loop.run_until_complete(exchange(cluster.apps[role], pieces))
    if failures:
        raise failures[0]
    statuses = [int(each[9:12]) for each in written if each.startswith(b"HTTP/1.1 ")]
    assert all(status < 500 for status in statuses), statuses
    said = "\n".join(logged.lines).encode()
    for each in written:
        if (start := each.find(b'{"type": "')) >= 0 and b'"retry"' in each:
            problem = json.loads(each[start:])
            assert PROBLEMS[problem["type"].rpartition(":")[2]].status == problem["status"]
            check_message(problem.get("detail", problem["title"]))
            said += each if role != "analyzer" else b""
    assert PRIVATE.encode() not in said
    # A page may repeat what it was asked for, such as a metric's name, even if that is a token.
    asked = re.sub(rb"(?im)^authorization:.*", b"", b"".join(pieces))
    for secret in (names[name.encode()] for name in _SECRETS):
        assert secret not in said and (secret in asked or secret not in b"".join(written))
    return statuses


def _process(role):
    """An upload that was taken is counted, or is set aside for good. None may wait for ever."""
    service, failures = _deployment()[0][role], []
    fail = service.inbox._fail

    def noted(id, error):
        failures.append(error)
        fail(id, error)

    with mock.patch.object(service.inbox, "_fail", noted), mock.patch.object(log, "disabled", True):
        service.work()
    if service.inbox.gauges()["inbox_waiting"]:
        raise AssertionError("an upload is stuck") from (failures or [None])[-1]


def _request(line, token=None, body=None, *headers):
    lines = [line + b" HTTP/1.1", b"Host: a", *headers]
    lines += [b"Authorization: Bearer " + token] if token else []
    lines += [] if body is None else [b"Content-Length: $LENGTH"]
    return b"\r\n".join([*lines, b"", body or b""])


def seeds():
    common = [_request(b"GET " + path) for path in (b"/healthz", b"/metrics", b"/openapi.json")]
    requests = {"shuffler": _to_shuffler(), "selector": [], "analyzer": _to_analyzer()}
    for role, request in _uploads():
        requests[role].append(request)
    return [bytes([at, 0]) + x for at, role in enumerate(ROLES) for x in requests[role] + common]


def _to_shuffler():
    cluster, _ = _deployment()
    report = PRIVATE.encode().ljust(cluster.survey.report_bytes, b"r")
    nameless = PRIVATE.encode().ljust(cluster.anonymous.report_bytes, b"r")
    post, origin = b"POST /v1/tasks/$SURVEY/reports", b"Origin: https://app.example"
    claims = {"sub": PRIVATE, "aud": "hushcount", "iat": 1, "nbf": 1, "exp": 2**33}
    chunks = b"%x\r\n%s\r\n0\r\nA: b\r\n\r\n" % (len(report), report)
    release, check_in = b"Hushcount-Release: ", b"Hushcount-Check-In: "
    first = release + b"1.10.0", check_in + b"release=1.10.0, new=1, month=1, week=1, age=0"
    older = release + b"dev", check_in + b"release=2, new=0, month=0, week=1, age=older"
    anonymous, forwarded = b"POST /v1/tasks/$ANONYMOUS/reports", b"X-Forwarded-For: 192.0.2.1"
    asks = (
        b"Access-Control-Request-Method: POST",
        b"Access-Control-Request-Headers: hushcount-release",
    )
    return [
        _request(post, b"$CLIENT", report, *first),
        _request(post, b"$CLIENT", report, check_in + b"new=0, month=0, week=0"),
        _request(anonymous, None, nameless, forwarded, *older),
        _request(anonymous, None, nameless, forwarded + b", 198.51.100.7", *first),
        _request(b"OPTIONS /v1/tasks/$ANONYMOUS/reports", None, None, origin, *asks),
        _request(b"POST /v1/tasks/$PROBE/reports", None, b"", forwarded, b"Via: [::1]", *first),
        _request(b"GET /v1/tasks/$PROBE/current?a", None, None, b"Hushcount-Unfiltered: 1"),
        _request(post, b"$CLIENT", report, origin, b"Expect: 100-continue"),
        _request(post, b"$JWT(%s)" % json.dumps(claims).encode(), report),
        _request(post, b"$CLIENT", None, b"Transfer-Encoding: chunked") + chunks,
        _request(post, b"$CLIENT", report, b"Connection: upgrade", b"Upgrade: h2c"),
        _request(b"OPTIONS /v1/enrol", None, None, origin, asks[0]),
        _request(b"POST /v1/enrol", None, b"", b"X-Forwarded-For: 192.0.2.1, [2001:db8::1]:80"),
        _request(b"POST /v1/enrol", b"$CLIENT", b""),
        _request(b"GET /v1/tasks") + _request(b"HEAD /v1/tasks/$DISCOVERY/oprf"),
        _request(b"GET /v1/tasks/$FREQUENCY/current", None, None, b'If-None-Match: "$FREQUENCY"'),
        _request(b"POST /v1/tasks/$DISCOVERY/oprf/$OPRF", b"$CLIENT", _BLINDED),
    ]


def _to_analyzer():
    dates = "from=2023-11-14&to=2023-11-16T00:00:00Z"
    paths = f"""
        /v1/metrics?{dates}&method=joint&survey=app /v1/metrics/ms?compare=true&from=19675&to=19676
        /v1/users?{dates} /v1/compare?a=1.9&b=v1.10.0&{dates} /v1/metrics?release=1.9
        /v1/metrics/error?item=a&item=b /v1/estimates?item=a&task=frequency&method=plain&{dates}
        /v1/top?window=19675 /v1/trend?item=a&other=0&{dates} /v1/privacy /v1/status /style.css
        /v1/discovered?metric=error&limit=5&offset=0&task=app&{dates} /?days=7 /?metric=ms&{dates}
        /?metric=error&item=a /?task=frequency&item=a&window=19675 /metrics.csv?{dates} /privacy.csv
        /top.csv?window=19675 /watched.csv /trend.csv?metric=dark /trend.csv?item=a /discovered.csv
        /v1/metrics/run?shifts=true&group=true&release=1.10.0 /v1/users?survey=app&release=1.9
        /v1/privacy?release=1.9 /v1/discovered?release=1.9 /?release=1.9&days=all /?survey=open
        /?metric=run&show=kind_mean&kind=fix /?metric=ms&group=true&show=above&release=1.10.0
        /?days=30&shown=2023-11-14_2023-11-15&from=2023-11-14&to=2023-11-15
        /releases?a=1.9&b=1.10.0&{dates} /releases.csv?a=1.9&b=1.10.0 /retention?days=90 /privacy
        /retention.csv /users.csv?release=1.9 /trend.csv?metric=run&group=true /releases/?a=1
        /download/metrics.csv?survey=app&metric=ms /?task=frequency&show=other /sign-in /icon.svg
    """
    looked_up = {
        "items": ["a", 1],
        "task": "frequency",
        "method": "joint",
        "from": 1,
        "to": "19676",
    }
    told = {"epsilon_cap": 9.5, "cap_reached": False, "windows": 2, "local_epsilon": 16}
    told["open_enrolment"] = {"per_address": 10, "per_window": 100}
    told |= {"spent": 16, "delivered": {"app": [[19_675, 19_676]]}}
    totals = keys_of(CheckIn("1.9", True, True, 0), 1_700_000_000)
    parcel = {"id": "$ID", "task": "$SURVEY", "window": 19_675, "totals": dict.fromkeys(totals, 3)}
    browser = b"Accept: text/html"
    return [
        _request(
            b"POST /v1/check-ins", b"$TO_ANALYZER", json.dumps({"parcels": [parcel]}).encode()
        ),
        _request(b"GET /metrics.csv?release=3&from=2023", b"$READ", None, browser),
        _request(b"POST /users.csv?days=7", None, b"token=$READ", browser),
        *(_request(b"GET " + path.encode(), b"$READ") for path in paths.split()),
        _request(b"POST /v1/estimates", b"$READ", json.dumps(looked_up).encode()),
        _request(b"POST /v1/sync", b"$TO_ANALYZER", json.dumps(told).encode()),
        _request(b"POST /sign-in?days=7", None, b"token=$READ", b"X-Forwarded-Proto: https"),
        _request(b"POST /sign-out", None, b"", b"Cookie: hushcount=a.b; c=d"),
    ]


def _uploads():
    cluster, _ = _deployment()
    found = [cluster.seal(cluster.discovery, f"seed {at}", "a") for at in range(6)]
    stored = [
        ("analyzer", hc.shuffle(x, hc.report(x, values, workers=0)), b"batches", b"$TO_ANALYZER")
        for x, values in [(cluster.survey, [_ROW] * 2), (cluster.frequency, ["a"] * 2)]
    ]
    batch, key = hc.shuffle(cluster.discovery, found), cluster.folder / "selector/selector.key"
    release = hc.select(cluster.discovery, batch, key=hc.PrivateKey.load(key), workers=0)
    stored.append(("selector", batch, b"batches", b"$TO_SELECTOR"))
    stored.append(("analyzer", release, b"releases", b"$FROM_SELECTOR"))
    for role, file, path, token in stored:
        file.windows = (19_676, 19_676)
        body = b"$FILE" + without_checksums(file)
        for kind in _KINDS:
            body = body.replace(getattr(cluster, kind).id.encode(), b"$" + kind.upper().encode())
        # Under its own id a file is counted, once. Under a new one, each change to it is read.
        for id in file.id.encode(), b"$ID":
            line = b"PUT /v1/%s/%s" % (path, id)
            yield role, _request(line, token, body.replace(file.id.encode(), id))
    file = _batch_of_a_release()
    header = without_checksums(file).partition(b"\0")[0].replace(file.id.encode(), b"$NEW_ID")
    body = b"$FILE" + header.replace(file.task_id.encode(), b"$SURVEY") + b"\0$NEW_REPORTS"
    yield "analyzer", _request(b"PUT /v1/batches/$NEW_ID", b"$TO_ANALYZER", body)


def _batch_of_a_release():
    """Its reports are new, so whatever its header is changed to say is counted or refused."""
    survey = _deployment()[0].survey
    with mock.patch.object(shuffling, "draw_cover", return_value=3):
        batch = hc.shuffle(survey, hc.report(survey, [_ROW] * 2, workers=0), workers=0)
    batch.release, batch.parts, batch.windows = "1.10.0", 2, (19_676, 19_676)
    batch.id = id_with_release(batch.id, batch.release)
    return batch
