"""Each role's config.toml. A setting that names a file is relative to the config's folder."""

import dataclasses
import difflib
import hashlib
import json
import os
import re
import tomllib
import types
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from hushcount.device.errors import FileError, ParameterError
from hushcount.device.exact import DEFAULT_DELTA, MIN_DELTA
from hushcount.device.fileio import atomic_write, read_text
from hushcount.device.http.environment import is_loopback
from hushcount.device.http.transport import is_exposed, parse_origin, parse_url
from hushcount.device.protocol.mechanism import MAX_PLAINTEXT_BYTES
from hushcount.device.protocol.sealing import OVERHEAD

MAX_TOP = 1000
PSEUDONYM_SECRET, ENROLMENT_SECRET = "pseudonyms.secret", "enrolment.secret"
"""Where a shuffler makes and finds these, unless its config names other files."""

_AUDIENCE = "hushcount"
_MAX_CONFIG_BYTES = 2**20
_SECRET = re.compile(r"[!-~]{32,4096}")
_RANGES: dict[str, tuple[float, float]] = {
    "port": (1, 65_535),
    "workers": (0, 1024),
    "top": (1, MAX_TOP),
    "leeway_seconds": (0, 3600),
    "reserve_mb": (0, 1e9),
    "anonymous_per_window": (2, 1e12),
    "spark_above_reports": (0, 1e15),
    "delta": (MIN_DELTA, 0.999),
    "max_report_bytes": (OVERHEAD + 1, OVERHEAD + MAX_PLAINTEXT_BYTES),
}
_POSITIVE = (1e-6, 1e9)
_REMOVED = {"expire_days": "reports no longer wait or expire"}
_DESCRIPTIONS = {
    str: "text in quotes",
    Path: "a file name in quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
}


