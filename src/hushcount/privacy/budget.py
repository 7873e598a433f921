"""From a central budget back to the local ε, or the number of clients, that meets it."""

import math
from collections.abc import Callable

from hushcount.device.errors import ParameterError
from hushcount.device.exact import MIN_EPSILON

MAX_CLIENTS = 10**15


def check_budget(central_epsilon: float) -> None:
    if not MIN_EPSILON <= central_epsilon <= 10**6:
        raise ParameterError(
            f"the central epsilon must be from {MIN_EPSILON} to 1,000,000, not {central_epsilon}"
        )


def largest_epsilon(fits: Callable[[float], bool], low: float, high: float) -> float | None:
    """The largest ε up to `high` that was seen to fit, to 0.1%. None if `low` does not."""
    if fits(high):
        return high
    if not fits(low := min(low, high)):
        return None
    while high > low * 1.001:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def fewest_clients(fits: Callable[[int], bool], low: int, high: int) -> int | None:
    """The least number from `low` up that was seen to fit, to 0.5%. None if `high` does not."""
    if fits(low):
        return low
    if high <= low or not fits(high):
        return None
    while high > max(low + 1, low * 1.005):
        middle = max(low + 1, math.isqrt(low * high))
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high


def out_of_reach(
    goal: float, windows: int, clients: int, fits: Callable[[float, int], bool]
) -> ParameterError:
    """The refusal of a budget. `fits` takes a local ε and a number of clients."""
    needed = {
        local: fewest_clients(lambda n, local=local: fits(local, n), clients, MAX_CLIENTS)  # type: ignore[misc]
        for local in (MIN_EPSILON, 1)
    }
    ways = [f"{n:,} clients at a local ε of {local:g}" for local, n in needed.items() if n]
    return ParameterError(
        f"no local ε keeps a central ε of {goal:g} over {windows:,} windows with {clients:,} "
        f"clients; it takes {', or '.join(ways) or 'a larger budget or fewer windows'}"
    )
