"""Tasks: the immutable, public documents that clients and servers agree on."""

import json
import os
import re
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from .. import exact
from ..errors import FileError, HushcountError, NotATaskError, TaskError
from ..fileio import PathLike, atomic_write, decoded
from ..frozen import field
from . import documents, hashing, items, sealing
from .keys import PublicKey
from .mechanism import Mechanism, require_integer

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable
    from typing import TypeAlias

    TaskSource: TypeAlias = "Task | PathLike | Traversable | bytes | Mapping[str, Any]"

MAX_TASK_BYTES = 8 * 2**20
MAX_DOMAIN_ITEMS = 100_000
MAX_CLIENTS = 10**12
MAX_ITEM_BYTES = 4096
MAX_REPORTS_PER_WINDOW = 1000
MAX_WINDOW_DAYS = 366
DEFAULT_MIN_BATCH = 100
DEFAULT_WINDOW_SECONDS = 86_400
DEFAULT_MAX_ITEM_BYTES = 64
RULES = ("optimal", "laplace")
TAG_BYTES = 32
LENGTH_BYTES = 2
METRIC_BYTES = 2
MAX_METRICS = 1000
_MOST_INDENTED_GROWTH = 2 * documents.MAX_DEPTH + 2
"""At worst, indenting gives each byte a line of its own."""

NAME = re.compile(r"[^\x00-\x1f\x7f-\x9f\ud800-\udfff]{1,100}")
_DECIMAL = r"[0-9]{1,2}(\.[0-9]{1,24})?(e-[0-9]{1,2})?"
_KINDS: dict[tuple[int, str], type["Task"]] = {}
"""Each class of task, by its version and kind."""


