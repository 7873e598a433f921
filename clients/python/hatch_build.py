"""Ships the repository's src/hushcount/device as the package hushcount_client."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PACKAGE = "hushcount_client"


class DeviceHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        if (root / "PKG-INFO").exists():  # An sdist holds the package already.
            return
        source = root.resolve().parents[1] / "src" / "hushcount"
        build_data["force_include"] |= {
            str(source / "device"): PACKAGE,
            str(source / "py.typed"): f"{PACKAGE}/py.typed",
        }
