"""The operating system's randomness. `secrets` gives the same, and loads OpenSSL beside it."""

import random

SYSTEM = random.SystemRandom()


def below(bound: int) -> int:
    """A uniform integer under the bound."""
    return SYSTEM.randrange(bound)