class Calendar(NamedTuple):
    """A task's windows. Each lasts `seconds`, and window 0 begins at the Unix time `offset`."""

    seconds: int
    offset: int = 0

    def window_at(self, time: float) -> int:
        return int((time - self.offset) // self.seconds)

    def start_of(self, window: int) -> int:
        return window * self.seconds + self.offset


class Task(documents.Tagged, kw_only=True):
    """What all kinds of task share. `Task.load` and `Task.from_json` read any kind."""

    kind: ClassVar[str]
    _version: ClassVar[int] = 1

    name: str
    analyzer_key: PublicKey
    hash_seed: bytes = field(default_factory=lambda: os.urandom(32))
    min_batch: int = DEFAULT_MIN_BATCH
    window_seconds: int = DEFAULT_WINDOW_SECONDS
    reports_per_window: int = 1
    # With no annotation these are no fields, so only a kind that makes them so writes them down.
    every = 1
    """A client has one turn in this many windows."""
    oprf = False

    def __init_subclass__(cls, *, kw_only: bool = False) -> None:
        super().__init_subclass__(kw_only=kw_only)
        _KINDS.setdefault((cls._version, cls.kind), cls)

    def __post_init__(self) -> None:
        check_name(self.name)
        if not isinstance(self.analyzer_key, PublicKey):
            raise TaskError("the analyzer's key must be a PublicKey, such as key.public")
        if not isinstance(self.hash_seed, bytes) or len(self.hash_seed) != 32:
            raise TaskError("hash_seed must be 32 bytes")
        require_integer("min_batch", self.min_batch, 1, MAX_CLIENTS)
        require_integer("window_seconds", self.window_seconds, 1, MAX_WINDOW_DAYS * 86_400)
        require_integer("reports_per_window", self.reports_per_window, 1, MAX_REPORTS_PER_WINDOW)

    @property
    @abstractmethod
    def epsilon(self) -> float:
        """The ε of one report, worked out from the parameters and rounded up."""

    @property
    @abstractmethod
    def report_bytes(self) -> int:
        """The length of every sealed report."""

    @property
    def protocol(self) -> int:
        """The version of the protocol that the task belongs to."""
        return self._version

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.window_seconds)

    @property
    def family(self) -> tuple["Task", ...]:
        """The task, and any that its document holds."""
        return (self,)

    @property
    def cost(self) -> tuple[float, float]:
        """The (ε, δ) of replacing one report by another, with no credit for shuffling."""
        return self.epsilon, 0

    @property
    def plaintext_bytes(self) -> int:
        """The length of a report once its first recipient has opened it."""
        return self.report_bytes - sealing.OVERHEAD

    @property
    def item_limit(self) -> int | None:
        """The most bytes that an item may have."""
        return None

    @abstractmethod
    def keeps_terms_of(self, trusted: Self) -> bool:
        """This kind's part of `may_succeed`."""

    @cached_property
    def id(self) -> str:
        """The SHA-256 of the task's canonical form, in hex."""
        import hashlib

        return hashlib.sha256(self.canonical()).hexdigest()

    def to_json(self) -> str:
        """The task as a JSON document."""
        return json.dumps(documents.to_plain(self), ensure_ascii=False, indent=2) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Parse and check a task. Called on a subclass, it refuses the other kinds."""
        if len(text) > MAX_TASK_BYTES:
            raise TaskError(f"a task is at most {MAX_TASK_BYTES:,} bytes")
        return cls.from_document(documents.parse(text))

    def save(self, path: PathLike) -> None:
        """Write the task as a JSON file."""
        with atomic_write(path) as file:
            file.write(self.to_json().encode())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a task file."""
        return documents.load(path, cls.from_json, what="a task", limit=MAX_TASK_BYTES)

    @classmethod
    def from_document(cls, document: object) -> Self:
        """The task that a parsed JSON value describes."""
        if not isinstance(document, dict) or type(document.get("version")) is not int:
            raise NotATaskError("this is damaged or not a task; `hushcount task` makes one")
        version, kind = document.pop("version"), document.pop("kind", None)
        if not (found := _KINDS.get((version, str(kind)))):
            if version != 1:
                shown = str(version)[:20]
                odd = " and an unknown kind" * any(version == known for known, _ in _KINDS)
                raise TaskError(f"this task has version {shown}{odd}; upgrade hushcount to read it")
            raise TaskError('kind must be "frequency" or "discovery"')
        if not issubclass(found, cls):
            raise TaskError(f"this is a {kind} task, and a {cls.kind} task is needed here")
        return documents.build(found, "the task", document, found.read_field)

    @classmethod
    def read_field(cls, name: str, value: Any) -> Any:
        """A field's value, from its JSON value."""
        return documents.from_plain(name, value)

    @property
    def tags(self) -> dict[str, object]:
        return {"version": self._version, "kind": self.kind}

    def canonical(self) -> bytes:
        """RFC 8785. A task holds no fractions and its keys are ASCII, so json.dumps agrees."""
        return self._canonical

    @property
    def _fits_a_file(self) -> bool:
        # Python indents slowly, so only a task that indenting could take over the limit is tried.
        surely = len(self._canonical) * _MOST_INDENTED_GROWTH <= MAX_TASK_BYTES
        return surely or len(self.to_json().encode()) <= MAX_TASK_BYTES

    @cached_property
    def _canonical(self) -> bytes:
        return json.dumps(
            documents.to_plain(self), ensure_ascii=False, sort_keys=True, separators=(",", ":")
        ).encode()


