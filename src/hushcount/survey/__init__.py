"""Surveys: many metrics for the price of one report."""
