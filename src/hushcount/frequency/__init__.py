"""Counting known items: planning, bulk randomizing, sketches and estimators."""
