"""Labels that fit their room, and still tell different things apart."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

Fits = Callable[[str], bool]
_LONGEST = 200


def labels(texts: Sequence[str], fits: Fits) -> list[str]:
    """One for each text, and no two look alike.

    A long text loses its middle, or else all but the place where it differs from the others.
    Where that is not enough, the labels are numbered.
    """
    # Quoting shows spaces at the ends, and spells out what has no shape.
    texts = [repr(x) if alike else x for x, alike in zip(texts, _alike(texts), strict=True)]
    shown = [_ends(text, fits) for text in texts]
    unclear = [at for at, alike in enumerate(_alike(shown)) if alike]
    for at in unclear:
        shared = (os.path.commonprefix([texts[at], texts[x]]) for x in unclear if x != at)  # noqa: RUF071
        shown[at] = _around(texts[at], max(map(len, shared)), fits)
    if any(_alike(shown)):
        return [_ends(text, fits, f"{at}. ") for at, text in enumerate(texts, 1)]
    return shown


def number_labels(values: Sequence[float], digits: int) -> list[str]:
    """With that many significant digits, or as many more as it takes."""
    while True:
        shown = [f"{value:z,.{digits}g}" for value in values]
        if len(set(shown)) == len(set(values)) or digits >= 17:
            return shown
        digits += 1


def _alike(texts: Sequence[str]) -> list[bool]:
    looks = [*map(_look, texts)]
    counts = Counter(looks)
    return [counts[look] > 1 for look in looks]


def _look(text: str) -> str:
    seen = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(unicodedata.normalize("NFC", seen).split())


def _ends(text: str, fits: Fits, number: str = "") -> str:
    shown, kept = text, min(len(text), _LONGEST) // 2
    while kept > 1 and (len(shown) > _LONGEST or not fits(number + shown)):
        kept -= 1
        shown = f"{text[:kept]}…{text[-kept:]}"
    return number + shown


def _around(text: str, place: int, fits: Fits) -> str:
    for kept in range(min(len(text), _LONGEST), 0, -1):
        start = max(0, min(place - kept // 2, len(text) - kept))
        shown = "…" * (start > 0) + text[start : start + kept] + "…" * (start + kept < len(text))
        if fits(shown):
            return shown
    return text[place : place + 1]
