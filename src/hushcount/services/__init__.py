"""The shuffler, the selector and the analyzer as durable HTTP services."""

ROLES = ("shuffler", "selector", "analyzer")