class FrequencyTask(Task, kw_only=True):
    """A task that counts items. With a `domain`, each listed item has a bucket of its own."""

    kind: ClassVar[str] = "frequency"

    buckets: int
    rows: int
    subset_size: int
    p_numerator: int
    domain: tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        mechanism = self.mechanism
        if self.domain is None:
            return
        if not isinstance(self.domain, tuple) or not all(map(is_item, self.domain)):
            raise TaskError("domain must list valid text, in NFC")
        if not len(self._positions) == len(self.domain) <= MAX_DOMAIN_ITEMS:
            raise TaskError(f"domain must list at most {MAX_DOMAIN_ITEMS:,} items, each once")
        if (mechanism.rows, mechanism.buckets) != (1, len(self.domain) + 1):
            raise TaskError('a domain takes one row, a bucket for each item and one for "other"')
        if not self._fits_a_file:
            raise TaskError(f"the domain makes the task pass {MAX_TASK_BYTES:,} bytes; shorten it")

    @property
    def epsilon(self) -> float:
        return self.mechanism.epsilon

    @property
    def report_bytes(self) -> int:
        return self.mechanism.size + sealing.OVERHEAD

    def keeps_terms_of(self, trusted: Self) -> bool:
        # Another domain asks another question, such as whether the value is one chosen item.
        return self.domain == trusted.domain and self.mechanism.odds <= trusted.mechanism.odds

    @cached_property
    def mechanism(self) -> Mechanism:
        """The randomizer's parameters, with `p` and `q` as floats."""
        return Mechanism(self.buckets, self.rows, self.subset_size, self.p_numerator)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {item: at for at, item in enumerate(self.domain or ())}

    @cached_property
    def _by_fold(self) -> dict[object, str]:
        return items.by_fold(self.domain or ())

    def matched(self, item: str) -> str:
        """A normalized item, or the one in the domain that it equals once both are `folded`.

        A listed item takes no short cut, or the time of its upload would show that it is listed.
        """
        return item if self.domain is None else self._by_fold.get(items.folded(item), item)

    def code(self, item: str) -> int:
        """A normalized item's fingerprint or, with a domain, its bucket."""
        if self.domain is None:
            return hashing.fingerprint(self.hash_seed, item)
        return self._positions.get(self.matched(item), len(self.domain))


class DiscoveryTask(Task, kw_only=True):
    """A task that finds popular items. Its ε and δ are for adding or removing one report.

    They are kept as decimal text, which every language writes back unchanged, and stand for the
    nearest double. With `oprf`, each guess of the selector's costs an evaluation by the shuffler.
    In a survey, `metrics` names the text metrics that share the task. A task of protocol 1 is of
    a subclass, so `load` and `from_json` read both.
    """

    kind: ClassVar[str] = "discovery"
    _version: ClassVar[int] = 2

    selector_key: PublicKey
    rule: str
    selection_epsilon: str
    selection_delta: str
    max_item_bytes: int = DEFAULT_MAX_ITEM_BYTES
    oprf: bool = False
    metrics: tuple[str, ...] = ()
    window_offset: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.selector_key, PublicKey) or self.selector_key == self.analyzer_key:
            raise TaskError("the selector needs a public key of its own, not the analyzer's")
        if self.rule not in RULES:
            raise TaskError('rule must be "optimal" or "laplace"')
        require_integer("max_item_bytes", self.max_item_bytes, 1, MAX_ITEM_BYTES)
        for text in self.selection_epsilon, self.selection_delta:
            if not isinstance(text, str) or not re.fullmatch(_DECIMAL, text):
                raise TaskError('selection_epsilon and selection_delta must be text like "1e-08"')
        try:
            exact.check_epsilon(self.epsilon)
            exact.check_delta(self.delta)
        except HushcountError as error:
            raise TaskError(str(error)) from None
        require_integer("window_offset", self.window_offset, 0, self.window_seconds - 1)
        if not isinstance(self.oprf, bool):
            raise TaskError("oprf must be true or false")
        names = self.metrics
        listed = isinstance(names, tuple) and all(map(is_item, names))
        if not (listed and len(set(names)) == len(names) <= MAX_METRICS):
            raise TaskError(f"metrics must list at most {MAX_METRICS:,} names, each once")

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.window_seconds, self.window_offset)

    @property
    def epsilon(self) -> float:
        return float(self.selection_epsilon)

    @property
    def delta(self) -> float:
        """The δ of one report, which is also the chance that an item of one client is released."""
        return float(self.selection_delta)

    @property
    def sealed_item_bytes(self) -> int:
        """The length of the part of a report that only the analyzer can open."""
        return METRIC_BYTES + LENGTH_BYTES + self.max_item_bytes + sealing.OVERHEAD

    @property
    def report_bytes(self) -> int:
        return self.sealed_item_bytes + sealing.OVERHEAD

    @property
    def entry_bytes(self) -> int:
        """The length of a release's record: a tag, and a sealed item."""
        return TAG_BYTES + self.sealed_item_bytes

    @property
    def cost(self) -> tuple[float, float]:
        # Replacing a report takes one from an item's count, and adds one to another's.
        return 2 * self.epsilon, min(1.0, 2 * self.delta)

    @property
    def item_limit(self) -> int:
        return self.max_item_bytes

    def keeps_terms_of(self, trusted: Self) -> bool:
        if self.metrics:  # A survey's discovery, like the survey, changes only with the app.
            return self == trusted
        # Without the OPRF, or with it where the app did not ask, is another promise.
        same = ("selector_key", "max_item_bytes", "oprf", "metrics", "window_offset")
        return (
            all(getattr(self, name) == getattr(trusted, name) for name in same)
            and self.epsilon <= trusted.epsilon
            and self.delta <= trusted.delta
        )


