"""Turning commands' file arguments into items and clients."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from hushcount.cli.options import Given
from hushcount.cli.output import warn
from hushcount.cli.phrases import counted
from hushcount.device.errors import FileError, ItemError, ParameterError

if TYPE_CHECKING:
    from hushcount.device.protocol.metrics import Metric
    from hushcount.survey.clients import Clients
    from hushcount.tables.options import ReadOptions

Domain = Sequence[str] | None
_DATA_OPTION = r"--(?:no-header|skip-rows|delimiter|encoding|format|weights|sheet|all-rows)\b"


def read_options(reading: Given) -> "ReadOptions":
    from hushcount.tables.options import ReadOptions

    options = {key: value for key, value in reading.items() if key not in ("no_header", "sample")}
    return ReadOptions(header=not reading.get("no_header"), **options)


def rows(
    path: str,
    reading: Given,
    max_bytes: int | None = None,
    reword: Callable[[str], str] = str,
    max_clients: int | None = None,
    domain: Domain = None,
) -> Iterator[tuple[str, int]]:
    """Stream the item and weight of each row, then say what was skipped or assumed."""
    from hushcount.tables.reader import DataFile

    data, total = DataFile(path, read_options(reading)), 0
    spelled = _as_listed(domain) if domain else None
    for cell, weight, line in data:
        item = spelled(cell) if spelled else cell
        if max_bytes is not None and len(item.encode()) > max_bytes:
            raise ItemError(
                f"{data.place(line)}: the item is over the task's limit of {max_bytes} "
                "bytes; add --truncate, or raise the task's --max-item-bytes"
            )
        if max_clients is not None and (total := total + weight) > max_clients:
            raise ParameterError(
                f"{data.place(line)}: the weights pass {max_clients:,} clients; "
                "draw fewer with --sample N"
            )
        yield item, weight
    for note in data.notes:
        warn(f"{data.name}: {reword(note)}")
    if data.skipped:
        warn(f"{data.name}: skipped {counted(data.skipped, 'empty value')}")


def _as_listed(domain: Sequence[str]) -> Callable[[str], str]:
    """Gives the one item of a domain that a cell stands for, as for a survey's choice."""
    from hushcount.device.protocol.items import by_fold
    from hushcount.survey.types.cells import loosely

    exact, unique = set(domain), by_fold(domain, loosely)
    return lambda cell: cell if cell in exact else unique.get(loosely(cell), cell)


def listed(
    path: str, reading: Given, reword: Callable[[str], str] = str, domain: Domain = None
) -> list[str]:
    """Each item of a file once."""
    reading = {**reading, "no_weights": not reading.get("weights")}  # Counts do not matter.
    return list(
        dict.fromkeys(item for item, _ in rows(path, reading, reword=reword, domain=domain))
    )


def counts(
    path: str, reading: Given, max_bytes: int | None = None, domain: Domain = None
) -> Counter[str]:
    """The total weight of each item of a file."""
    totals: Counter[str] = Counter()
    for item, weight in rows(path, reading, max_bytes, domain=domain):
        totals[item] += weight
    return totals


def clients(
    path: str, reading: Given, max_bytes: int | None = None, domain: Domain = None
) -> Iterator[str]:
    """Stream one item a client."""
    from hushcount.bulk.columns import each_client
    from hushcount.lab.population import Population, generator
    from hushcount.tables.cells import MAX_CLIENTS

    if "sample" in reading:
        population = Population(counts(path, reading, max_bytes, domain), reading["sample"])
        yield from map(str, each_client(population.named(population.draw(generator(None)))))
        return
    total = 0
    for item, weight in rows(path, reading, max_bytes, max_clients=MAX_CLIENTS, domain=domain):
        total += weight
        for _ in range(weight):
            yield item
    if not total:
        raise ParameterError(f"{path} has no clients, since every weight is 0; check --weights")


def survey_clients(
    path: str,
    reading: Given,
    metrics: "Sequence[Metric]",
    unreadable: dict[str, int] | None = None,
    random: Any = None,
) -> "Iterator[Clients]":
    """Stream a table's clients, then say what was assumed, and count what was `unreadable`.

    `random` is the NumPy generator that draws a sample.
    """
    from hushcount.survey.answers.rows import read_clients

    return read_clients(
        metrics,
        path,
        options=read_options(reading),
        sample=reading.get("sample"),
        random=random,
        note=warn,
        unreadable=unreadable,
    )


def with_domain(planning: Given, data: str = "", reading: Given | None = None) -> Any:
    """The planner's arguments, with the --domain file read. It may be the DATA file itself."""
    planning = dict(planning)
    column = planning.pop("domain_column", None)
    if (path := planning.get("domain")) is not None:
        options = dict(reading or {}) if path == data else {}
        options |= {"column": column} if column else {}
        if path == data:
            return planning | {"domain": listed(path, options)}
        try:
            planning["domain"] = listed(path, options, _for_domain)
        except FileError as error:
            raise FileError(_for_domain(str(error))) from None
    return planning


def _for_domain(message: str) -> str:
    """The reader's hints name DATA's options, of which a --domain file has only its column."""
    message = re.sub(r"(?<![\w-])--column\b", "--domain-column", message)
    if not re.search(_DATA_OPTION, message):
        return message
    cause, *hints = re.sub(rf" \([^()]*{_DATA_OPTION}[^()]*\)", "", message).split("; ")
    fix = (
        "--domain takes UTF-8: a .txt file with an item on each line, or a .csv file with names on "
        "its first line and --domain-column, in which an item with a separator is quoted"
    )
    return "; ".join([cause, *(x for x in hints if not re.search(_DATA_OPTION, x)), fix])
