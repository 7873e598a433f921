"""Telling `check` what a request looked like when it arrived.

A relay may treat each route differently, so the probe is a reserved task id on the clients' own
routes. It stores and logs nothing. A proxy's headers can hold secrets, so it repeats the values of
only the protocol's own.
"""

import re

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from hushcount.device.protocol.check_in import CHECK_IN, RELEASE
from hushcount.services.core.instance import own_instance
from hushcount.services.http.endpoints import Handler
from hushcount.services.shuffler.auth.addresses import Network, Sender, is_among, parse_address
from hushcount.services.shuffler.service import ShufflerService

PROBE_ID = "ec40" * 16
MARK = "hushcount-mark"
"""What `check` puts in each header that must not get through."""
UNFILTERED = "hushcount-unfiltered"
"""By this header the operator's proxy says that it has added to X-Forwarded-For, and no more."""
PROTOCOL = "origin", RELEASE.lower(), CHECK_IN.lower()
_FORWARDED = "x-forwarded-for"
_LIKE_ADDRESS = re.compile(r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}|[0-9a-f]{0,4}(?::[0-9a-f]{0,4}){2,7}")
_MOST_HEADERS, _LONGEST = 100, 1000


def sender_of(shuffler: ShufflerService, request: Request) -> Sender:
    peer = request.client.host if request.client else ""
    return shuffler.hops.sender(peer, request.headers.getlist(_FORWARDED))


class Probe:
    def __init__(self, shuffler: ShufflerService) -> None:
        self._shuffler, self._instance = shuffler, own_instance(shuffler)

    def or_else(self, handler: Handler) -> Handler:
        async def either(request: Request) -> Response:
            if request.path_params["task_id"] == PROBE_ID:
                return self.answer(request)
            return await handler(request)

        return either

    def answer(self, request: Request) -> Response:
        sender = sender_of(self._shuffler, request)
        # The proxies' own part of X-Forwarded-For names the sender, and no one behind it.
        headers = [(name, x) for name, x in request.headers.items() if name != _FORWARDED]
        headers = [(_FORWARDED, sender.ignored)] * bool(sender.ignored) + headers[:_MOST_HEADERS]
        hops, own = self._shuffler.hops, []
        if sender.proxied and UNFILTERED not in request.headers:
            own = hops.proxies + hops.relays  # The operator's proxy may name these in any header.
        document = {
            "role": self._shuffler.role,
            "instance": self._instance,
            "relay": sender.is_relay,
            "proxied": sender.proxied,
            "named": sender.named,
            "query": bool(request.scope["query_string"]),
            "protocol": {x: ", ".join(request.headers.getlist(x)) for x in PROTOCOL},
            "headers": sorted({name for name, _ in headers}),
            "marked": sorted({name for name, value in headers if MARK in value}),
            "addressed": sorted({name for name, x in headers if _has_address(x, own)}),
        }
        return JSONResponse(document, headers={"Cache-Control": "no-store"})


def _has_address(value: str, besides: list[Network]) -> bool:
    found = map(parse_address, _LIKE_ADDRESS.findall(value[:_LONGEST].lower()))
    return any(address and not is_among(address, besides) for address in found)
