"""Programs that some tests need, and headless Chromium."""

import glob
import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


def require(*names):
    """The path of the first program that is installed. Only outside CI may a test skip."""
    debian = "/usr/sbin", *sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)
    folders = os.pathsep.join([*os.get_exec_path(), *debian])
    if not (found := [path for name in names if (path := shutil.which(name, path=folders))]):
        in_ci = os.environ.get("HUSHCOUNT_TESTS_IN_CI")  # conftest.py moves CI to this name.
        (pytest.fail if in_ci else pytest.skip)(f"{names[0]} is not installed")
    return found[0]


@contextmanager
def chromium():
    path = require("chromium", "chromium-browser", "google-chrome")
    # Chromium calls home unless it can resolve nothing but loopback.
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=[rules, "--no-proxy-server"]
        )
        try:
            yield browser
        finally:
            browser.close()
