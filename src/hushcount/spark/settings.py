"""The settings with which a cluster passes over files that it cannot read."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

STRICT_OPTIONS = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false"}
"""For one reader. They overrule the session."""
STRICT_SQL = {f"spark.sql.files.{name}": value for name, value in STRICT_OPTIONS.items()}
STRICT_CORE = {f"spark.files.{name}": value for name, value in STRICT_OPTIONS.items()}
_turn = threading.RLock()


@contextmanager
def changed(conf: Any, settings: Mapping[str, str]) -> Iterator[None]:
    """Change a session's or a context's settings for a while, one thread at a time."""
    with _turn:
        before = {key: conf.get(key, "false") for key in settings}
        before = {key: value for key, value in before.items() if value != settings[key]}
        try:
            for key in before:
                conf.set(key, settings[key])
            yield
        finally:
            for key, value in before.items():
                conf.set(key, value)
