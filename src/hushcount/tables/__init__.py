"""The one reader of users' data files: lines, CSV, JSON Lines and Parquet, gzipped or not."""

from hushcount.tables.options import FORMATS, ReadOptions
from hushcount.tables.reader import DataFile

__all__ = ["FORMATS", "DataFile", "ReadOptions"]
