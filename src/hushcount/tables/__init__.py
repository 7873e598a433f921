"""The one reader of users' data files: lines, CSV, JSON, Parquet and workbooks, gzipped or not."""
