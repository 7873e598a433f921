"""The one reader of users' data files: lines, CSV, JSON Lines and Parquet, gzipped or not."""

from hushcount.files.data.options import FORMATS, ReadOptions
from hushcount.files.data.reader import DataFile

__all__ = ["FORMATS", "DataFile", "ReadOptions"]
