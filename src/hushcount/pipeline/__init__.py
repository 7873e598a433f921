"""The steps that take several kinds of task, each with one table of what a kind does in it."""
