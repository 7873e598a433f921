"""A batch as Parquet: a report a row, beside a label that lets a reader check the whole."""

import re

import pyarrow as pa
import pyarrow.parquet as pq

from hushcount.bulk.columns import in_lists
from hushcount.device.errors import ParameterError
from hushcount.device.fileio import PathLike, atomic_write
from hushcount.files.records import block_records
from hushcount.files.sealed import Batch

REPORT, LABEL = "report", "hushcount_batch"
_BLOCKS_IN_GROUP = 8
Windows = tuple[int, int] | None


def export_parquet(batch: Batch, path: PathLike) -> None:
    """Write a batch as a Parquet file, in its order, in row groups that Spark can split."""
    if not isinstance(batch, Batch):
        raise ParameterError("export_parquet takes a Batch; pass the reports through shuffle()")
    schema = pa.schema({REPORT: pa.binary(), LABEL: pa.string()})
    label = label_of(batch.id, batch.windows)
    with (
        atomic_write(path) as file,
        pq.ParquetWriter(
            file, schema, compression="none", use_dictionary=[LABEL], write_page_checksum=True
        ) as writer,
    ):
        for reports in in_lists(batch, _BLOCKS_IN_GROUP * block_records(batch._records.width)):
            writer.write_table(pa.table([reports, pa.repeat(label, len(reports))], schema=schema))


def label_of(id: str, windows: Windows) -> str:
    return ":".join([id, *map(str, windows or ())])


def parse_label(label: str) -> tuple[str, Windows]:
    if match := re.fullmatch(r"(.*):([0-9]{1,15}):([0-9]{1,15})", label):
        return match[1], (int(match[2]), int(match[3]))
    return label, None
