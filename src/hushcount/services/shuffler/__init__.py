"""The shuffler: it authenticates clients, takes their reports, and sends them on in batches."""
