"""Frozen dataclasses that cost an app's start nothing.

`dataclasses` imports `inspect` and compiles six methods for each class, which for this package
takes as long as starting Python. These classes share one set of methods instead.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

_REQUIRED: Any = object()


class Field(NamedTuple):
    default: Any = _REQUIRED
    default_factory: Callable[[], Any] | None = None
    repr: bool = True
    optional: bool = False
    """Whether a document leaves the field out at its default."""


def field(
    *,
    default: Any = _REQUIRED,
    default_factory: Callable[[], Any] | None = None,
    repr: bool = True,
    optional: bool = False,
) -> Any:
    return Field(default, default_factory, repr, optional)


class _AsDataclass:
    """Lets `dataclasses.replace`, `fields` and `asdict`, and `help`, see a real dataclass."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(_dataclass_like(owner), self._name)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Frozen:
    """A subclass is as if under `@dataclass(frozen=True)`, and may also say `kw_only=True`."""

    FIELDS: ClassVar[dict[str, Field]] = {}
    POSITIONAL: ClassVar[tuple[str, ...]] = ()
    __dataclass_fields__ = _AsDataclass()
    __dataclass_params__ = _AsDataclass()
    __signature__ = _AsDataclass()

    def __init_subclass__(cls, *, kw_only: bool = False) -> None:
        cls.FIELDS = dict(cls.FIELDS)
        for name, annotation in cls.__annotations__.items():
            if getattr(annotation, "__origin__", None) is ClassVar:
                cls.FIELDS.pop(name, None)
                continue
            if not (kw_only or name in cls.FIELDS):
                cls.POSITIONAL += (name,)
            given = getattr(cls, name, _REQUIRED)
            cls.FIELDS[name] = spec = given if isinstance(given, Field) else Field(given)
            if spec.default is not _REQUIRED:
                setattr(cls, name, spec.default)
            elif spec is given:
                delattr(cls, name)

    def __init__(self, *ordered: Any, **named: Any) -> None:
        values, kind = self.__dict__, type(self).__name__
        values.update(zip(self.POSITIONAL, ordered, strict=False), **named)
        if len(values) < len(ordered) + len(named):
            raise TypeError(f"{kind}() got too many arguments, or one of them twice")
        if not named.keys() <= self.FIELDS.keys():
            raise TypeError(f"{kind}() has no argument {min(named.keys() - self.FIELDS)!r}")
        if len(values) < len(self.FIELDS):
            for name, spec in self.FIELDS.items():
                if name not in values:
                    values[name] = spec.default_factory() if spec.default_factory else spec.default
                    if values[name] is _REQUIRED:
                        raise TypeError(f"{kind}() lacks the argument {name!r}")
        self.__post_init__()

    def __post_init__(self) -> None:
        """A subclass checks its fields here."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"cannot assign to {name!r}: a {type(self).__name__} never changes")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"cannot delete {name!r}: a {type(self).__name__} never changes")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(other) is not type(self):
            return NotImplemented
        return _values(self) == _values(other)

    def __hash__(self) -> int:
        return hash(_values(self))

    def __repr__(self) -> str:
        shown = (f"{name}={getattr(self, name)!r}" for name, x in self.FIELDS.items() if x.repr)
        return f"{type(self).__qualname__}({', '.join(shown)})"


_Same = TypeVar("_Same", bound=Frozen)


def replace(old: _Same, /, **changes: Any) -> _Same:
    """As `dataclasses.replace`."""
    return type(old)(**{name: getattr(old, name) for name in old.FIELDS} | changes)


def _values(instance: Frozen) -> tuple[Any, ...]:
    return tuple(map(instance.__dict__.__getitem__, instance.FIELDS))


@cache
def _dataclass_like(kind: type[Frozen]) -> Any:
    import dataclasses
    import inspect

    def described(name: str, spec: Field) -> Any:
        options: dict[str, Any] = {"repr": spec.repr, "kw_only": name not in kind.POSITIONAL}
        if spec.default_factory:
            options["default_factory"] = spec.default_factory
        elif spec.default is not _REQUIRED:
            options["default"] = spec.default
        return dataclasses.field(**options)

    types: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        types |= inspect.get_annotations(base)
    fields = [(name, types[name], described(name, spec)) for name, spec in kind.FIELDS.items()]
    like: Any = dataclasses.make_dataclass(kind.__name__, fields, frozen=True)
    like.__signature__ = inspect.signature(like)
    return like
