"""A batch as Parquet: a report a row, beside a label that lets a reader check the whole."""

import json
import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from hushcount.bulk.columns import in_lists
from hushcount.device.errors import ParameterError
from hushcount.device.fileio import PathLike, atomic_write
from hushcount.files.records import block_records
from hushcount.files.sealed import Batch

REPORT, LABEL = "report", "hushcount_batch"
COVERED = "hushcount_cover"
"""In the reports' column's metadata, which follows it in Spark even where the label is dropped."""
_LABEL = re.compile(
    r"(.*?)(?:@([0-9.]{1,14}|dev))?(?::([0-9]{1,15}):([0-9]{1,15}))?(?:\+([0-9]{1,15}))?", re.DOTALL
)
_SPARK_SCHEMA = "org.apache.spark.sql.parquet.row.metadata"
_BLOCKS_IN_GROUP = 8
Windows = tuple[int, int] | None


def export_parquet(batch: Batch, path: PathLike) -> None:
    """Write a batch as a Parquet file, in its order, in row groups that Spark can split."""
    if not isinstance(batch, Batch):
        raise ParameterError("export_parquet takes a Batch; pass the reports through shuffle()")
    schema = pa.schema({REPORT: pa.binary(), LABEL: pa.string()})
    if batch.cover:
        fields = [
            {"name": REPORT, "type": "binary", "nullable": True, "metadata": {COVERED: True}},
            {"name": LABEL, "type": "string", "nullable": True, "metadata": {}},
        ]
        described = json.dumps({"type": "struct", "fields": fields})
        schema = schema.with_metadata({_SPARK_SCHEMA: described})
    label = str(Labelled(batch.id, batch.windows, batch.cover, batch.release))
    with (
        atomic_write(path) as file,
        pq.ParquetWriter(
            file, schema, compression="none", use_dictionary=[LABEL], write_page_checksum=True
        ) as writer,
    ):
        for reports in in_lists(batch, _BLOCKS_IN_GROUP * block_records(batch.records.width)):
            writer.write_table(pa.table([reports, pa.repeat(label, len(reports))], schema=schema))


class Labelled(NamedTuple):
    """What each row says of its batch. As text: ID, then any @RELEASE, :FIRST:LAST and +COVER."""

    id: str
    windows: Windows = None
    cover: int | None = None
    release: str | None = None

    def __str__(self) -> str:
        cover = "" if self.cover is None else f"+{self.cover}"
        name = f"{self.id}@{self.release}" if self.release else self.id
        return ":".join([name, *map(str, self.windows or ())]) + cover


def parse_label(label: str | None) -> Labelled:
    """Rows with no label have no id, no windows and no cover."""
    match = _LABEL.fullmatch(label or "")
    assert match
    windows = (int(match[3]), int(match[4])) if match[3] else None
    return Labelled(match[1], windows, int(match[5]) if match[5] else None, match[2])
