"""A first metrics file, from test data."""

import itertools
import re
import textwrap
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from hushcount.device.errors import ParameterError, PrivacyWarning
from hushcount.device.protocol.metrics import AMOUNT
from hushcount.device.protocol.task import MAX_METRICS, is_item
from hushcount.survey.answers.rows import Note, warn_user
from hushcount.survey.spec.inference import Guess, Profile, guess, guess_event
from hushcount.survey.spec.metrics_file import MetricsFile
from hushcount.tables.options import ReadOptions, weighted_by
from hushcount.tables.records import printable
from hushcount.tables.sheets import Sheet
from hushcount.tables.units import named_unit

COPIED = (
    "values and ranges were copied from the data, and a metrics file ships with your app, "
    "so it is public; draft from test data, and read the file before you share it"
)
_FITTED = (
    "Real users differ from testers. Widen the edges to what they may have, since a mean takes "
    "a number beyond them for the last edge, and list the values that they may have."
)
_WIDTH = 100
_NAME_CHARS = 60


class Draft(NamedTuple):
    """The file, each metric's type by its name, and why each other column was left out."""

    text: str
    metrics: dict[str, str]
    left_out: dict[str, str]


def draft(
    data: Any,
    *,
    name: str = "my-app",
    clients: int = 100_000,
    epsilon: float = 4,
    weights: str | Literal[False] | None = None,
) -> str:
    """The text of a metrics file with a metric for each column of `data`, to be edited.

    `data` is a path, a data frame or any other table that `report` takes for a survey. Columns of
    identifiers and times are left out. Values are copied, so this gives a `PrivacyWarning`.
    `weights` is as in `report`.
    """
    options = weighted_by(weights)
    text = draft_table(data, options, warn_user, name=name, clients=clients, epsilon=epsilon).text
    warnings.warn(COPIED, PrivacyWarning, stacklevel=2)
    return text


def draft_table(
    data: Any,
    options: ReadOptions | None,
    note: Note,
    *,
    name: str = "my-app",
    clients: int = 100_000,
    epsilon: float = 4,
) -> Draft:
    columns = _profiles(
        Sheet(data, (), replace(options or ReadOptions(), max_columns=MAX_METRICS)), note
    )
    lines = [
        *_comment(f"A draft: {COPIED}."),
        *_comment(_FITTED),
        "",
        _setting("name", name),
        _setting("clients", clients) + "  # Active in a window: put your own number.",
        _setting("epsilon", epsilon) + "  # The privacy of one report.",
        "anonymous = true  # Reports carry no token or install id.",
        'consent = "opt-in"  # Nothing is kept or sent until the app calls opt_in().',
    ]
    metrics: dict[str, str] = {}
    left_out: dict[str, str] = {}
    for header, (keys, remark) in _guesses(columns).items():
        column, profile = unicodedata.normalize("NFC", header), columns[header]
        if not (is_item(column) and column.strip()):
            keys, remark = None, "it has no name that a file could hold"
        lines.append("")
        if keys is None:
            left_out[header] = remark
            lines += _comment(f"Left out '{header[:_NAME_CHARS]}': {remark}.")
            continue
        unit = min(profile.units, default=None) if keys["type"] == "number" else None
        own = _name(header, unit, metrics.keys() | (columns.keys() - {header}))
        metrics[own] = keys["type"]
        if remark:
            note(f"metric {own}: {remark}")
        keys |= {} if own == column else {"column": column}
        lines += [*_comment(remark), f"[metrics.{own}]", *itertools.starmap(_setting, keys.items())]
    if not metrics:
        why = "".join(f"; '{printable(x)}': {y}" for x, y in list(left_out.items())[:3])
        raise ParameterError(f"no column can be a metric; give a row for each client{why}")
    text = "\n".join(lines) + "\n"
    MetricsFile.from_toml(text)  # It is the judge of the name, the clients and ε.
    return Draft(text, metrics, left_out)


def _guesses(columns: dict[str, Profile]) -> dict[str, Guess]:
    """By header. An event's stands for the column of its amounts too."""
    found = {header: guess(_clean(header), profile) for header, profile in columns.items()}
    for header, kinds in columns.items():
        amounts = columns.get(header + AMOUNT) if header in found else None
        if amounts and (event := guess_event(_clean(header), kinds, amounts)):
            found[header] = event
            found.pop(header + AMOUNT)
    if {"user", "time"} <= found.keys():  # A log, with a row for each run.
        found["user"] = Guess(None, "it seems to identify a client")
        if "release" in found:
            found["release"] = Guess(None, "give it to Telemetry, and every metric is split by it")
    return found


def _profiles(sheet: Sheet, note: Note) -> dict[str, Profile]:
    columns: dict[str, Profile] = defaultdict(Profile)
    for block in sheet:
        for header, cells in block.columns.items():
            columns[header].add(cells, block)
        if len(columns) > MAX_METRICS:
            raise ParameterError(f"{sheet.name} has over {MAX_METRICS:,} columns; keep fewer")
    for header, profile in columns.items():
        if fault := profile.doubt(_clean(header), sheet.is_workbook):
            sheet.refuse(f"column '{printable(header[:_NAME_CHARS])}': {fault.message}", fault.line)
    for remark in sheet.notes:
        note(f"{sheet.name}: {remark}")
    return columns


def _clean(header: str) -> str:
    letters = "".join(
        x for x in unicodedata.normalize("NFKD", header) if not unicodedata.combining(x)
    )
    words = re.findall("[a-z0-9]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", letters).casefold())
    return "_".join(words)[:_NAME_CHARS].rstrip("_")


def _name(header: str, unit: str | None, taken: Container[str]) -> str:
    """It ends with the cells' unit, without which they would not be read."""
    stem = _clean(header) or "metric"
    end = f"_{unit}" if unit else ""
    first = stem if named_unit(stem) == unit else stem + end
    names = itertools.chain([first], (f"{stem}_{number}{end}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), _WIDTH - 2)]


def _setting(key: str, value: Any) -> str:
    line = f"{key} = {_toml(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    return "\n".join([f"{key} = [", *(f"    {_toml(each)}," for each in value), "]"])


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        return f'"{"".join(map(_escaped, value))}"'
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return f"{value:_}" if isinstance(value, int) and abs(value) >= 100_000 else str(value)


def _escaped(char: str) -> str:
    """What cannot be seen is spelled out too, so that a reviewer sees all that will ship."""
    if char in '"\\':
        return "\\" + char
    if char.isprintable():
        return char
    return f"\\u{ord(char):04X}" if ord(char) < 2**16 else f"\\U{ord(char):08X}"
