"""Read a sheet of an .xlsx, .xls or .ods workbook as rows of text.

The libraries run in a process of their own. On a damaged file calamine may panic, which writes to
standard error, or ask for more memory than there is, which ends the process that it is in.
"""

import os
import pickle
import sys
from collections.abc import Generator
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen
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
    command = [sys.executable, "-P", "-m", "hushcount.tables.workbook_cells"]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=env) as process:
        assert process.stdin and process.stdout
        try:
            with suppress(BrokenPipeError), process.stdin as request:
                pickle.dump((content, options), request)
            while isinstance(answer := pickle.load(process.stdout), list):
                yield from answer
        except (EOFError, pickle.UnpicklingError):
            raise ReadError(
                "the workbook expands past the memory or time that its size warrants, or is "
                "damaged; delete any far-away or repeated cells, or export the sheet as CSV"
            ) from None
        finally:
            process.kill()
    if isinstance(answer, str):
        raise ReadError(answer)
    notes.extend(answer)
