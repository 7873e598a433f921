"""Surveys: many metrics for the price of one report.

A survey goes through four rooms in order: `spec` reads its metrics file, `plan` makes that into
questions, `answers` randomizes clients' values, and `estimate` turns sketches into results. What
depends on a metric's type, they ask of its class in `types`, which draws on `shares`.

Above the results, `changes` compares two ranges or releases, `shifts` finds when a figure moved by
searching each series with `ramps`, and `users` counts users and retention from check-ins.
"""
