"""What a run of an app loads. `benchmarks/startup.py` measures what that costs."""

import json
import os
import subprocess
import sys

import pytest
from apps import DAY, START, discovering

HEAVY = """
    asyncio cryptography dataclasses decimal difflib email fractions h11 hashlib httpcore httpx
    inspect logging numpy pyhpke shutil socket socksio ssl tempfile truststore voprf
"""
# No run below reaches this port: it has no turn due, lacks HTTP, or is given a transport.
APP = """
import atexit, json, sys
before, said = set(sys.modules), {{}}
atexit.register(lambda: print(json.dumps(said | {{"loaded": list(sys.modules.keys() - before)}})))
options = {{"state": "state", "clock": lambda: {now}, "release": "1.2.0", "token": "t"}}
{first}
from hushcount import Telemetry
telemetry = Telemetry("survey.json", "https://127.0.0.1:1/notes", **options)
telemetry.record("os", "Linux")
telemetry.record("dark", True)
telemetry.record("note", 2.5)
telemetry.record("misspelt", 1)
telemetry.add("searches", 3)
telemetry.add("plugins", ["git", 7])
{last}
"""
ACCEPTING = """
import httpx
def reply(request):
    if request.url.path.endswith("/oprf"):
        return httpx.Response(200, json={"public_key": "00" * 32})
    return httpx.Response(202 if request.method == "POST" else 200)
options["transport"] = httpx.MockTransport(reply)
"""
FLUSH = "said.update(vars(telemetry.flush(timeout=30)))"


def run(folder, first="", last="", now=START + 3600, **variables):
    code = APP.format(first=first, last=last, now=now)
    command, settings = [sys.executable, "-c", code], os.environ | variables
    done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    said = json.loads(done.stdout)
    return said | {"heavy": {name.partition(".")[0] for name in said["loaded"]} & {*HEAVY.split()}}


def test_only_a_run_with_a_turn_due_loads_anything_heavy(tmp_path):
    discovering().save(tmp_path / "survey.json")
    turn = run(tmp_path, ACCEPTING, FLUSH)
    assert turn["sent"] == 2
    assert turn["heavy"] >= {"cryptography", "httpx", "pyhpke", "ssl"}
    assert run(tmp_path)["heavy"] == set()
    assert run(tmp_path, now=START + DAY, DO_NOT_TRACK="1")["heavy"] == set()
    assert run(tmp_path, last="telemetry.opt_out()")["heavy"] == set()
    assert run(tmp_path, now=START + DAY)["heavy"] == set()


@pytest.mark.parametrize("library", ["cryptography", "h11", "httpx", "pyhpke", "voprf"])
def test_a_library_that_was_left_out_is_named(tmp_path, library):
    discovering(oprf=library == "voprf").save(tmp_path / "survey.json")
    first = ACCEPTING * (library not in ("h11", "httpx")) + f"sys.modules[{library!r}] = None"
    assert run(tmp_path, first, FLUSH)["problem"] == f"missing-{library}"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_waits_for_a_library_that_another_thread_is_loading(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, __main__\n__main__.begun.set()\ntime.sleep(0.2)\nWHOLE = True"
    )
    code = """
import os, sys, threading
from hushcount.device.lazy import loading
def load():
    with loading("slow"):
        import slow
begun = threading.Event()
threading.Thread(target=load).start()
begun.wait()
if not os.fork():
    os._exit(not hasattr(sys.modules["slow"], "WHOLE"))
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, timeout=60)
