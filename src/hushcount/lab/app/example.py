"""The life of the invented notes app, as a log: its users come and go, and update at their pace."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.lab.survey.example import RELEASE_DAY, SETTINGS, Columns, doings, people

RELEASES = {"2.3.0": -np.inf, "2.4.0": 1, "2.5.0": RELEASE_DAY}
"""The day on which each ships."""

_DAY = 86_400
_RUNS = 2
"""On a day of use, on average."""
_LONG_AGO = 120
_NEWCOMERS, _ONE_TIME, _LIFETIME = 0.04, 0.35, 90


def log(daily: int, start: float, days: int, seed: int = 0) -> Columns:
    """The columns of a log with about `daily` users on each day from the Unix time `start`.

    Those who already had the app have one day of runs from long before, so that they are not new.
    """
    random = np.random.default_rng(seed)
    old, new = round(1.55 * daily), round(_NEWCOMERS * daily * days)
    everyone = people(old + new, random)
    first = np.concatenate([np.full(old, -_LONG_AGO), random.integers(days, size=new)])
    stays = (first < 0) | (random.random(old + new) > _ONE_TIME)
    last = np.maximum(first, 0) + stays * random.exponential(_LIFETIME, old + new)
    everyone |= {"user": np.arange(old + new), "first": first, "last": last}
    parts = list(_days(everyone, start, days, random))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    searches = columns.pop("searches")
    # The app records its settings as it is installed, and counts only searches that happened.
    installing = np.zeros(len(searches), bool)
    installing[np.unique(columns["user"], return_index=True)[1]] = True
    settings = {name: _only(columns[name], installing) for name in SETTINGS}
    return columns | settings | {"searches.add": _only(searches, searches > 0)}


def _only(cells: NDArray[Any], kept: NDArray[np.bool_]) -> NDArray[Any]:
    return np.where(kept, cells.astype(object), np.array(None))


def _days(
    everyone: Columns, start: float, days: int, random: np.random.Generator
) -> Iterator[Columns]:
    first, habit = everyone["first"], 1 / (1 + np.exp(-0.9 - everyone["keen"]))
    for day in -_LONG_AGO, *range(days):
        is_weekend = (start // _DAY + day) % 7 in (2, 3)  # 1970 began on a Thursday.
        comes = random.random(len(first)) < habit * (0.7 if is_weekend else 1)
        users = np.flatnonzero((first == day) | (comes & (first < day) & (day <= everyone["last"])))
        runs = random.geometric(1 / _RUNS, len(users))
        who = {name: np.repeat(column[users], runs) for name, column in everyone.items()}
        now = day + random.random(len(who["user"]))
        now = now[np.lexsort((now, who["user"]))]  # Each user's runs are in order.
        # A newcomer installs the newest release, and the others take their time.
        had = np.maximum(who["first"], now - who["update_delay"])
        newest = np.searchsorted(list(RELEASES.values()), had, "right") - 1
        yield {
            "user": who["user"],
            "time": np.datetime_as_string((start + now * _DAY).astype("M8[s]"), timezone="UTC"),
            "release": np.array(list(RELEASES))[newest],
            **doings(who, day, newest == len(RELEASES) - 1, random, _RUNS),
        }
