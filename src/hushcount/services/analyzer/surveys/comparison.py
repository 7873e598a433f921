"""Setting two of a survey's releases side by side."""

from collections.abc import Sequence

from hushcount.device.errors import ParameterError
from hushcount.device.protocol.metrics import Text
from hushcount.device.protocol.releases import DEV, release_order
from hushcount.services.analyzer.core.history import EXTENT, WINDOW
from hushcount.services.analyzer.core.ranges import Document
from hushcount.services.analyzer.surveys.estimator import Items, Listing
from hushcount.services.analyzer.surveys.selection import OF_RELEASE, Selection
from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    explained,
    many,
    optional,
    record,
)
from hushcount.survey.changes import compared

_SIDE = {**OF_RELEASE, "reports": INTEGER, **EXTENT}
_DIFFERENCE = explained(
    record(
        metric=TEXT,
        group=optional(TEXT),
        kind=optional(TEXT),
        figure=TEXT,
        is_share=FLAG,
        a=NUMBER,
        b=NUMBER,
        difference=NUMBER,
        std_error=NUMBER,
        low=optional(NUMBER),
        high=optional(NUMBER),
        changed=FLAG,
    ),
    group="The group of the metric's by, or null for all users.",
    kind="One of an event's kinds, or null.",
    figure="The value or bin of which this is a share, or else mean or count.",
    a="The unbiased estimate for release a.",
    b="The unbiased estimate for release b.",
    difference="b less a.",
    low="The lower end of the 95% interval, or null if values past the edges leave it open.",
    high="The upper end, likewise.",
    changed="Whether the difference stands out among all of them. A 5% chance of a false "
    "mark is divided equally among the figures, and the bins of one histogram share "
    "one part.",
)
COMPARISON = explained(
    record(
        survey=TEXT,
        **{"from": WINDOW, "to": WINDOW},
        a=optional(TEXT),
        b=optional(TEXT),
        releases=many(record(**_SIDE)),
        differences=many(_DIFFERENCE),
        notes=many(TEXT),
    ),
    a="The release compared against. By default it is the one before b.",
    b="By default, the newest release with a batch of its own in the range. dev is never a "
    "default.",
    releases="What each side's figures rest on.",
    differences="Empty unless two releases have figures, and the notes then say why. A text "
    "metric is compared on the top items of both releases.",
)

_NO_PAIR = (
    "There is nothing to compare: that takes two releases with figures of their own in this range."
)
_ONE_SIDED = "These are not compared, since a release has too few answers or none: {}."
_LARGEST = "These have so many groups that only the largest are compared: {}."
_REDEFINED = "The two releases define these differently, so some figures are left out: {}."


def pair_of(a: str | None, b: str | None, releases: Sequence[str]) -> tuple[str | None, str | None]:
    """Fill in the newest of `releases` for `b`, and the one before `b` for `a`."""
    if a is not None and a == b:
        raise ParameterError(f"a and b are both {a}; name two releases, or leave one out")
    others = [x for x in releases if x not in (a, b, DEV)]
    b = b or max(others, key=release_order, default=None)
    if a is None and b is not None:
        before = [x for x in others if b == DEV or release_order(x) < release_order(b)]
        a = max(before, key=release_order, default=None)
    return a, b


def comparison(
    whole: Selection, a: Selection | None, b: Selection | None, most_groups: int | None = None
) -> Document:
    """`whole` has all the releases of the range. A side is None if no release is left for it.

    Of a metric's groups, only the `most_groups` largest in `b` are compared.
    """
    of_a, of_b = (side and side.heading() for side in (a, b))
    headings = [x for x in (of_a, of_b) if x]
    notes = [note for heading in headings for note in heading["notes"]]
    rows: list[Document] = []
    if a is None or b is None:
        notes.append(_NO_PAIR)
    elif a.now.tasks and b.now.tasks:
        rows, remarks = _differences(a, b, most_groups)
        notes += remarks
    first, last = whole.range or (None, None)
    return {
        "survey": whole.tasks[0].name,
        "from": first,
        "to": last,
        "a": of_a and of_a["release"],
        "b": of_b and of_b["release"],
        "releases": [{key: heading[key] for key in _SIDE} for heading in headings],
        "differences": rows,
        "notes": notes,
    }


def _differences(
    a: Selection, b: Selection, most_groups: int | None
) -> tuple[list[Document], list[str]]:
    tasks = [*b.now.tasks, *a.now.tasks]
    names = list(dict.fromkeys(name for task in tasks for name in task.by_name))
    listings = {
        x: Listing(b.service, b.tasks, its, ()) for x in names if (its := b.now.metric(x)).hashed
    }
    texts = {name: _items(name, listing, a, b) for name, listing in listings.items()}
    groups = {x: b.now.largest_groups(x, most_groups) for x in names} if most_groups else {}
    of_a, of_b = (side.now.results(names, texts, False, groups) for side in (a, b))
    for metric in *of_a, *of_b:
        if items := texts.get(metric["name"]) if metric["type"] == Text.type else None:
            for results in metric, *metric.get("groups", ()):
                results["values"] = [x for x in results["values"] if x["value"] in items.certain]
    # The leaders include the lucky ones, so each candidate counts as a comparison.
    unseen = sum(len(listings[x].items.candidates.keys() - texts[x].certain.keys()) for x in texts)
    rows, unlike = compared(of_a, of_b, tasks, unseen)
    lacking = [
        old["name"]
        for old, new in zip(of_a, of_b, strict=True)
        if any(x.get("too_few") or not x["answers"] for x in (old, new))
    ]
    remarks = (
        (_REDEFINED, unlike),
        (_ONE_SIDED, lacking),
        (_LARGEST, [x for x in groups if groups[x]]),
    )
    return rows, [note.format(", ".join(its)) for note, its in remarks if its]


def _items(name: str, listing: Listing, a: Selection, b: Selection) -> Items:
    """A text metric's leaders in either release, so that an item which one has lost is there."""
    leaders, runners_up = dict[str, str](), dict[str, str]()
    for side in a, b:
        if side.now.metric(name).hashed:
            [found] = side.now.results([name], {name: listing.items}, False, {name: ()})
            runners_up |= listing.of(found).certain
            listing.trim(found)
            leaders |= listing.of(found).certain
    return listing.items._replace(certain=leaders, candidates=runners_up)
