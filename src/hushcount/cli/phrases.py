"""Figures in plain words, so that every command says them alike."""

import hushcount as hc

_UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: int) -> str:
    unit, length = next(each for each in _UNITS.items() if seconds % each[1] == 0)
    return counted(seconds // length, unit)


def schedule(reports: int, window_seconds: int, every: int = 1) -> str:
    times = "once" if reports == 1 else f"{reports:,} times"
    return f"at most {times} every {duration(window_seconds * every).removeprefix('1 ')}"


def points(share: float | None) -> str:
    if share is None:
        return "n/a"
    return f"{100 * share:#.3g}".removesuffix(".") if share < 1 else "over 100"


def memory(size: int) -> str:
    if size < 2**10:
        return counted(size, "byte")
    return f"{size / 2**10:,.1f} kB" if size < 2**20 else f"{size / 2**20:,.1f} MB"


def cover_words(cover: float) -> str:
    """How much cover a batch gets, given the mean."""
    if not cover:
        return "none"
    amount = f"{cover:,.0f}" if cover >= 10 else f"{cover:.2g}"
    return f"about {amount} random reports in each batch"


def lowered_words(asked: float | None) -> str:
    """The end of a line that gives the local ε."""
    return (
        f"; lowered from {asked:g}, at which the budget would need too much cover" if asked else ""
    )


def selection_cost(task: "hc.DiscoveryTask") -> str:
    return (
        f"a report costs ε = {2 * task.epsilon:g} at δ = {2 * task.delta:g}, against the analyzer "
        f"only: twice the task's {task.epsilon:g}, as a changed item moves two counts"
    )
