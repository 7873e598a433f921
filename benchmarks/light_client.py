"""## The light Python client

pip installs `hushcount-client` and the newest dependencies into an empty environment. The size is
that of all files in `site-packages`, with their bytecode and without pip. The times are for
`from hushcount_client import Reporter`, and for importing only `httpx` and the HPKE of
`cryptography`. Each is the best of 15 new processes, which take turns.
"""

import tempfile
from pathlib import Path

from common import table, target
from environments import CLIENT, MOST_IMPORT_RATIO, MOST_MEGABYTES, Environment


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        app = Environment(Path(scratch))
        app.pip("install", CLIENT)
        size, (client, dependencies) = app.megabytes(), app.import_seconds()
        ratio = client / dependencies
        row = {
            "Packages": len(app.packages()),
            "Size": f"{size:.1f} MB",
            "Limit": target(f"{MOST_MEGABYTES} MB", size <= MOST_MEGABYTES),
            "Import": f"{1000 * client:.0f} ms",
            "Dependencies alone": f"{1000 * dependencies:.0f} ms",
            "Ratio": f"{ratio:.2f}×",
            "Target": target(f"under {MOST_IMPORT_RATIO}×", ratio < MOST_IMPORT_RATIO),
        }
    table(list(row), [list(row.values())])


if __name__ == "__main__":
    main()
