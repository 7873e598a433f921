"""The way that each kind of task takes through the services."""

from typing import NamedTuple

from hushcount.files.sealed import Batch, Release


class Route(NamedTuple):
    opener: str
    """The role that the shuffler sends its batches to, and that counts their reports."""
    arrives_as: type[Batch] | type[Release]
    """What the analyzer gets."""

    @property
    def is_local(self) -> bool:
        """Whether its reports are randomized on the device, and so need no selector."""
        return self.opener == "analyzer"


ROUTES = {
    "frequency": Route("analyzer", Batch),
    "discovery": Route("selector", Release),
}


def kinds_opened_by(role: str) -> list[str]:
    return [kind for kind, route in ROUTES.items() if route.opener == role]
