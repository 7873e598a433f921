"""Stored formats, and readers of users' data."""
