"""An invented notes app: its metrics file, its people, and what they do on any day."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushcount.device.errors import whole

METRICS = Path(__file__).with_name("notes-app.toml")
RELEASE_DAY = 14
"""Release 2.5.0 starts to spread. It is slower on Windows, and brings `NEW_ERROR`."""
NEW_ERROR = "search index is corrupt"
SETTINGS = "os", "dark_mode", "plugins", "language", "subscriber", "sync"
"""The metrics that a person never changes."""

_SYSTEMS = {"windows": 0.54, "macos": 0.31, "linux": 0.13, "freebsd": 0.02}
_LANGUAGES = {"en": 0.5, "de": 0.15, "ja": 0.11, "es": 0.1, "fr": 0.08, "pt": 0.04, "ko": 0.02}
_ERRORS = {"disk is full": 0.45, "attachment is too large": 0.3, "note is locked": 0.1}
_ACTIONS = {"open": 0.55, "save": 0.35, "export": 0.1}
_RARE_ERRORS = {f"unexpected code {code}": 0.15 / 200 for code in range(1000, 1200)}

Columns = dict[str, NDArray[Any]]


def rows(count: int, day: int = 0, seed: int = 0) -> list[dict[str, Any]]:
    """A table with a row for each client, and None for unset.

    The same `count` and `seed` give the same people on every day, with that day's doings.
    """
    count, day = whole("clients", count, 1, 10**7), whole("the day", day, 0, 10**6)
    everyone = people(count, np.random.default_rng([seed, 0]))
    updated = everyone["update_delay"] < day + 1 - RELEASE_DAY
    columns = doings(everyone, day, updated, np.random.default_rng([seed, 1, day]))
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


def people(count: int, random: np.random.Generator) -> Columns:
    """What lasts of each person: settings, habits, and the days that they take to update."""
    system = _pick(_SYSTEMS, count, random)
    # Two hidden traits tie the metrics together: heavy use, and being a programmer.
    keen = random.normal(size=count)
    coder = _happens(np.where(np.isin(system, ["linux", "freebsd"]), 0.7, 0.18), random)
    subscriber = _happens(1 / (1 + np.exp(1.3 - 1.1 * keen)), random)
    chances = {
        "calendar": np.where(subscriber, 0.5, 0.2),
        "git": np.where(coder, 0.6, 0.02),
        "latex": np.where(coder, 0.15, 0.08),
        "vim": np.where(coder, 0.4, 0.01),
    }
    held = np.column_stack([_happens(chance, random) for chance in chances.values()]).tolist()
    plugins = ([name for name, on in zip(chances, row, strict=True) if on][:3] for row in held)
    return {
        "os": system,
        "language": _pick(_LANGUAGES, count, random),
        "dark_mode": _happens(np.where(coder, 0.75, 0.3), random),
        "subscriber": subscriber,
        "sync": _happens(np.where(subscriber, 0.9, 0.25), random),
        "plugins": np.fromiter(plugins, object, count),
        "keen": keen,
        "library": random.lognormal(3.6 + 0.9 * keen, 0.7),
        "machine": random.lognormal(0, 0.35, count),
        "update_delay": np.where(random.random(count) < 0.12, np.inf, random.exponential(3, count)),
    }


def doings(
    who: Columns, day: int, updated: NDArray[np.bool_], random: np.random.Generator, runs: float = 1
) -> Columns:
    """The columns of a table with one of a day's `runs` for each of these people."""
    count, windows = len(who["os"]), who["os"] == "windows"
    notes = np.floor(who["library"] * (1 + day / 500))
    plugins = np.fromiter(map(len, who["plugins"]), int, count)
    pace = who["machine"] * np.where(updated & windows, 1.7, 1)
    usual = np.select([windows, who["os"] == "macos"], [620, 380], 260)
    startup = (usual + 60 * plugins + 0.3 * notes) * pace * random.lognormal(0, 0.2, count)
    action = _pick(_ACTIONS, count, random)
    took = np.select([action == "open", action == "save"], [60, 110], 280)
    error = _pick(_ERRORS | _RARE_ERRORS, count, random).astype(object)
    error[random.random(count) >= 0.15 / runs] = None
    error[_happens(0.3 / runs * who["sync"], random)] = "sync conflict"
    error[_happens(0.25 / runs * updated, random)] = NEW_ERROR
    crashes = (0.02 + 0.01 * plugins) / runs + 0.3 * (error == NEW_ERROR)
    return {name: who[name] for name in SETTINGS} | {
        "startup_ms": startup.round().astype(int),
        "action": action,
        "action.amount": (took * pace * random.lognormal(0, 0.3, count)).round().astype(int),
        "notes": notes.astype(int),
        "searches": random.poisson(2 / runs * np.exp(0.8 * who["keen"])),
        "last_error": error,
        "crashed": np.where(_happens(crashes, random), np.array(True, object), np.array(None)),
    }


def _pick(shares: Mapping[str, float], count: int, random: np.random.Generator) -> NDArray[Any]:
    return random.choice(list(shares), count, p=list(shares.values()))


def _happens(chances: NDArray[Any], random: np.random.Generator) -> NDArray[np.bool_]:
    return random.random(len(chances)) < chances