def task_from(given: Any) -> Any:
    """The task in a file, a resource, bytes, JSON text or a parsed document.

    Anything else comes back as it is, for the caller to check. That includes a task.
    """
    if isinstance(given, Mapping):
        try:  # As text, it meets every check that a file does, and the app's copy is left alone.
            given = json.dumps(dict(given), ensure_ascii=False)
        except (TypeError, ValueError, RecursionError):
            raise TaskError("the task holds something that JSON cannot; parse its file") from None
        return Task.from_json(given)
    if isinstance(given, bytes | bytearray | memoryview):
        return Task.from_json(bytes(given))
    # A path can begin with a brace too, as Windows's GUIDs do, but no quotation mark follows it.
    if isinstance(given, str) and ("\n" in given or re.match(r'[\ufeff\s]*\{\s*["}]', given)):
        return Task.from_json(given)
    if isinstance(given, str | os.PathLike):
        return Task.load(os.path.expanduser(given))
    return _from_resource(given) if hasattr(given, "open") else given


def _from_resource(resource: "Traversable") -> Task:
    try:
        with resource.open("rb") as file:
            raw = file.read(MAX_TASK_BYTES + 1)
    except (OSError, KeyError) as error:  # An archive's reader may raise either.
        cause = getattr(error, "strerror", None) or "there is no such file"
        raise FileError(f"cannot read {resource}: {cause}; ship it with the app") from error
    return Task.from_json(decoded(raw, resource, what="a task", limit=MAX_TASK_BYTES))


def check_name(name: object) -> None:
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise TaskError("name must be 1 to 100 characters, none of them a control character")


def require_task(task: Task, task_id: str, what: str) -> None:
    """Refuse something that was made for another task."""
    if task_id != task.id:
        raise TaskError(
            f"{what} belongs to task {task_id[:12]}, not to this one ({task.id[:12]}); "
            "use the task file that it was made with"
        )


def is_item(value: object) -> bool:
    if type(value) is str and value.isascii():
        return True
    try:
        return isinstance(value, str) and items.normalize(value) == value
    except HushcountError:
        return False


MAX_BATCH_GROWTH = 10
"""A minimum that no batch can reach would have clients pay for reports that are never counted."""


def may_succeed(trusted: Task, other: Task) -> bool:
    """Whether `other` measures the same thing, for the same keys, with privacy no weaker.

    Always judge against the task that the app shipped with, never against an earlier successor.
    """
    return (
        type(other) is type(trusted)
        and (other.name, other.analyzer_key) == (trusted.name, trusted.analyzer_key)
        and other.window_seconds == trusted.window_seconds
        and trusted.min_batch <= other.min_batch <= MAX_BATCH_GROWTH * trusted.min_batch
        and other.reports_per_window <= trusted.reports_per_window
        and other.keeps_terms_of(trusted)
    )
