"""Running the JavaScript client, in Node and on its example page."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

from ports import spare_ports
from programs import chromium

PACKAGE = Path(__file__).parents[2] / "clients/js"
EXAMPLE = PACKAGE.parents[1] / "examples/browser"


def run(command, folder=PACKAGE, **more):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def node(script, given=None, folder=PACKAGE):
    start = "import * as fs from 'fs'; const given = JSON.parse(fs.readFileSync(0));"
    return run(
        ["node", "--input-type=module", "-e", start + script], folder, input=json.dumps(given)
    )


@contextmanager
def example_page(live):
    """A browser on the example page. The shuffler, which must not yet run, allows its origin.

    In a deployment with no survey the page runs no script, and is only an origin to report from.
    """
    port = spare_ports()
    live.configure("shuffler", origins=[f"http://127.0.0.1:{port}"])
    app = live.folder / "app"
    if bare := not (app / "survey.json").exists():
        (app / "survey.json").touch()
    command = ["node", EXAMPLE / "backend.mjs", app, live.url("shuffler"), str(port)]
    with subprocess.Popen(command, cwd=PACKAGE, stdout=subprocess.PIPE, text=True) as backend:
        try:
            with chromium() as browser:
                page = browser.new_context().new_page()
                if bare:
                    page.context.route(
                        "**/page.js", lambda route: route.fulfill(content_type="text/javascript")
                    )
                page.goto(backend.stdout.readline().strip())
                yield page
        finally:
            backend.terminate()
