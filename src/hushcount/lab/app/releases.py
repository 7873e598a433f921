"""A table's releases, which a spreadsheet or a data frame may have taken for numbers."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal

import numpy as np

from hushcount.bulk.values import Foreign, plain_value
from hushcount.device.errors import ItemError, ParameterError
from hushcount.device.protocol.items import normalize
from hushcount.device.protocol.releases import DEV, release_of, release_order
from hushcount.survey.clients import Integers
from hushcount.survey.types.cells import is_gap
from hushcount.tables.cells import is_empty

_NUMBER = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")
_SCIENTIFIC = re.compile(r"[0-9][.,][0-9]{1,15}E\+0[0-3]")
_DATE = re.compile(r"\d+([-/])\d+\1\d+|\d\d?(-|\. )[^\W\d]{3}$")
_AS_TEXT = "store the column as text (in pandas, dtype={'release': str})"
_MOST_NAMED = 12


def spelling_of(cell: object) -> str | None:
    """The version that a run gave, or None. A spreadsheet's 1,9 and 1.90E+00 are 1.9."""
    if is_empty(cell) or (isinstance(cell, str) and is_gap(cell)):
        return None
    try:
        text = "?" if isinstance(cell := plain_value(cell), Foreign) else normalize(cell).strip()
    except ItemError:
        return "?"
    if _SCIENTIFIC.fullmatch(text := unicodedata.normalize("NFKC", text)):
        return f"{Decimal(text.replace(',', '.')).normalize():f}"
    return text.replace(",", ".") if _NUMBER.fullmatch(text) else text


def releases_of_clients(
    cells: Iterable[object], codes: Integers, note: Callable[[str], None]
) -> list[str | None]:
    """The release of each distinct cell, where no user's upgrade can show that 1.1 was 1.10."""
    spellings = list(map(spelling_of, cells))
    named = _named(spellings, codes, "clients", note)
    versions = {x for x, name in zip(spellings, named, strict=True) if x and name != DEV}
    # A number has no "v", no third part and no last 0, so one of those shows a column of text.
    if not all(_NUMBER.fullmatch(x) and not ("." in x and x.endswith("0")) for x in versions):
        return named
    for short in sorted(versions):
        alike = (x for x in versions if x.startswith(short.partition(".")[0] + "."))
        if (ninth := _ninth(short)) and max(map(release_order, alike)) >= release_order(ninth):
            raise ParameterError(
                f"release {short} may be {short}0, which loses its zero as a number; "
                f"write it as v{short} or v{short}0"
            )
    return named


def releases_of(
    spellings: list[str | None], codes: Integers, users: Integers, note: Callable[[str], None]
) -> list[str | None]:
    """The release of each spelling. The runs are in order of user and then of time."""
    named = _named(spellings, codes, "runs", note)
    # One release with three numbers shows that the column was not read as numbers.
    if not all(_NUMBER.fullmatch(x) for x in named if x not in (None, DEV)):
        return named
    moved = (users[1:] == users[:-1]) & (codes[1:] != codes[:-1])
    before, after = codes[:-1][moved], codes[1:][moved]
    for short, ninth, full in _cut_short(named):
        is_short = np.array([x == short for x in named])
        is_ninth = np.array([x == ninth for x in named])
        up = np.count_nonzero(is_ninth[before] & is_short[after])
        if not up:
            continue
        is_between = np.array([_lies_between(x, short, ninth) for x in named])
        if np.count_nonzero(is_short[before] & is_between[after]) > up / 10:
            raise ParameterError(
                f"users go both to and from release {short}, so it seems to stand for {full} too, "
                f"which lost its zero as a number; {_AS_TEXT}"
            )
        named = [full if x == short else x for x in named]
        note(
            f"release {short} follows {ninth}, so it was read as {full}, which loses its zero as "
            f"a number; to be sure, {_AS_TEXT}"
        )
    return named


def find_release(asked: object, known: Iterable[str]) -> str:
    """The log's release that a user means. As a number, 2.0 may have become 2."""
    if not isinstance(asked, str):
        raise ParameterError('give a release as text, such as "1.10", since a number has no last 0')
    known, release = sorted(known, key=release_order), release_of(asked)
    if release in known and (release != DEV or asked == DEV):
        return release
    if _is_whole(release):
        for other in filter(_is_whole, known):
            if Decimal(other) == Decimal(release):
                return other
    if not known:
        raise ParameterError("the log names no release; give it a column `release`")
    listed = "…, " * (len(known) > _MOST_NAMED) + ", ".join(known[-_MOST_NAMED:])
    hint = f". If the log's lost a last 0 as a number, {_AS_TEXT}" * (release.rstrip("0") in known)
    raise ParameterError(f"the log has no release {asked[:40]!r}; choose from {listed}{hint}")


def _named(
    spellings: list[str | None], codes: Integers, rows: str, note: Callable[[str], None]
) -> list[str | None]:
    named = [None if text is None else release_of(text) for text in spellings]
    counts = np.bincount(codes, minlength=len(named))
    odd = [at for at, x in enumerate(named) if x == DEV and spellings[at] != DEV]
    if any(_DATE.match(spellings[at] or "") for at in odd):
        raise ParameterError(f"a spreadsheet seems to have made dates of some releases; {_AS_TEXT}")
    if odd:
        note(
            f'{rows} whose release is not a version like 1.10.0 count as "{DEV}", as they would on '
            f"a device: {counts[odd].sum():,}"
        )
    return named


def _cut_short(named: list[str | None]) -> Iterable[tuple[str, str, str]]:
    """Each release like 1.1 for which the log has a 1.9 and no 1.10, with those two."""
    for short in sorted({x for x in named if x and x != DEV}):
        if (ninth := _ninth(short)) and ninth in named and f"{short}0" not in named:
            yield short, ninth, f"{short}0"


def _ninth(short: str) -> str | None:
    """The release before this one if it lost a last zero: 1.9 for 1.1."""
    major, _, minor = short.partition(".")
    return f"{major}.{10 * int(minor) - 1}" if minor.strip("0") else None


def _lies_between(release: str | None, first: str, last: str) -> bool:
    order = release_order
    return release is not None and order(first) < order(release) <= order(last)


def _is_whole(release: str) -> bool:
    return re.fullmatch(r"[0-9]+(\.0)?", release) is not None
