"""A package's public names, each imported on first use."""

import importlib
from collections.abc import Callable, Mapping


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
