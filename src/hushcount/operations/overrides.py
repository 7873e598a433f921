"""Remembering --epsilon and --clients, so that an update does not go back to the file's unasked."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hushcount.device.errors import FileError
from hushcount.device.fileio import atomic_write, read_text
from hushcount.survey.metrics_file import MetricsFile

_FILE = "overrides.json"
_NAMES = "epsilon", "clients"


def keep(folder: Path, file: MetricsFile, used: Mapping[str, Any]) -> None:
    """Write down, in a role's folder, what was used in the place of the file's own values."""
    document = {
        name: {"file": getattr(file, name), "used": value}
        for name, value in used.items()
        if value != getattr(file, name)
    }
    if not document:
        (folder / _FILE).unlink(missing_ok=True)
        return
    with atomic_write(folder / _FILE) as out:
        out.write(json.dumps(document, indent=2).encode())


def standing(folder: Path, file: MetricsFile) -> dict[str, Any]:
    """The overrides that still hold. Each lasts until the file's own value changes."""
    if not (path := folder / _FILE).exists():
        return {}
    try:
        kept = json.loads(read_text(path, what="a record of overrides", limit=4096))
        return {
            name: kept[name]["used"] + 0
            for name in _NAMES
            if name in kept and kept[name]["file"] == getattr(file, name)
        }
    except (ValueError, TypeError, KeyError, RecursionError):
        raise FileError(f"{path} is damaged; delete it, and give --epsilon or --clients") from None
