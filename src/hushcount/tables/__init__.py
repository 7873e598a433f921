"""The one reader of users' data files: lines, CSV, JSON Lines and Parquet, gzipped or not."""
