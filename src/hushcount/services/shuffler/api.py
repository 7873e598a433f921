"""The shuffler's routes."""

import json
from functools import lru_cache, partial

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.device.errors import OprfError
from hushcount.device.http.transport import COLLECTION, WINDOW_LEFT
from hushcount.device.protocol.oprf import parse_element
from hushcount.device.protocol.task import Task
from hushcount.services.core.problems import Refusal
from hushcount.services.http import schemas
from hushcount.services.http.endpoints import Endpoint
from hushcount.services.http.requests import bearer, bearer_if_any, read_body
from hushcount.services.shuffler.auth.addresses import Sender
from hushcount.services.shuffler.auth.verifier import INSTALL_SECONDS, Verifier
from hushcount.services.shuffler.intake.group_commit import GroupCommit, shared_look_up
from hushcount.services.shuffler.intake.public import HEADERS, public_facts
from hushcount.services.shuffler.oprf.evaluations import Claim
from hushcount.services.shuffler.oprf.keys import uses_oprf
from hushcount.services.shuffler.probe import PROBE_ID, Probe, sender_of
from hushcount.services.shuffler.service import ShufflerService

MAX_BODY_BYTES = 65_536


def endpoints(shuffler: ShufflerService) -> list[Endpoint]:
    catalog, remote = shuffler.catalog, shuffler.store.shared
    stopped = shared_look_up(lambda id: shuffler.intake.stopped(catalog.known[id]), remote)

    probe = Probe(shuffler)

    async def submit(request: Request) -> Response:
        body = partial(read_body, request, MAX_BODY_BYTES, shuffler.config.stall_seconds)
        task_id, token = request.path_params["task_id"], bearer_if_any(request)
        if token is None and task_id == PROBE_ID:
            return probe.answer(request)
        client = _stranger(shuffler, request) if token is None else token
        release, check_in = public_facts(request.scope["headers"])
        return _accepted(await shuffler.upload(task_id, client, body, release, check_in))

    @lru_cache(maxsize=16)
    def document(task_id: str) -> bytes:
        return catalog.known[task_id].to_json().encode()

    def newest(trusted: Task) -> Task:
        return catalog.current(trusted, trusted.calendar.window_at(shuffler.clock()))

    async def current(request: Request) -> Response:
        task = newest(await shuffler.task(request.path_params["task_id"]))
        headers = {"ETag": f'"{task.id}"', "Cache-Control": "no-cache"}
        headers[COLLECTION] = "stopped" if await stopped.store(task.id) else "open"
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return Response(status_code=304, headers=headers)
        return Response(document(task.id), headers=headers, media_type="application/json")

    async def listing(request: Request) -> Response:
        tasks = {task.id: task for task in map(newest, catalog.configured)}.values()
        rows = [{"id": task.id, "name": task.name, "kind": task.kind} for task in tasks]
        return Response(json.dumps({"tasks": rows}), media_type="application/json")

    return [
        Endpoint(
            "POST /v1/tasks/{task_id}/reports",
            submit,
            "Submit one sealed report. 202 means that it is on disk, and a retry gets 202 again. "
            "An anonymous survey and its discovery need no token.",
            token="client",
            token_optional=True,
            body=schemas.BINARY,
            headers=HEADERS,
            status=202,
            problems="unknown-task wrong-length over-limit anonymous-limit cap-reached "
            "expired-token invalid-release invalid-check-in keys-unavailable storage-full "
            "database-unavailable",
        ),
        Endpoint(
            "GET /v1/tasks/{task_id}/current",
            probe.or_else(current),
            "The task to use now, for an app that shipped with this one.",
            result=schemas.TASK,
            problems="unknown-task database-unavailable",
        ),
        Endpoint("GET /v1/tasks", listing, "The current tasks.", result=schemas.TASKS),
        _enrolment(shuffler),
        *_oprf(shuffler, probe),
    ]


