"""The statistics that the types draw on: from a sketch's counts to shares with intervals.

Survey versions that define a metric alike form a stack (`stacks`), and lie along the first axis of
every array.
"""
