"""Importing on first use: a package's public names, and the libraries that only a turn needs."""

import importlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from .errors import LibraryError

_LONGEST_LOAD = 5
_loaded: set[str] = set()
_attempts: dict[str, threading.Event] = {}


@contextmanager
def loading(library: str) -> Iterator[None]:
    """Surrounds the import statements of a library, which a freezer sees as it sees any other.

    A fork waits for the block, since its child could never finish a module that another thread had
    begun. The newest hook runs first, so this one is registered late, and waits with no lock held.
    """
    if library in _loaded:
        yield
        return
    fresh = threading.Event()
    done = _attempts.setdefault(library, fresh)
    done.clear()
    if done is fresh and hasattr(os, "register_at_fork"):
        os.register_at_fork(before=partial(done.wait, _LONGEST_LOAD))
    try:
        yield
        _loaded.add(library)
    except ImportError as error:
        # What is missing may be a library that this one needs.
        missing = isinstance(error, ModuleNotFoundError) and error.name
        raise LibraryError((missing or library).partition(".")[0]) from error
    finally:
        done.set()


def exports(
    package: str, modules: Mapping[str, str]
) -> tuple[list[str], Callable[[str], object], Callable[[], list[str]]]:
    """`__all__`, `__getattr__` and `__dir__`, from each module's names with spaces between them.

    Type checkers and freezers such as PyInstaller see only import statements, so a package repeats
    its names under `TYPE_CHECKING`. Parsing those at run time would need the source, which a frozen
    app lacks.
    """
    homes = {name: module for module, names in modules.items() for name in names.split()}

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return sorted(homes), load, lambda: sorted(homes)
