"""A real PostgreSQL server on loopback."""

import base64
import hashlib
import hmac
import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest
from deployments import wait_until
from ports import spare_ports
from programs import require

USER, PASSWORD = "hushcount", "p@ss/w:rd#7%?&'q"
_SIGNALS = {"smart": signal.SIGTERM, "fast": signal.SIGINT, "immediate": signal.SIGQUIT}

# These choose the store of every shuffler that a test's fixtures make.
on_postgres = pytest.mark.parametrize("new_database", ["postgres"], indirect=True)
on_both_stores = pytest.mark.parametrize("new_database", ["sqlite", "postgres"], indirect=True)


def unprivileged():
    """Arguments of `subprocess` for a program that refuses to run as root."""
    if os.geteuid():
        return {}
    users = {user.pw_name: user for user in pwd.getpwall()}
    user = users.get("postgres") or users["nobody"]
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}


def _verifier():
    """The password as the server stores it. With 4,096 rounds, every connection would be slow."""
    salted = hashlib.pbkdf2_hmac("sha256", PASSWORD.encode(), salt := os.urandom(16), 1)
    client, server = (hmac.digest(salted, x, "sha256") for x in (b"Client Key", b"Server Key"))
    parts = salt, hashlib.sha256(client).digest(), server
    return "SCRAM-SHA-256$1:{}${}:{}".format(*(base64.b64encode(x).decode() for x in parts))


class Postgres:
    """`folder` must be within reach of the server's user, which root's `tmp_path` is not.

    `settings` are the server's, and may be changed before any start.
    """

    def __init__(self, folder, **settings):
        self.folder, self.data, self.log = folder, folder / "data", folder / "log"
        self.programs = Path(require("initdb")).resolve().parent
        self.port = spare_ports()
        self.settings, self.process = settings, None
        self._names = (f"test_{number}" for number in itertools.count())
        folder.mkdir(exist_ok=True)
        (folder / "password").write_text(_verifier())
        if owner := unprivileged():
            for path in folder, folder / "password":
                os.chown(path, owner["user"], owner["group"])
        options = "--no-sync", "--no-locale", "-E", "UTF8", "-A", "scram-sha-256", "-U", USER
        initdb = self._run("initdb", *options, "--pwfile", folder / "password")
        assert initdb.wait(120) == 0, self.log.read_text()

    @classmethod
    @contextmanager
    def running(cls, **settings):
        """A server in a folder of its own, and both are gone afterwards."""
        folder = Path(tempfile.mkdtemp(prefix="hushcount-postgres-"))
        try:
            server = cls(folder, **settings)
            try:
                yield server.start()
            finally:
                server.stop("immediate")
        finally:
            shutil.rmtree(folder)

    def start(self):
        place = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": ""}
        options = [f"--{name}={value}" for name, value in (place | self.settings).items()]
        self.process = self._run("postgres", *options)
        wait_until(self._answers)
        return self

    def stop(self, mode="fast"):
        """After "immediate" the next start must recover, as from a crash."""
        if process := self.process:
            self.process = None
            process.send_signal(_SIGNALS[mode])
            process.wait(60)

    def address(self, database="postgres", port=None):
        password = quote(PASSWORD, safe="")
        return f"postgresql://{USER}:{password}@127.0.0.1:{port or self.port}/{database}"

    def url(self, database=False):
        """Of a new and empty schema, or of a whole database, which is slower to make."""
        name = next(self._names)
        self.execute(f"CREATE {'DATABASE' if database else 'SCHEMA'} {name}")
        schema = "options=" + quote(f"-csearch_path={name}")
        return self.address(name) if database else f"{self.address()}?{schema}"

    def execute(self, sql, values=None, url=None):
        """The rows, if there are any. `url` is one that `url()` gave."""
        with psycopg.connect(url or self.address(), autocommit=True) as connection:
            cursor = connection.execute(sql, values)
            return cursor.fetchall() if cursor.description else []

    def contents(self, url):
        """Every value in every table, end to end."""
        tables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
        with psycopg.connect(url) as connection:
            return b"".join(
                value if isinstance(value, bytes) else str(value).encode()
                for (table,) in connection.execute(tables).fetchall()
                for row in connection.execute(f"TABLE {table}")
                for value in row
            )

    def _run(self, program, *options):
        command = [self.programs / program, "-D", self.data, *options]
        with open(self.log, "ab") as log:
            return subprocess.Popen(
                command, stdout=log, stderr=log, cwd=self.folder, **unprivileged()
            )

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
