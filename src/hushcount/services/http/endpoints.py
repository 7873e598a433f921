"""A route with its description, from which both the app and its OpenAPI document are made."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.files.sealed import Batch, Release
from hushcount.services.config import ReceiverConfig
from hushcount.services.http import schemas
from hushcount.services.http.requests import chunks_for_thread, require_token
from hushcount.services.http.schemas import Schema
from hushcount.services.inbox import Inbox

Handler = Callable[[Request], Awaitable[Response]]


@dataclass(frozen=True)
class Endpoint:
    """`route` is a method and a path. A page for people has no `summary`, and is not listed."""

    route: str
    handler: Handler
    summary: str = ""
    token: str | None = None
    query: dict[str, Schema] = field(default_factory=dict)
    body: Schema | None = None
    status: int = 200
    result: Schema | None = None
    problems: str = ""


def upload(
    inbox: Inbox,
    config: ReceiverConfig,
    form: type[Batch | Release],
    sender: str,
    tokens: list[str],
) -> Endpoint:
    """The route by which the selector or the analyzer takes files from upstream."""

    async def receive(request: Request) -> Response:
        require_token(request, tokens)
        id = request.path_params["batch_id"]
        chunks = chunks_for_thread(request, int(config.max_upload_mb * 2**20), config.stall_seconds)
        new = await to_thread.run_sync(inbox.receive, form, id, chunks)
        return JSONResponse({"id": id}, 202 if new else 200)

    return Endpoint(
        f"PUT /v1/{'batches' if form is Batch else 'releases'}/{{batch_id}}",
        receive,
        f"Deliver a {form._kind} file. 202 means that it is on disk, and a repeat gets 200.",
        token=sender,
        body=schemas.BINARY,
        status=202,
        result=schemas.RECEIPT,
        problems="damaged unknown-task conflict storage-full",
    )
