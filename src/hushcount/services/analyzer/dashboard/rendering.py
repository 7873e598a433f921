"""What every page shares: the templates, which escape each value, and links."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from hushcount.privacy.figures import rounded_up
from hushcount.services.analyzer.core.discoveries import ties
from hushcount.services.analyzer.dashboard import charts, figures, look_ups
from hushcount.services.analyzer.ingest.health import health
from hushcount.services.analyzer.ledger.statements import enrolment
from hushcount.services.analyzer.service import AnalyzerService
from hushcount.survey.changes import has_mark
from hushcount.survey.estimate.results import quantile_name
from hushcount.tables.display import printable

Query = Mapping[str, str]


class Page(NamedTuple):
    html: str
    status: int = 200


class Templates(Environment):
    """`row.items` and `row["clear"]` are a dictionary's keys, and never its methods."""

    def getattr(self, obj: Any, attribute: str) -> Any:
        if type(obj) is dict or isinstance(obj, Mapping):
            return self.getitem(obj, attribute)
        return super().getattr(obj, attribute)

    def getitem(self, obj: Any, argument: Any) -> Any:
        if type(obj) is not dict and not isinstance(obj, Mapping):
            return super().getitem(obj, argument)
        try:
            return obj[argument]
        except LookupError:
            return self.undefined(obj=obj, name=argument)


def _of_all(share: float) -> str:
    """An exact share, which reads as none or as all only if it is."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return "under 1%" if share < 0.01 else "over 99%"
    return f"{share:.0%}"


TEMPLATES = Templates(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters.update(
    printable=printable,
    of_all=_of_all,
    plain_words=lambda note, period: period.plain_words(note),
    up=lambda value: rounded_up(float(value), 3),
    number=lambda value: f"{value:z,.0f}",
    figure=figures.figure,
    interval=figures.interval,
    limits=figures.limits,
    count_limits=figures.count_limits,
    margin=figures.margin,
    as_share=figures.as_share,
    before=figures.before,
    shifted=figures.shifted,
    remainder=figures.remainder,
    period_until=figures.period_of,
    difference=figures.difference,
    length_of_time=figures.length_of_time,
    quantile=quantile_name,
    counted=figures.counted,
    percent=charts.percent,
    reach=charts.reach,
    band=charts.band,
    histogram=charts.histogram,
    adjoining=charts.adjoining,
    edge_labels=charts.edge_labels,
)
TEMPLATES.tests.update(
    known=figures.is_known,
    clear=figures.is_clear,
    marked=figures.is_marked,
    changed=has_mark,
    cut=look_ups.may_be_cut,
)


def render(analyzer: AnalyzerService, template: str, current: str | None, **values: Any) -> Page:
    """A page under the header, which leads to every survey and task. `current` names its own.

    `mistakes` has a sentence for each parameter that could not be followed.
    """
    mistakes = values.setdefault("mistakes", {})
    html = TEMPLATES.get_template(template).render(
        places=_places(analyzer),
        current=current,
        health=health(analyzer),
        enrolment=enrolment(analyzer),
        **values,
    )
    return Page(html, 400 if mistakes else 200)


def quoted(typed: str) -> str:
    """What a reader typed, to stand in a sentence."""
    return f"“{printable(typed[:60])}{'…' * (len(typed) > 60)}”"


def linker(**kept: object) -> Callable[..., str]:
    """Makes relative links that keep these parameters. A change to None drops one."""

    def link(path: str = "./", **changes: object) -> str:
        query = {key: value for key, value in (kept | changes).items() if value is not None}
        return f"{path}?{urlencode(query)}" if query else path

    return link


def _places(analyzer: AnalyzerService) -> list[tuple[str, str, str]]:
    """Each one's name, label and address."""
    catalog, link = analyzer.catalog, linker()
    places = [(name, name, link(survey=name)) for name in catalog.names("survey")]
    places += [(name, name, link(task=name)) for name in catalog.names("frequency")]
    if not catalog.names("frequency") and set(catalog.names("discovery")) - set(ties(analyzer)):
        places.append(("", "Discovered items", link(task="")))
    return places
