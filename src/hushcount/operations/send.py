"""Playing many clients against a live shuffler, as `hushcount send` does."""

import itertools
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, NamedTuple

import numpy as np

from hushcount.bulk.columns import in_lists
from hushcount.bulk.parallel import Progress, run_jobs
from hushcount.bulk.randomness import RandomStream
from hushcount.device.errors import FileError, ServiceError, TaskError
from hushcount.device.http.environment import trusting
from hushcount.device.http.transport import BATCH_CLOSED, COLLECTION, Answer, back_off, parse_url
from hushcount.device.protocol import envelope, oprf
from hushcount.device.protocol.check_in import CHECK_IN, OLDER, RELEASE, CheckIn
from hushcount.device.protocol.documents import is_hex_32
from hushcount.device.protocol.metrics import Text, Value
from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import MAX_TASK_BYTES, DiscoveryTask, Task, may_succeed
from hushcount.device.record.span import Gathered
from hushcount.device.report.kinds import kind_of, seal
from hushcount.lab.app.releases import releases_of_clients
from hushcount.operations.ports import health, is_own, leads_straight_to
from hushcount.pipeline.reporting import draw_items, padded_item
from hushcount.services import ROLES
from hushcount.services.config import AppConfig, ShufflerConfig, read_secret
from hushcount.services.core.catalog import anonymous_tasks, need_tokens
from hushcount.services.shuffler.tokens import issue
from hushcount.survey.clients import Clients
from hushcount.tables.columns import fold

_JOB_CLIENTS = 1000
_CONNECTIONS = 8
_KEY_CHANGES = 10
_RELEASE = "release"


class Respondent(NamedTuple):
    """A survey's client: the values that it has, and its padded item if there is discovery."""

    values: dict[str, Value]
    padded: bytes
    release: str | None = None


def release_column(task: SurveyTask) -> Text | None:
    """What reads a table's releases along with its metrics. A metric's column stays private."""
    if any(fold(metric.column or metric.name) == _RELEASE for metric in task.metrics):
        return None
    taken = {metric.name for metric in task.metrics}
    names = itertools.chain([_RELEASE], (f"{_RELEASE} {at}" for at in itertools.count(2)))
    return Text(name=next(name for name in names if name not in taken), column=_RELEASE)


def respondents(
    task: SurveyTask, clients: Clients, note: Callable[[str], None]
) -> Iterator[Respondent]:
    """In random order, or a sorted file would give each window a few of its values.

    The clients may have a `release_column` beside the task's metrics. It is checked at once.
    """
    mixed = clients.take(np.random.default_rng().permutation(clients.count))
    if not (public := release_column(task)) or public.name not in mixed.columns:
        return _respondents(task, mixed, [None] * mixed.count)
    column = mixed.columns[public.name]
    named = releases_of_clients(column.values, column.codes, note)
    return _respondents(task, mixed, [named[code] for code in column.codes])


def _respondents(
    task: SurveyTask, mixed: Clients, releases: list[str | None]
) -> Iterator[Respondent]:
    columns = {metric.name: mixed.columns[metric.name] for metric in task.metrics}
    padded: Iterator[bytes] = itertools.repeat(b"")
    if found := task.discovery:
        padded = (padded_item(found, x) for x in draw_items(found, [mixed], RandomStream()))
    for row, release in enumerate(releases):
        cells = ((name, x.values[x.codes[row]]) for name, x in columns.items())
        values = {name: x for name, x in cells if x is not None}
        yield Respondent(values, next(padded), release)


def _public_headers(task: Task, item: str | Respondent) -> dict[str, str]:
    """Each client is seen once, so it is no new install, and has no age to show in retention."""
    if not (isinstance(task, SurveyTask) and isinstance(item, Respondent)):
        return {}
    check_in = CheckIn(item.release, new=False, first_in_month=True, age=OLDER)
    return {CHECK_IN: check_in.to_header()} | ({RELEASE: item.release} if item.release else {})


def _refuse_stranger(config: AppConfig) -> None:
    """No report goes to another deployment's shuffler that holds the port of this one's."""
    try:
        shuffler = ShufflerConfig.load(config.folder.parent / "shuffler")
        if not leads_straight_to(config.shuffler_url, shuffler):
            return
        answer = health(shuffler)
        if answer.json.get("role") not in ROLES or is_own(shuffler, answer):
            return
    except (FileError, OSError):  # The shuffler's folder is its own operator's.
        return
    raise ServiceError(
        f"another deployment holds {shuffler.url}; stop it, or change this one's ports"
    )


def send(
    config: AppConfig,
    tasks: Sequence[Task],
    items: Iterable[str] | Iterable[Respondent],
    patience: float,
    workers: int | None,
    progress: Progress,
) -> int:
    """Post each item to every task, as a new client. Returns the number of clients.

    A survey's `family` takes what `respondents` gives. A request that fails is repeated, with the
    same bytes, for `patience` seconds.
    """
    config.refuse_exposure()
    _refuse_stranger(config)
    secret = None
    if need_tokens(tasks):
        if not config.client_secret_file:
            raise config.needs("client_secret_file, to sign tokens for a task that needs them")
        secret = read_secret(config.client_secret_file)
    work = partial(_send_some, config, secret, tasks, patience)
    clients = 0
    try:
        for count in run_jobs(work, in_lists(items, _JOB_CLIENTS), workers):
            clients += count
            progress(count)
    except ServiceError as error:
        done = f" (at least {clients:,} clients were sent)" if clients else ""
        raise ServiceError(f"{error}{done}") from None
    return clients


