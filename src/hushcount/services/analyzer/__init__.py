"""The analyzer: it counts batches, reads releases, keeps the ledger and answers analysts.

`service` puts the rooms together, and `api` serves them. A new route goes in `read_api`, and a new
page in `dashboard.routes`. Both answer from `surveys`, `tasks` and `ledger`, which `ingest` fills.
`core` has the published batches, ranges of windows, and the threads that readers share. A long loop
in an answer calls `check_wanted()`, so that it ends when its reader has left.
"""
