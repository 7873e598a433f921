"""Batches: dropping duplicates, naming a set of reports, and permuting it."""
