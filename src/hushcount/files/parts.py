"""Which files of a folder that Spark or Hadoop wrote are finished data, going by their names."""

import re
from collections.abc import Sequence

# A shell's * names these too, so they are passed over even when named.
HADOOP_S_OWN = re.compile(
    r"/_temporary(/|$)|\._COPYING_(/|$)|_\$folder\$$"
    r"|/_(SUCCESS|(spark_|common_)?metadata|(started|committed)_\w+)$"
)
UNFINISHED = re.compile(
    r"\.(_COPYING_|tmp|temp|part|partial|filepart|crdownload|in-?progress|pending)$"
)
STREAM_LOG = "_spark_metadata"
TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}


def is_hidden(name: str, folder: bool) -> bool:
    """Hadoop keeps such names for checksums and unfinished work, but `_day=1` is a partition."""
    return name.startswith(".") or (name.startswith("_") and not (folder and "=" in name))


def table_of(name: str) -> str:
    """The folder above a file's partitions, which is where a log would be."""
    return re.sub(r"(/[^/]*=[^/]*)*/[^/]*$", "", name)


def left_out(unfinished: Sequence[str]) -> str:
    return f"left out {unfinished[0]} as unfinished, by its name ({len(unfinished):,} in all)"
