"""The analyzer's routes: uploads from upstream, the read API and the dashboard."""

from anyio import to_thread
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.files.sealed import Batch, Release
from hushcount.services.analyzer.dashboard.routes import Dashboard
from hushcount.services.analyzer.ingest.check_ins import PARCELS, TAKEN, take_parcels
from hushcount.services.analyzer.ledger.statements import STATEMENT, record_statement
from hushcount.services.analyzer.read_api import read_api
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.services.config import read_secrets
from hushcount.services.http.endpoints import Endpoint, upload
from hushcount.services.http.requests import read_json, require_token
from hushcount.services.http.schemas import NUMBER, TEXT, many, record


def endpoints(analyzer: AnalyzerService) -> list[Endpoint]:
    config = analyzer.config
    shuffler = read_secrets(config.shuffler_token_file)
    selector = read_secrets(config.selector_token_file) if config.selector_token_file else []
    reader = read_secrets(config.read_token_file)
    if len({*shuffler, *selector, *reader}) < sum(len({*x}) for x in (shuffler, selector, reader)):
        raise config.needs("a different token in each token file")

    async def sync(request: Request) -> Response:
        require_token(request, shuffler)
        lost = record_statement(analyzer, await read_json(request, config.stall_seconds))
        successors = [task.to_json() for task in analyzer.successors()]
        return JSONResponse({"successors": successors, "spent_and_lost": lost})

    async def check_ins(request: Request) -> Response:
        require_token(request, shuffler)
        told = await read_json(request, config.stall_seconds)
        return JSONResponse({"taken": await to_thread.run_sync(take_parcels, analyzer, told)})

    return [
        upload(analyzer.inbox, config, Batch, "shuffler", shuffler),
        upload(analyzer.inbox, config, Release, "selector", selector),
        Endpoint(
            "POST /v1/sync",
            sync,
            "The shuffler says what has been spent, and is offered successor tasks.",
            token="shuffler",
            body=STATEMENT,
            result=record(successors=many(TEXT), spent_and_lost=NUMBER),
            problems="bad-request",
        ),
        Endpoint(
            "POST /v1/check-ins",
            check_ins,
            "Deliver closed windows' totals of check-ins. Each parcel that is taken counts once.",
            token="shuffler",
            body=PARCELS,
            result=TAKEN,
            problems="bad-request storage-full",
        ),
        *read_api(analyzer, reader),
        *Dashboard(analyzer, reader).endpoints(),
    ]
