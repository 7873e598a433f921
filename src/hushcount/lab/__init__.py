"""Experiments. Only here can randomness be seeded, so nothing here protects a real user."""
