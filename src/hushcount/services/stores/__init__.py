"""Where a role keeps its state: one interface, on SQLite or, for a shuffler, on PostgreSQL."""
