"""The shuffler: it authenticates clients, takes their reports, and sends them on in batches.

`api` has the routes, and `service` follows an upload. Under them lie `auth` for tokens and
enrolment, `intake` for limits and storing, `batching`, `oprf` and `replicas`.
"""
