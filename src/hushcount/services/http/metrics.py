"""Metrics as Prometheus text or OpenMetrics, whichever the scraper's `Accept` header asks for."""

import re

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from starlette.responses import Response

_SPOKEN = "application/openmetrics-text", "text/plain", "text/*", "*/*"


def exposition(registry: CollectorRegistry, accept: str) -> Response:
    """With no preference, the old text format, which every scraper reads."""
    offers = [x for x in map(str.strip, accept.split(",")) if x.startswith(_SPOKEN) and _weight(x)]
    # The library goes by order, and ignores weights.
    encode, media_type = choose_encoder(max(offers, key=_weight, default=""))
    return Response(encode(registry), headers={"Content-Type": media_type, "Vary": "Accept"})


def _weight(offer: str) -> float:
    given = re.search(r";\s*q=([01](\.[0-9]*)?)", offer)
    return float(given[1]) if given else 1
