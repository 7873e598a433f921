"""The items that a survey's discovery found, from the files that `reveal --json` printed."""

from collections.abc import Iterable

from hushcount.device.errors import FileError
from hushcount.device.fileio import PathLike, read_text
from hushcount.device.protocol.documents import parse

_WHAT = "what `reveal --json` prints for a survey"
_MAX_BYTES = 2**28


def read_candidates(paths: Iterable[PathLike]) -> dict[str, list[str]]:
    """By metric, the items of all the files."""
    found: dict[str, list[str]] = {}
    for path in paths:
        document = parse(read_text(path, what=_WHAT, limit=_MAX_BYTES))
        metrics = document.get("metrics") if isinstance(document, dict) else None
        if not (isinstance(metrics, dict) and metrics and all(map(_are_texts, metrics.values()))):
            raise FileError(
                f"{path} is not {_WHAT}; to look up a plain list, give it as DATA, with --metric"
            )
        for name, items in metrics.items():
            found.setdefault(name, []).extend(items)
    return found


def _are_texts(items: object) -> bool:
    return isinstance(items, list) and all(isinstance(item, str) for item in items)