def _send_some(
    config: AppConfig,
    secret: str | None,
    trusted: Sequence[Task],
    patience: float,
    items: list[Any],
) -> int:
    with closing(_Line(config, patience)) as line:
        tasks = [line.current(task) for task in trusted]
    anonymous = anonymous_tasks(trusted)

    def send_share(share: list[Any]) -> None:
        with closing(_Line(config, patience)) as line:
            for item in share:
                bearer = {}
                if secret:
                    token = issue(secret, secrets.token_hex(16), config.audience, patience + 3600)
                    bearer = {"Authorization": f"Bearer {token}"}
                for task in tasks:
                    headers = {} if task.id in anonymous else bearer
                    report = _seal(task, item, partial(line.evaluate, task, headers))
                    line.submit(task, report, headers | _public_headers(task, item))

    with ThreadPoolExecutor(_CONNECTIONS) as threads:
        list(threads.map(send_share, (items[at::_CONNECTIONS] for at in range(_CONNECTIONS))))
    return len(items)


def _seal(task: Task, item: str | Respondent, evaluate: Callable[[bytes], bytes]) -> bytes:
    kind = kind_of(task)
    if isinstance(item, Respondent):
        if isinstance(task, DiscoveryTask):
            return envelope.seal(task, item.padded, evaluate if task.oprf else None)
        return kind.seal(task, Gathered(item.values))
    return seal(task, kind.prepare(task, item, False), evaluate)


class _Line:
    """A connection that retries. It uses http.client, which is several times as fast as httpx."""

    def __init__(self, config: AppConfig, patience: float) -> None:
        self._url, self._patience = parse_url(config.shuffler_url), patience
        self._keys: dict[str, str] = {}
        host, port = self._url.host, self._url.port
        if self._url.scheme == "https":
            self._http: HTTPConnection = HTTPSConnection(
                host, port, timeout=30, context=trusting(config.ca_file)
            )
        else:
            self._http = HTTPConnection(host, port or 80, timeout=30)

    def current(self, trusted: Task) -> Task:
        task = Task.from_json(self._insist(200, "GET", f"{trusted.id}/current", None, {}).body)
        if not may_succeed(trusted, task):
            raise TaskError(
                "the shuffler offers a task that may not succeed the app's: it measures something "
                "else, or has other keys or weaker privacy; check the shuffler's tasks"
            )
        return task

    def evaluate(self, task: Task, headers: dict[str, str], message: bytes) -> bytes:
        """The OPRF's output, under the key of the batch that is open."""
        request = oprf.Request(message)
        for _ in range(_KEY_CHANGES):
            public = self._keys[task.id] = self._keys.get(task.id) or self._open_key(task)
            path = f"{task.id}/oprf/{public}"
            answer = self._insist(200, "POST", path, request.blinded, headers)
            if answer.problem != BATCH_CLOSED:
                return request.finish(bytes.fromhex(public), answer.body)
            del self._keys[task.id]
        raise ServiceError("the shuffler's OPRF key keeps changing; check its clock and its log")

    def _open_key(self, task: Task) -> str:
        public = self._insist(200, "GET", f"{task.id}/oprf", None, {}).json.get("public_key")
        if not is_hex_32(public):
            raise ServiceError(f"{self._url} gave no OPRF key; check shuffler_url")
        return public

    def submit(self, task: Task, report: bytes, headers: dict[str, str]) -> None:
        self._insist(202, "POST", f"{task.id}/reports", report, headers)

    def close(self) -> None:
        self._http.close()

    def _insist(self, wanted: int, *request: Any) -> Answer:
        deadline, failures = time.monotonic() + self._patience, 0
        while (answer := self._try(*request)).status != wanted or answer.stopped:
            if answer.problem == BATCH_CLOSED and wanted == 200:
                break
            if answer.stopped:
                raise ServiceError(
                    "the shuffler's privacy cap is spent, so collection has stopped; "
                    "to go on, raise epsilon_cap in its config and send it SIGHUP"
                )
            failures += 1
            wait = back_off(failures, 4, answer.wait(time.time()))
            if answer.problem == "unknown-task":
                raise ServiceError(
                    "the shuffler does not know this task; list it in the shuffler's config, "
                    "as `hushcount update` does, and send the shuffler SIGHUP, "
                    "or see with `hushcount check` whether it is another deployment's"
                )
            if answer.is_final or answer.status == 401:
                raise ServiceError(f"the shuffler refused ({answer.problem}); check its config")
            if time.monotonic() + wait > deadline:
                if answer.problem == "anonymous-limit":
                    raise ServiceError(
                        "no more anonymous uploads are taken from here in this window; raise "
                        "anonymous_per_address and anonymous_per_window in the shuffler's config "
                        "and send it SIGHUP, and do not send through a relay"
                    )
                raise ServiceError(
                    f"gave up on the shuffler at {self._url} ({answer.problem}); "
                    "`hushcount serve` starts it"
                )
            time.sleep(wait)
        return answer

    def _try(self, method: str, path: str, body: bytes | None, headers: dict[str, str]) -> Answer:
        try:
            self._http.request(
                method, f"{self._url.path.rstrip('/')}/v1/tasks/{path}", body, headers
            )
            reply = self._http.getresponse()
            said = {name: reply.getheader(name, "") for name in ("Retry-After", COLLECTION)}
            return Answer(reply.status, reply.read(MAX_TASK_BYTES), said)
        except (OSError, HTTPException):
            self._http.close()
            return Answer(0)
