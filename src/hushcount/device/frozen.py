"""Frozen dataclasses that cost an app's start nothing.

`dataclasses` imports `inspect` and compiles six methods for each class, which for this package
takes as long as starting Python. These classes share one set of methods instead.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform, get_origin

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
    """Lets `dataclasses.replace`, `fields` and `asdict` take these classes for their own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(_dataclass_like(owner), self._name)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Frozen:
    """A subclass is as if under `@dataclass(frozen=True)`, and may also say `kw_only=True`."""

    FIELDS: ClassVar[dict[str, Field]] = {}
    _positional: ClassVar[tuple[str, ...]] = ()
    __dataclass_fields__ = _AsDataclass()
    __dataclass_params__ = _AsDataclass()

    def __init_subclass__(cls, *, kw_only: bool = False) -> None:
        cls.FIELDS = dict(cls.FIELDS)
        for name, annotation in cls.__annotations__.items():
            if get_origin(annotation) is ClassVar:
                cls.FIELDS.pop(name, None)
                continue
            if not (kw_only or name in cls.FIELDS):
                cls._positional += (name,)
            given = getattr(cls, name, _REQUIRED)
            cls.FIELDS[name] = spec = given if isinstance(given, Field) else Field(given)
            if spec.default is not _REQUIRED:
                setattr(cls, name, spec.default)
            elif spec is given:
                delattr(cls, name)

    def __init__(self, *ordered: Any, **named: Any) -> None:
        values, kind = self.__dict__, type(self).__name__
        values.update(zip(self._positional, ordered, strict=False), **named)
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
def _dataclass_like(kind: type[Frozen]) -> type:
    import dataclasses

    def described(spec: Field) -> Any:
        if spec.default_factory:
            return dataclasses.field(default_factory=spec.default_factory, repr=spec.repr)
        default = dataclasses.MISSING if spec.default is _REQUIRED else spec.default
        return dataclasses.field(default=default, repr=spec.repr)

    fields = [(name, Any, described(spec)) for name, spec in kind.FIELDS.items()]
    return dataclasses.make_dataclass(kind.__name__, fields, frozen=True, kw_only=True)
