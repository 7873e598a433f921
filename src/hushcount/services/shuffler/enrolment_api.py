"""The route by which an app with no accounts gets its tokens."""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.services.http import schemas
from hushcount.services.http.endpoints import Endpoint
from hushcount.services.http.requests import bearer
from hushcount.services.problems import Refusal
from hushcount.services.shuffler.group_commit import GroupCommit
from hushcount.services.shuffler.service import ShufflerService
from hushcount.services.shuffler.tokens import INSTALL_SECONDS, Verifier


def endpoint(shuffler: ShufflerService) -> Endpoint:
    writer = GroupCommit(shuffler.enrolment.admit, shuffler.store.shared)

    async def enrol(request: Request) -> Response:
        if not (verifier := shuffler.verifier).enrols:
            raise Refusal("no-enrolment")
        if "authorization" in request.headers:
            token = await shuffler.verified(Verifier.renew, bearer(request))
            shuffler.events["enrolment_renewed"] += 1
        else:
            peer = request.client.host if request.client else ""
            forwarded = request.headers.getlist("x-forwarded-for")
            if refusal := await writer.store(shuffler.enrolment.address_of(peer, forwarded)):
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