@dataclass(frozen=True, kw_only=True)
class Config:
    folder: Path
    tasks: list[Path]
    ca_file: Path | None = None
    allow_plain_http: bool = False

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / "config.toml"
        if not path.exists():
            refuse_role_folder(folder.parent)
            raise FileError(f"there is no {path}; `hushcount init` makes one for each role")
        try:
            document = tomllib.loads(read_text(path, what="a config", limit=_MAX_CONFIG_BYTES))
        except (ValueError, RecursionError) as error:
            raise FileError(f"{path} is not valid TOML: {error}") from None
        kinds = typing.get_type_hints(cls)
        del kinds["folder"]
        for name in document.keys() - kinds:
            if why := _REMOVED.get(name):
                raise FileError(f"{path} sets {name}, but {why}; delete that line")
            hint = "".join(
                f"; did you mean {x}?" for x in difflib.get_close_matches(name, kinds, 1)
            )
            if name in ("min_batch", "window", "window_seconds", "reports_per_window", "epsilon"):
                hint = "; it belongs to the task, so make a new one with `hushcount task`"
            raise FileError(f"{path} has an unknown setting, {name[:40]!a}{hint}")
        for field in dataclasses.fields(cls):
            required = field.default is field.default_factory is dataclasses.MISSING
            if required and field.name in kinds and not document.get(field.name):
                raise FileError(f"{path} must set {field.name}")
        values = {
            name: _convert(path, name, kinds[name], value) for name, value in document.items()
        }
        return cls(folder=folder, **values)

    @property
    def fingerprint(self) -> str:
        """Of the settings, by whatever path their folder is reached."""

        def place(path: Path) -> str:
            return os.path.relpath(path.parent.resolve() / path.name, self.folder.resolve())

        text = json.dumps(dataclasses.asdict(self) | {"folder": ""}, default=place, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def needs(self, what: str) -> FileError:
        return FileError(f"{self.folder / 'config.toml'} must set {what}")

    def refuse_exposure(self) -> None:
        """Before a role serves or sends. Loading does not ask, so `status` and `backup` work."""
        for field in dataclasses.fields(self):
            if field.name.endswith("_url"):
                self.refuse_plain_link(field.name)

    def refuse_plain_link(self, name: str) -> None:
        url = getattr(self, name)
        if not (url and is_exposed(parse_url(url.partition("?")[0]))):
            return
        plain = f"{self.folder / 'config.toml'}: {name} is plain HTTP beyond loopback"
        if name == "client_jwks_url":  # A provider is not on the roles' private network.
            raise FileError(f"{plain}, so anyone on the way could add a key; use https")
        if not self.allow_plain_http:
            raise FileError(
                f"{plain}, so anyone on the way could read its tokens; use https, "
                "or set allow_plain_http = true on a private network"
            )


@dataclass(frozen=True, kw_only=True)
class AppConfig(Config):
    """What the app's backend knows. `hushcount send` plays its part."""

    shuffler_url: str
    client_secret_file: Path | None = None
    audience: str = _AUDIENCE


@dataclass(frozen=True, kw_only=True)
class ServerConfig(Config):
    port: int
    host: str = "127.0.0.1"
    tls_certificate_file: Path | None = None
    tls_key_file: Path | None = None
    serve_plain_http: bool = False
    metrics_token_file: Path | None = None
    stall_seconds: float = 10

    @property
    def data(self) -> Path:
        return self.folder / "data"

    @property
    def url(self) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        scheme = "https" if self.tls_certificate_file else "http"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{self.port}"

    def refuse_exposure(self) -> None:
        super().refuse_exposure()
        self.refuse_plain_listener()
        self.refuse_open_metrics()

    def refuse_plain_listener(self) -> None:
        if not (is_loopback(self.host) or self.tls_certificate_file or self.serve_plain_http):
            raise FileError(
                f"{self.folder / 'config.toml'}: host is beyond loopback with no TLS, so tokens "
                "would arrive in the clear; set tls_certificate_file and tls_key_file, "
                "or serve_plain_http = true on a private network, as behind a TLS proxy"
            )

    def refuse_open_metrics(self) -> None:
        if not (is_loopback(self.host) or self.metrics_token_file):
            raise FileError(
                f"{self.folder / 'config.toml'}: host is beyond loopback with /metrics open, and "
                "live counts show when reports arrive; set metrics_token_file to a file that "
                "`openssl rand -hex 32` has filled"
            )

    def require_tls_pair(self) -> None:
        if bool(self.tls_certificate_file) != bool(self.tls_key_file):
            raise self.needs("both tls_certificate_file and tls_key_file, or neither")


@dataclass(frozen=True, kw_only=True)
class ShufflerConfig(ServerConfig):
    analyzer_url: str
    analyzer_token_file: Path
    selector_url: str | None = None
    selector_token_file: Path | None = None
    client_secret_file: Path | None = None
    client_public_key_file: Path | None = None
    client_jwks_url: str | None = None
    client_jwks_file: Path | None = None
    issuer: str | None = None
    leeway_seconds: float = 60
    open_enrolment: bool = False
    enrolment_secret_file: Path | None = None
    enrolments_per_address: int = 500
    enrolments_per_window: int = 100_000
    anonymous_per_address: int | None = None
    anonymous_per_window: int | None = None
    trusted_proxies: list[str] = dataclasses.field(default_factory=list)
    relays: list[str] = dataclasses.field(default_factory=list)
    reserve_mb: float = 256
    audience: str = _AUDIENCE
    pseudonym_secret_file: Path | None = None
    origins: list[str] = dataclasses.field(default_factory=list)
    workers: int | None = None
    epsilon_cap: float | None = None
    database_url_file: Path | None = None


@dataclass(frozen=True, kw_only=True)
class ReceiverConfig(ServerConfig):
    key_files: list[Path]
    shuffler_token_file: Path
    workers: int | None = None
    max_upload_mb: float = 65_536
    retention_days: float | None = None
    spark_master: str | None = None
    spark_above_reports: int = 5_000_000
    spark_conf: dict[str, str] = dataclasses.field(default_factory=dict)
    spark_staging: str | None = None
    spark_key_folder: str | None = None
    spark_timeout_seconds: float = 6 * 3600


@dataclass(frozen=True, kw_only=True)
class SelectorConfig(ReceiverConfig):
    analyzer_url: str
    analyzer_token_file: Path
    retention_days: float = 7


@dataclass(frozen=True, kw_only=True)
class AnalyzerConfig(ReceiverConfig):
    read_token_file: Path
    selector_token_file: Path | None = None
    delta: float = DEFAULT_DELTA
    top: int = 20
    watch: list[str] = dataclasses.field(default_factory=list)
    feeds: dict[str, str] = dataclasses.field(default_factory=dict)
    retune: bool = True
    max_report_bytes: int = 1024


CONFIGS: dict[str, type[ServerConfig]] = {
    "shuffler": ShufflerConfig,
    "selector": SelectorConfig,
    "analyzer": AnalyzerConfig,
}


def refuse_role_folder(folder: Path) -> None:
    """For when the roles' folders are not found in this one."""
    if (folder / "config.toml").exists():
        raise FileError(f"{folder} is one role's folder; give the folder that holds it")


def read_secrets(path: Path) -> list[str]:
    """A file's secrets, one a line. It has several during a rotation, and all are accepted."""
    lines = read_text(path, what="a secret", limit=8192).strip().splitlines()
    found = [line.strip() for line in lines if line.strip()]
    if not found or not all(map(_SECRET.fullmatch, found)):
        raise FileError(
            f"{path} must hold one word of 32 or more ASCII characters on each line; "
            "`openssl rand -hex 32` makes one"
        )
    return found


def read_secret(path: Path) -> str:
    """The one to send or sign with."""
    return read_secrets(path)[0]


def write_private(path: Path, text: str) -> None:
    """Write a new file that only its owner can read."""
    with atomic_write(path, mode=0o600, overwrite=False) as file:
        file.write(f"{text}\n".encode())


def _convert(path: Path, name: str, kind: Any, value: Any) -> Any:
    # With pydantic or msgspec, putting each error in these words would take as much code as this.
    if isinstance(kind, types.UnionType):
        kind = typing.get_args(kind)[0]
    if typing.get_origin(kind) is dict:
        if not isinstance(value, dict):
            raise FileError(f'{path}: {name} must be a table, like {{"one" = "other"}}')
        return {key: _convert(path, name, str, each) for key, each in value.items()}
    if typing.get_origin(kind) is list:
        if not isinstance(value, list):
            raise FileError(f"{path}: {name} must be a list in square brackets")
        return [_convert(path, name, typing.get_args(kind)[0], each) for each in value]
    if type(value) not in {Path: (str,), float: (int, float)}.get(kind, (kind,)) or "\0" in str(
        value
    ):
        raise FileError(f"{path}: {name} must be {_DESCRIPTIONS[kind]}")
    try:
        if name == "client_jwks_url":  # Some providers choose the set by a query.
            parse_url(value.partition("?")[0])
        elif name.endswith("_url") or name == "origins":
            (parse_origin if name == "origins" else parse_url)(value)
    except ParameterError as error:
        raise FileError(f"{path}: {name}: {error}") from None
    low, high = _RANGES.get(name, _POSITIVE)
    if kind in (int, float) and not low <= value <= high:
        raise FileError(f"{path}: {name} must be from {low:g} to {high:g}")
    return path.parent / str(value) if kind is Path else value