@lru_cache(maxsize=16)
def _accepted(seconds_left: int) -> Response:
    return Response(status_code=202, headers={WINDOW_LEFT: str(seconds_left)})


def _stranger(shuffler: ShufflerService, request: Request) -> Sender:
    shuffler.intake.anonymous.notice(sender := sender_of(shuffler, request))
    return sender


def _enrolment(shuffler: ShufflerService) -> Endpoint:
    writer = GroupCommit(shuffler.enrolment.admit, shuffler.store.shared)

    async def enrol(request: Request) -> Response:
        if not (verifier := shuffler.verifier).enrols:
            raise Refusal("no-enrolment")
        if "authorization" in request.headers:
            token = await shuffler.verified(Verifier.renew, bearer(request))
            shuffler.events["enrolment_renewed"] += 1
        else:
            address = shuffler.enrolment.address_of(sender_of(shuffler, request))
            if refusal := await writer.store(address):
                raise refusal
            token = verifier.enrol()
        document = {"token": token, "expires_in": INSTALL_SECONDS}
        return JSONResponse(document, headers={"Cache-Control": "no-store"})

    return Endpoint(
        "POST /v1/enrol",
        enrol,
        "A token for a new install. With one of these as the bearer, even an expired one, "
        "a fresh token for the same install.",
        result=schemas.record(token=schemas.TEXT, expires_in=schemas.INTEGER),
        problems="no-enrolment enrolment-limit missing-token invalid-token storage-full "
        "database-unavailable",
    )


_FRESH = {"Cache-Control": "no-store"}


def _oprf(shuffler: ShufflerService, probe: Probe) -> list[Endpoint]:
    remote, stored = shuffler.store.shared, shuffler.catalog.stored
    writer = GroupCommit(shuffler.evaluations.charge, remote)
    keys = shared_look_up(lambda id: shuffler.oprf_keys.public(stored(id)), remote)

    async def task_of(request: Request, anonymous: bool = False) -> Task:
        find = shuffler.anonymous_task if anonymous else shuffler.task
        if not uses_oprf(task := await find(request.path_params["task_id"])):
            raise Refusal("no-oprf")
        return task

    async def public_key(request: Request) -> Response:
        public = await keys.store((await task_of(request)).id)
        return JSONResponse({"public_key": public}, headers=_FRESH)

    async def evaluate(request: Request) -> Response:
        client: str | Sender
        if (token := bearer_if_any(request)) is None:
            client = _stranger(shuffler, request)
        else:
            client = await shuffler.verified(Verifier.client, token)
        task = await task_of(request, anonymous=token is None)
        blinded = await read_body(request, MAX_BODY_BYTES, shuffler.config.stall_seconds)
        try:
            parse_element(blinded)
        except OprfError:
            raise Refusal("invalid-element") from None
        outcome = await writer.store(Claim(task, client, request.path_params["public_key"]))
        if isinstance(outcome, Refusal):
            raise outcome
        answer = outcome.evaluate(blinded)
        shuffler.events["oprf_evaluated"] += 1
        return Response(answer, headers=_FRESH, media_type="application/octet-stream")

    return [
        Endpoint(
            "GET /v1/tasks/{task_id}/oprf",
            probe.or_else(public_key),
            "The public half of the open batch's OPRF key, in hex.",
            result=schemas.OPRF_KEY,
            problems="unknown-task no-oprf storage-full database-unavailable",
        ),
        Endpoint(
            "POST /v1/tasks/{task_id}/oprf/{public_key}",
            probe.or_else(evaluate),
            "Evaluate one blinded element. The answer is the evaluated element and the proof.",
            token="client",
            token_optional=True,
            body=schemas.BINARY,
            result=schemas.BINARY,
            problems="unknown-task no-oprf invalid-element batch-closed oprf-quota over-limit "
            "anonymous-limit cap-reached expired-token keys-unavailable storage-full "
            "database-unavailable",
        ),
    ]
