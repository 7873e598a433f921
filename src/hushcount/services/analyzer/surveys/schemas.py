"""The JSON schemas of a metric's figures."""

from hushcount.services.http.schemas import (
    FLAG,
    INTEGER,
    NUMBER,
    TEXT,
    Schema,
    explained,
    many,
    optional,
    record,
    sometimes,
)

NOTES = many(TEXT) | {"description": "Sentences about the limits of these figures."}
_END = optional(NUMBER) | {
    "description": "An end of the 95% interval. Null where values past the edges leave it open."
}
_OPEN = {"low": _END, "high": _END}
_CHANGE = explained(
    record(
        before=NUMBER,
        estimate=NUMBER,
        std_error=optional(NUMBER),
        **_OPEN,
        mark={"enum": ["rising", "falling", None]},
    ),
    before="The unbiased estimate in the range before.",
    estimate="The unbiased estimate now, less the one before. Its interval allows for other "
    "users being active, as well as for the noise.",
    mark="Set only if the change stands out among all the survey's figures. Each metric has "
    "an equal part of a 5% chance of a false mark, and gives half of it to its groups, "
    "so a mark is the same whether one metric is asked for or all. Quantiles are never "
    "marked.",
)


def _figure(**fields: Schema) -> Schema:
    return explained(
        sometimes(record(**fields, reports=INTEGER), known=FLAG, change=_CHANGE),
        reports="The reports that this figure is about, without cover.",
        known="False if there are too few reports or no answers, or the group cannot be told "
        "from empty. The estimate is then a placeholder, and the interval is the whole "
        "range.",
        change="With compare=true, if both ranges know the figure and their survey versions "
        "define it alike.",
    )


SHARE = explained(
    sometimes(
        _figure(value=TEXT, share=NUMBER, std_error=NUMBER, low=NUMBER, high=NUMBER),
        **{"from": optional(NUMBER), "to": optional(NUMBER), "watched": FLAG, "asked": FLAG},
    ),
    value="A value, a set's member, a text or the name of a bin.",
    share="Of all users, or of all in the group. With method=joint it is unbiased, and so "
    "can be below 0 or above 1.",
    low="The lower end of the 95% interval.",
    high="The upper end of the 95% interval.",
    to="A bin's upper edge.",
    watched="Whether the text is under watch in the analyzer's config.",
    asked="Whether the text was looked up with item.",
    **{"from": "A bin's lower edge."},
)


MEAN = explained(
    sometimes(_figure(estimate=NUMBER, std_error=NUMBER, **_OPEN), std_dev=NUMBER, value=TEXT),
    std_dev="About how widely the values themselves are spread.",
)
_QUANTILE = explained(
    _figure(q=NUMBER, estimate=NUMBER, **_OPEN),
    q="0.1, 0.25, 0.5, 0.75, 0.9, 0.95 or 0.99.",
    estimate="Among the users who have a value. Its interval runs from edge to edge.",
)
_KIND = explained(
    record(kind=TEXT, listed=FLAG, share=NUMBER, count=MEAN, mean=optional(MEAN)),
    listed="False for the entry that stands for the kinds that the metric does not list.",
    share="This kind's part of all the events.",
    count="How often this kind happens in a report, on average.",
    mean="The average amount of this kind.",
)


def results_schema(**fields: Schema) -> Schema:
    shares = {"values": many(SHARE), "other": optional(SHARE), "unset": optional(SHARE)}
    return explained(
        sometimes(
            record(**fields | {"reports": INTEGER}, **shares),
            mean=MEAN,
            count=MEAN,
            kinds=many(_KIND),
            quantiles=many(_QUANTILE),
            below=SHARE,
            above=SHARE,
            too_few=FLAG,
        ),
        reports="The real reports behind these figures. Cover is never counted.",
        values="The share of each value, member, text or bin. A text metric has its top items "
        "among the newest 20,000 that were ever discovered for it, and then those that "
        "are watched or asked.",
        other="The share outside the listed values, or outside a number's edges.",
        unset="The share for which the app recorded nothing.",
        mean="The average among the users who have a value, or an event's average amount. It "
        "always lies within the edges.",
        count="How often an event happens in a report, on average.",
        kinds="An event's figures for each of its kinds.",
        below="The part of a number's other that is under the first edge.",
        above="The part of a number's other that is over the last edge.",
        too_few="True if there are too few reports, so that no figure is known.",
    )


GROUPS = many(
    explained(
        results_schema(group=TEXT, kind=TEXT, size=SHARE, maybe_empty=FLAG, notes=NOTES),
        group="A value of the metric that is named in by.",
        kind="Whether the group is a value, other or unset.",
        size="The group's share of all users. With reset, it is the group's share of this "
        "metric's reports, except for a text metric, which uses the by metric's own shares.",
        maybe_empty="True if the group cannot be told from empty.",
    )
)


def metric_schema(**fields: Schema) -> Schema:
    own = {"name": TEXT, "type": TEXT, "description": TEXT, "answers": INTEGER, "notes": NOTES}
    return explained(
        sometimes(
            results_schema(**own | fields, clients=INTEGER),
            unit=optional(TEXT),
            by=TEXT,
            groups=GROUPS,
            groups_left_out=INTEGER,
            discovered=INTEGER,
            compared=FLAG,
            changed=FLAG,
        ),
        reports="The real reports of the survey versions that have this metric. It is 0 until a "
        "batch has asked it.",
        answers="About how many of those reports were asked about this metric.",
        clients="How many separate users the reports are worth, if the same ones come back as "
        "often as the windows' counts allow.",
        by="The metric whose values split this one into groups.",
        groups="The same figures for each group, including other and unset.",
        groups_left_out="The groups that a page of the dashboard did not work out. The API gives "
        "them all.",
        discovered="How many discovered texts the top items were chosen from.",
        compared="False if either range has too few reports, or has results in under half as "
        "many windows as the other. The notes then say why.",
        changed="Whether any figure of this metric has a mark.",
    )
