"""Changes to an input. Swapping whole values keeps its syntax, and so gets past the tokenizer."""

import re

_VALUE = re.compile(rb'"[^"\\\n]*"|\[[^\[\]]*\]|\{[^{}]*\}|-?[\w.+%$-]+')
_WORD = re.compile(rb"[\w.+%$-]+")
_ODD = [
    *b"0 1 2 -1 -0.0 0.5 1e-320 1e308 1e999 NaN nan inf -Infinity true false null".split(),
    *rb'[] {} [[]] [{}] [null] [0,0] {"a":1} {a=1} "" "0" "\n" "\u001b" "\u2028" "\ud800"'.split(),
    *rb"\n \u0000 \u001b \ud800 %00 %0a %ff %ed%a0%80 0001-01-01 9999-12-31T23:59:59-23:59".split(),
    *(b"%d" % (2**bits - less) for bits in (8, 16, 20, 31, 32, 53, 63, 64) for less in (0, 1)),
    *(each.encode() for each in ("é", "e\u0301", "²", "٣", "\u2028", "\x1b", "\ufeff")),
    b"9" * 400,
    b"9" * 5000,
    b"0x" + b"f" * 5000,
    b'"' + b"x" * 3000 + b'"',
    *(b"[" * depth + b"]" * depth for depth in (40, 400, 3000)),
]


def swap_value(data, other, random):
    """Put an odd value, or one of the `other` input's, in the place of a word or a value."""
    pattern = random.choice((_VALUE, _VALUE, _WORD))
    if not (places := [found.span() for found in pattern.finditer(data)]):
        return data
    start, end = random.choice(places)
    values = random.choice((_ODD, pattern.findall(other) or _ODD))
    return data[:start] + random.choice(values) + data[end:]


def change_bytes(data, other, random):
    at, start = random.randint(0, len(data)), random.randint(0, len(other))
    new = random.choice((random.randbytes(1), b"", other[start : start + random.randint(1, 20)]))
    return data[:at] + new + data[at + random.choice((len(new), len(new), 0, 1, len(data))) :]
