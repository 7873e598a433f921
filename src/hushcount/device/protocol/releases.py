"""The app's release, which is public. Only a version, or "dev", can be one: never free text."""

import re

DEV = "dev"

_NUMBERS = r"[0-9]{1,4}(?:\.[0-9]{1,4}){0,2}"
_RELEASE = re.compile(f"{_NUMBERS}|{DEV}")
_VERSION = re.compile(r"[vV]?([0-9]+(?:\.[0-9]+)*)")
_LONGEST_VERSION = 100


def release_of(version: str) -> str:
    """What an app's version is called in public: "v1.10.0.7" is "1.10.0", and "1.2rc1" is "dev"."""
    found = len(version) <= _LONGEST_VERSION and _VERSION.fullmatch(version.strip(" \t\r\n"))
    release = ".".join(found[1].split(".")[:3]) if found else DEV
    return release if is_release(release) else DEV


def is_release(text: object) -> bool:
    return isinstance(text, str) and _RELEASE.fullmatch(text) is not None


def release_order(release: str) -> tuple[tuple[int, ...], str]:
    """A key for sorting, oldest first: "dev", then 1.9, then 1.10."""
    return () if release == DEV else tuple(map(int, release.split("."))), release
