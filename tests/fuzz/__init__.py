"""Fuzz targets. Each is a module with `run(data)`, which raises on a fault, and `seeds()`."""

TARGETS = "tables", "metrics_file", "tasks", "containers", "plaintexts", "routes"
