"""The values that wait on a device: those for the survey's turn, and a copy for discovery's.

Discovery's turns are further apart, so each text with `discover` has a second copy, with a span and
a draw among runs of its own. With one copy, the survey's turns would leave discovery little to
find, or only what the day's first run recorded.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ..frozen import replace
from ..protocol.metrics import Below, Metric
from ..protocol.survey import SurveyTask
from .changes import Change
from .span import Gathered, Run, Span


class Runs:
    """One run, as each of the two spans knows it."""

    def __init__(self, own: Run, copy: Run | None = None) -> None:
        self.own, self.copy = own, copy or Run()

    def forked(self) -> "Runs":
        """Another run, which knows what this one has recorded."""
        return Runs(Run(self.own.release, self.own.groups))


class Values(NamedTuple):
    own: Span
    copy: Span

    def save(self, runs: Runs, changes: Mapping[str, Change], below: Below) -> None:
        self.own.save(runs.own, changes, below)
        texts = {name: change for name, change in changes.items() if name in self.copy.metrics}
        self.copy.save(runs.copy, texts, below)

    def gather(self, discovery: bool) -> Gathered:
        if not discovery:
            return self.own.gather()
        standing = {
            name: kept.latest
            for name, kept in self.own.kept.items()
            if name in self.copy.metrics and not self.own.metrics[name].reset
        }
        return Gathered({**standing, **self.copy.gather().values})

    def end(self, runs: Runs, discovery: bool) -> None:
        if discovery:
            self.copy.end(runs.copy)
        else:
            self.own.end(runs.own)


def copied(survey: SurveyTask) -> dict[str, Metric]:
    """The metrics of discovery's copy, which has no groups, and which its turn always clears."""
    return {x.name: replace(x, by=None, reset=True) for x in survey.metrics if x.discover}
