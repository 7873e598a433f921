"""When a question's cell for a `by` metric is not that metric's own value."""

from collections.abc import Sequence

from hushcount.device.protocol.survey import Part, group_givers


def lent_parts(parts: Sequence[Part], asked: Sequence[int]) -> set[int]:
    """Those of a question's parts whose cell holds the group of a metric with `reset`.

    That group is from the run that gave the value, such as the one that crashed, so the cell says
    nothing fair of the `by` metric itself. Two metrics that are each other's `by` lend nothing,
    since no question could then tell of either.
    """
    givers = group_givers([parts[at] for at in asked])
    return {
        at
        for at in asked
        if (giver := givers.get(parts[at].metric.name))
        and giver.reset
        and giver.name != parts[at].metric.by
    }
