"""Text, which is hashed, so that its items must be discovered or looked up."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

from hushcount.device.protocol.metrics import Text
from hushcount.device.protocol.task import MAX_ITEM_BYTES
from hushcount.frequency.variance import Floats
from hushcount.survey.settings import Table
from hushcount.survey.shares.lookups import Lookup
from hushcount.survey.shares.ratios import Label
from hushcount.survey.types.base import Figures, Held, MetricType, Riddle, Shares, at_most
from hushcount.survey.types.cells import TextReader

_LONG_LIST = 20
"""From this many looked-up items on, they say enough about each other to learn a prior from."""


class TextType(MetricType[Text]):
    on_device = Text
    keys = "discover", "max_bytes", "target"
    other_names = "string", "str"
    reader = TextReader
    scored_as = "text"
    even_share = 0.5
    """It has none. A hashed question is planned for its `target`."""

    @staticmethod
    def fields(table: Table, carried: int) -> dict[str, Any]:
        discover = table.flag("discover")
        return {"discover": discover, "max_bytes": _max_bytes(table, carried if discover else None)}

    @staticmethod
    def default(table: Table) -> str:
        return table.item("default", table.entries["default"])

    @property
    def collects(self) -> str:
        cut = f", cut to {self.metric.max_bytes:,} bytes" if self.metric.max_bytes else ""
        return (
            f"any text{cut}, hashed" + ", and the exact text for discovery" * self.metric.discover
        )

    @property
    def riddle(self) -> Riddle:
        return Riddle("which of two given texts {} is", 2)

    def figures(self, held: Held[Text], alike: Held[Text], items: Mapping[str, str]) -> Figures:
        lookups = {stack: Lookup(stack, items) for stack, _ in held}
        return Figures(
            [x.shares() for x in lookups.values()],
            [lookups[stack].by_group() for stack, _ in alike],
            [each for x in lookups.values() for each in x.answers],
        )

    def possible(self, shares: Shares, metrics: Sequence[Text]) -> Floats:
        from hushcount.frequency.shrinkage import shrink  # It loads SciPy, which is slow.

        values, errors, _, reports = shares
        if len(values) >= _LONG_LIST and reports:
            return shrink(values * reports, (errors * reports) ** 2, reports).mean / reports
        return at_most(values, 1)

    def notes(self, metrics: Sequence[Text]) -> Iterator[str]:
        if len({x.max_bytes for x in metrics}) > 1:
            yield "The versions cut long items at different lengths, and so count them unalike."

    @property
    def definition(self) -> dict[str, Hashable]:
        return super().definition | {"max_bytes": self.metric.max_bytes}

    def counts_towards(self, value: str) -> set[str | Label]:
        return {value}

    def unlike_unset(self) -> str:
        return f"not {self.metric.fallback}"


def _max_bytes(table: Table, carried: int | None) -> int | None:
    if "max_bytes" not in table:
        return carried
    given = table.whole("max_bytes", 1, MAX_ITEM_BYTES)
    if carried and given > carried:
        table.refuse(
            f"max_bytes is {given:,}, but discovery carries {carried:,}; lower it, or raise "
            "max_item_bytes under [discovery]"
        )
    return given
