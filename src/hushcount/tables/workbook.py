"""Read a sheet of an .xlsx, .xls or .ods workbook as rows of text.

calamine runs in a process of its own. On a damaged file it may panic, which writes to standard
error, or ask for more memory than there is, which ends the process that it is in.
"""

import json
import os
import subprocess
import sys
from collections.abc import Generator
from contextlib import suppress
from dataclasses import asdict
from typing import BinaryIO

from hushcount.tables.options import ReadOptions
from hushcount.tables.records import ReadError

_MAX_BYTES = 256 << 20


def read_sheet(
    stream: BinaryIO, options: ReadOptions, notes: list[str]
) -> Generator[list[str], None, None]:
    """Yield every row from the first, empty ones too."""
    content = stream.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ReadError(f"the workbook is over {_MAX_BYTES >> 20} MiB; export the sheet as CSV")
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "hushcount.tables.workbook_cells"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    ) as process:
        assert process.stdin and process.stdout
        try:
            with suppress(BrokenPipeError), process.stdin as request:
                request.writelines([json.dumps(asdict(options)).encode(), b"\n", content])
            for line in process.stdout:
                if not line.endswith(b"\n"):
                    break
                if isinstance(answer := json.loads(line), list):
                    yield from answer
                elif "error" in answer:
                    raise ReadError(answer["error"])
                else:
                    notes.extend(answer["notes"])
                    return
        finally:
            process.kill()
    raise ReadError(
        "the workbook expands past the memory or time that its size warrants, or is damaged; "
        "delete any far-away cells, or export the sheet as CSV"
    )
