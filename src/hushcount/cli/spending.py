"""Showing what tasks can cost one client, in the same way in every command."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import hushcount as hc
from hushcount.cli import output
from hushcount.privacy.figures import rounded_up

if TYPE_CHECKING:
    from hushcount.privacy.accounting import Period
    from hushcount.privacy.usage import Usage

_HOLDS = (
    "Cover makes the figures at the minimum batch hold whatever other clients do. Those at the "
    "expected batch need that many honest clients."
)


class Spending:
    """A window and a year, at the expected batch if `clients` gives one, and at the minimum."""

    def __init__(
        self,
        usages: Sequence["Usage"],
        clients: int | None,
        delta: float | None,
        adaptive: bool = False,
    ) -> None:
        from hushcount.device.exact import DEFAULT_DELTA
        from hushcount.privacy.accounting import outlook

        self._usages, self._delta = usages, delta or DEFAULT_DELTA
        self._outlook = outlook(usages, clients, self._delta, adaptive)

    @classmethod
    def of_tasks(
        cls, tasks: Sequence["hc.Task"], clients: int | None, delta: float | None = None
    ) -> Self:
        from hushcount.privacy.accounting import usages_of

        return cls([usage for _, usage in usages_of(tasks)], clients, delta)

    @classmethod
    def of_plan(cls, plan: "hc.Plan") -> Self:
        from hushcount.frequency.planner import usage_of_plan

        return cls([usage_of_plan(plan)], plan.clients, plan.delta)

    @property
    def document(self) -> dict[str, Any]:
        return {"spending": dataclasses.asdict(self._outlook)}

    def over(self, windows: int, *, at_minimum: bool) -> "Period":
        """Any other period, at the expected batch or at the minimum."""
        from hushcount.privacy.accounting import period

        spans = [(usage, windows) for usage in self._usages]
        return period(spans, None if at_minimum else self._outlook.expected.clients, self._delta)[0]

    def print(self) -> None:
        expected, minimum = self._outlook.expected, self._outlook.minimum
        sizes = {"central, in a batch of any size": minimum}
        rows = []
        if (local := minimum.window.local_epsilon) and minimum.year.local_epsilon:
            counting = [usage for usage in self._usages if usage.local(1)]
            label = "local" + ", without discovery" * (len(counting) < len(self._usages))
            rows.append(
                (label, *(f"ε = {rounded_up(x)}" for x in (local, minimum.year.local_epsilon)))
            )
            least = {usage.min_batch for usage in self._usages if not usage.own}
            size = f" of {min(least):,}" if len(least) == 1 else ""
            sizes = {
                f"central, at the expected batch of {expected.clients:,}": expected,
                f"central, at the minimum batch{size}": minimum,
            }
        rows += [(label, _central(at.window), _central(at.year)) for label, at in sizes.items()]
        print()
        columns = "One client can spend", "in a window", "in a year"
        output.print_table([dict(zip(columns, row, strict=True)) for row in rows])
        output.print_notes(filter(None, [" ".join([_HOLDS] * bool(local) + self._outlook.notes)]))


def privacy_document(spent: "hc.PrivacySpent") -> dict[str, Any]:
    return {"relation": hc.Guarantee.relation, **dataclasses.asdict(spent)}


def print_totals(spent: "hc.PrivacySpent", tasks: Sequence["hc.Task"] = ()) -> None:
    from hushcount.privacy import accounting, caveats

    central = spent.central
    facts = {"Central": f"ε = {rounded_up(central.epsilon)} at δ = {rounded_up(central.delta)}"}
    notes = [accounting.IF_HONEST_PROTECTS]
    if spent.local:
        facts = {"Local": f"ε = {rounded_up(spent.local.epsilon)}", **facts}
        notes.insert(0, accounting.LOCAL_PROTECTS)
    if any(part.local is None for part in spent.tasks):
        notes.append(caveats.warning(tasks))
    print(f"In total, when {central.relation}:")
    output.print_facts(facts)
    output.print_notes([*spent.notes, *notes])


def _central(period: "Period") -> str:
    return f"ε = {rounded_up(period.central_epsilon)}, δ = {rounded_up(period.delta, 2)}"
