"""What discovery's figures leave out, in words that are true of each protocol."""

from collections.abc import Iterable, Sequence

from hushcount.device.protocol.survey import SurveyTask
from hushcount.device.protocol.task import DiscoveryTask, Task

_NO_LOCAL_FIGURE = "Discovery has no local figure, so the local ε leaves it out."

_SELECTOR = (
    "The central figures do not bind the selector, the server that counts items for discovery. "
    "It sees exact counts of hashed items, and together with the analyzer can read every item."
)
_GUESSES = {
    False: "Without the OPRF, the selector can test any number of guesses against those counts.",
    True: "With the OPRF, each guess that the selector tests takes one of the few evaluations that "
    "a signed-in client gets, unless the shuffler or the issuer of tokens helps it.",
}
_ANONYMOUS_GUESSES = (
    "An anonymous survey's evaluations need no token, so with the OPRF the selector's guesses are "
    "bounded only by the shuffler's limits for each address and for each window."
)
_PLANTED = {
    1: "In protocol 1, the figure does not hold against an analyzer or a reader who plants "
    "reports.",
    2: "In protocol 2, discovery's figure holds even against an analyzer who plants reports.",
}


def discoveries(tasks: Iterable[Task]) -> list[DiscoveryTask]:
    """The discovery tasks among these, and inside them."""
    return [x for task in tasks for x in task.family if isinstance(x, DiscoveryTask)]


def selector_caveat(tasks: Sequence[Task]) -> str:
    """What the selector of these tasks, or of the discovery inside them, can learn."""
    tokenless = discoveries(x for x in tasks if isinstance(x, SurveyTask) and x.anonymous)
    said = {
        _ANONYMOUS_GUESSES if task.oprf and task in tokenless else _GUESSES[task.oprf]
        for task in discoveries(tasks)
    }
    return " ".join([_SELECTOR, *sorted(said or {_GUESSES[False]}, reverse=True)])


def planting_caveat(tasks: Iterable[DiscoveryTask]) -> str:
    protocols = sorted({task.protocol for task in tasks} or _PLANTED)
    return " ".join(_PLANTED[protocol] for protocol in protocols)


def warning(tasks: Sequence[Task]) -> str:
    """All that is to be said of these tasks, or with none, of any."""
    return " ".join([_NO_LOCAL_FIGURE, selector_caveat(tasks), planting_caveat(discoveries(tasks))])
