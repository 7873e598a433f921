"""`Frozen` stands in for frozen dataclasses, so it is held to what they do."""

import dataclasses
import pickle
from typing import ClassVar

import pytest

from hushcount.device.frozen import Frozen, field, replace


class Point(Frozen):
    unit: ClassVar[str] = "m"
    x: int
    y: int = 0

    def __post_init__(self):
        if self.x < 0:
            raise ValueError("negative")


class Secret(Point, kw_only=True):
    key: bytes = field(repr=False)
    seen: tuple = field(default_factory=tuple)


class Flat(Point):
    y: ClassVar[int] = 7


def test_fields_are_inherited_compared_and_shown():
    secret = Secret(1, key=b"k")
    assert repr(secret) == "Secret(x=1, y=0, seen=())"
    assert {secret, Secret(x=1, y=0, key=b"k"), pickle.loads(pickle.dumps(secret))} == {secret}
    assert secret != Secret(1, key=b"l")
    assert Point(1) != Flat(1) != (1,)
    assert (list(Flat.FIELDS), Flat(1).y) == (["x"], 7)


@pytest.mark.parametrize(
    ("ordered", "named"),
    [((), {"key": 1}), ((1,), {}), ((1, 2, 3), {}), ((1,), {"x": 1, "key": 1}), ((1,), {"kye": 1})],
)
def test_wrong_arguments_are_refused(ordered, named):
    with pytest.raises(TypeError, match="Secret"):
        Secret(*ordered, **named)


def test_it_never_changes():
    with pytest.raises(AttributeError):
        Point(1).x = 2
    with pytest.raises(AttributeError):
        del Point(1).x


@pytest.mark.parametrize("copy", [replace, dataclasses.replace])
def test_a_copy_is_checked_again(copy):
    assert copy(Secret(1, key=b"k"), y=2) == Secret(1, 2, key=b"k")
    with pytest.raises(ValueError, match="negative"):
        copy(Point(1), x=-1)


def test_dataclasses_reads_it():
    assert dataclasses.asdict(Secret(1, key=b"k")) == {"x": 1, "y": 0, "key": b"k", "seen": ()}
    assert [x.default for x in dataclasses.fields(Point)] == [dataclasses.MISSING, 0]
